"""Meshes that suit an inversion, for a model that came with meshes made for another purpose."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.limits import check_nodes
from jaxtomo.layered.model.hang import between, columns, mesh_thickness
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.spans import tied, with_edges

_LEVELS = np.linspace(0, 1, 201) ** 2
_MOST_ROWS = 40
_BEYOND = np.array([0.25, 0.5, 0.75])
"""A kept gradient goes on by these shares of the thickness, for the interfaces to move into."""


class Layout(NamedTuple):
    """The columns of all lattices, and each layer's rows as shares of its thickness."""

    x: Float[np.ndarray, " column"]
    shares: tuple[Float[np.ndarray, " row"] | None, ...]
    """The rows of each layer, or None for a fixed layer, which keeps its mesh."""
    gradients: tuple[Float[np.ndarray, " column"], ...] = ()
    """The vertical gradient of each layer, where an inversion must keep it, and NaN elsewhere."""

    @classmethod
    def of(cls, model: LayeredModel, spacing: float) -> "Layout":
        x = with_edges(columns(*model.x_range, spacing), model.blocks)
        shares = tuple(_rows(model, n, x, spacing) for n in range(len(model.layers)))
        count = len(x) * sum(len(rows) + 2 for rows in shares if rows is not None)
        check_nodes(count, f"A mesh `spacing` of {spacing:g} needs", "Raise it.")
        numbers = range(len(model.layers) if model.ties else 0)
        return cls(x, shares, tuple(_kept_gradient(model, n, x) for n in numbers))

    def apply(self, model: LayeredModel) -> LayeredModel:
        """Return the same velocities on meshes that span the model's present interfaces."""
        layers = list(model.layers)
        for number, shares in enumerate(self.shares):
            if shares is not None:
                top, base = model.interfaces[number : number + 2]
                kept = bool(self.gradients) and np.isfinite(self.gradients[number]).any()
                shares = np.r_[-_BEYOND[::-1], shares, 1 + _BEYOND] if kept else shares
                mesh = between(top, base, self.x, shares, model.z_range)
                layers[number] = resample(layers[number], mesh)
                if kept:
                    layers[number] = _graded(layers[number], top(self.x), self.gradients[number])
        return model.changed(layers=layers)


def resample(layer: Layer, mesh: Mesh) -> Layer:
    """Interpolate `layer` on to another mesh."""
    if mesh == layer.mesh:
        return layer
    fixed = layer.mesh.interpolate(layer.fixed.astype(float), mesh.nodes) > 0.999
    return Layer(mesh, layer(mesh.nodes), vp_vs=layer.vp_vs, fixed=fixed)


def _kept_gradient(
    model: LayeredModel, number: int, x: Float[np.ndarray, " column"]
) -> Float[np.ndarray, " column"]:
    top, base = model.interface_depths(x)[number : number + 2]
    upper, lower = (model.layers[number](np.c_[x, z]) for z in (top, base))
    gradient = (lower - upper) / np.where(base - top > model.tolerance, base - top, np.inf)
    return np.where(tied(model.ties, number + 1, "gradient", x), gradient, np.nan)


def _graded(
    layer: Layer, top: Float[np.ndarray, " column"], gradient: Float[np.ndarray, " column"]
) -> Layer:
    """Make the velocities of a lattice grow by `gradient` from those at `top`, unless it is NaN."""
    z, old = (np.reshape(a, (-1, len(top))) for a in (layer.mesh.nodes[:, 1], layer.velocity))
    upper = old[1 + len(_BEYOND)]
    # The outermost rows lie far beyond the layer, and a wedge's gradient may be very steep.
    new = upper + gradient * (np.clip(z, z[1], z[-2]) - top)
    new = np.where(np.isnan(gradient), old, np.clip(new, old.min(0) / 2, 2 * old.max(0)))
    return Layer(layer.mesh, new.ravel(), vp_vs=layer.vp_vs, fixed=layer.fixed)


def _rows(model: LayeredModel, number: int, x: np.ndarray, spacing: float) -> np.ndarray | None:
    """Choose rows that thicken with depth, and are closer where the velocity changes quickly."""
    layer, (top, base) = model.layers[number], model.interfaces[number : number + 2]
    if layer.fixed.all() and top.fixed.all() and base.fixed.all():
        return None
    x = x[:: 1 + len(x) // 32]
    thickness = mesh_thickness(top, base, x, model.z_range)
    z = top(x) + _LEVELS[:, None] * thickness
    velocity = layer(np.c_[np.tile(x, len(z)), z.ravel()]).reshape(z.shape)
    change = np.r_[0, np.cumsum(np.abs(np.diff(np.log(velocity), axis=0)).mean(axis=1))]
    depth = _LEVELS * thickness.mean()
    rows = 2 * _LEVELS + np.log1p(0.2 * depth / (0.4 * spacing)) / 0.2 + change / 0.08
    return np.interp(np.linspace(0, rows[-1], min(round(rows[-1]), _MOST_ROWS) + 1), rows, _LEVELS)
