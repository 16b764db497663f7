"""Meshes between two boundaries, and the error in time with which they represent a model."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.layered.model.layer import Layer
from jaxtomo.layered.model.mesh import Mesh

MAX_NODES = 200_000
"""No layer is subdivided beyond this, whatever the tolerance."""

FunctionOfX = Callable[[np.ndarray], np.ndarray]

_PADDING = 0.25
"""A mesh reaches beyond each boundary by this fraction of the layer's mean thickness."""
_STATIONS, _DEPTHS, _SAMPLES = 16, 8, 200
"""The numbers of positions and of turning depths of the test paths, and of samples on each."""


def subdivided(
    knots: Float[np.ndarray, " knot"], parts: Int[np.ndarray, " interval"] | int
) -> Float[np.ndarray, " point"]:
    """Cut each interval between `knots` into equal `parts`, and return all the points."""
    index = np.r_[0, np.cumsum(np.broadcast_to(parts, len(knots) - 1))]
    return np.interp(np.arange(index[-1] + 1), index, knots)


def padded_layer(
    x: Float[np.ndarray, " column"],
    top: Float[np.ndarray, " column"],
    thickness: Float[np.ndarray, " column"],
    velocity: Float[np.ndarray, "row column"],
    fixed: Bool[np.ndarray, "row column"],
    vp_vs: float,
) -> Layer:
    """Build a layer whose rows of nodes divide `thickness` evenly.

    The first and the last row are repeated beyond the boundaries, so that the mesh still covers the
    layer when an inversion moves them.
    """
    z = top + np.linspace(0, 1, len(velocity))[:, None] * thickness
    padding = _PADDING * np.trapezoid(thickness, x) / np.ptp(x)
    mesh = Mesh.lattice(x, np.vstack([z[0] - padding, z, z[-1] + padding]))
    rows = np.r_[0, np.arange(len(z)), len(z) - 1]
    return Layer(mesh, velocity[rows].ravel(), vp_vs=vp_vs, fixed=fixed[rows].ravel())


def time_error(
    layer: Layer,
    top: FunctionOfX,
    thickness: FunctionOfX,
    velocity: Callable[[np.ndarray, np.ndarray], np.ndarray],
    head_wave: float,
) -> float:
    """Estimate the error of `layer`, in seconds, against `velocity(x, fraction of thickness)`.

    The estimate is the worst over some test paths: arcs as long as the ray that turns at their
    depth, and runs of `head_wave` thicknesses along the top, none longer than half the model. By
    Fermat's principle the path need not be exact. The misfit keeps its sign along a path, since
    much of it cancels.
    """
    left, right = layer.mesh.nodes[:, 0].min(), layer.mesh.nodes[:, 0].max()
    middle = np.linspace(left, right, _STATIONS)[:, None, None]
    # Many paths are shallow, because no errors cancel within the first row of cells.
    deepest = np.linspace(0, 1, _DEPTHS + 1)[None, :, None] ** 2
    upper, lower = velocity(middle, 0 * deepest), velocity(middle, deepest)
    # In a constant gradient a ray is a circle, whose chord follows from the two velocities.
    chord = 2 * deepest * np.sqrt((lower + upper) / np.maximum(lower - upper, 1e-9 * upper))
    length = np.where(deepest > 0, chord, head_wave) * thickness(middle)
    length = np.minimum(length, (right - left) / 2)
    # Samples are closest at the ends, where the ground is slow and the path is steep.
    angle = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    along, weight = (1 - np.cos(angle)) / 2, np.pi / 2 * np.sin(angle) / _SAMPLES
    x = np.clip(middle - length / 2, left, right - length) + along * length
    share = deepest * 4 * along * (1 - along)
    z = top(x) + share * thickness(x)
    misfit = 1 / layer(np.c_[x.ravel(), z.ravel()]).reshape(x.shape) - 1 / velocity(x, share)
    step = np.hypot(length, thickness(x) * deepest * (4 - 8 * along)) * weight
    return float(np.abs((misfit * step * (thickness(x) > 0)).sum(axis=-1)).max())
