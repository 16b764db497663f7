"""Meshes that suit an inversion, for a model that came with meshes made for another purpose."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.limits import check_nodes
from jaxtomo.layered.model.hang import between, columns, mesh_thickness
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh

_LEVELS = np.linspace(0, 1, 201) ** 2
_MOST_ROWS = 40


class Layout(NamedTuple):
    """The columns of all lattices, and each layer's rows as shares of its thickness."""

    x: Float[np.ndarray, " column"]
    shares: tuple[Float[np.ndarray, " row"] | None, ...]
    """The rows of each layer, or None for a fixed layer, which keeps its mesh."""

    @classmethod
    def of(cls, model: LayeredModel, spacing: float) -> "Layout":
        x = columns(*model.x_range, spacing)
        shares = tuple(_rows(model, n, x, spacing) for n in range(len(model.layers)))
        count = len(x) * sum(len(rows) + 2 for rows in shares if rows is not None)
        check_nodes(count, f"A mesh `spacing` of {spacing:g} needs", "Raise it.")
        return cls(x, shares)

    def apply(self, model: LayeredModel) -> LayeredModel:
        """Return the same velocities on meshes that span the model's present interfaces."""
        layers = list(model.layers)
        for number, shares in enumerate(self.shares):
            if shares is not None:
                top, base = model.interfaces[number : number + 2]
                mesh = between(top, base, self.x, shares, model.z_range)
                layers[number] = resample(layers[number], mesh)
        return model.changed(layers=layers)


def resample(layer: Layer, mesh: Mesh) -> Layer:
    """Interpolate `layer` on to another mesh."""
    if mesh == layer.mesh:
        return layer
    fixed = layer.mesh.interpolate(layer.fixed.astype(float), mesh.nodes) > 0.999
    return Layer(mesh, layer(mesh.nodes), vp_vs=layer.vp_vs, fixed=fixed)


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
