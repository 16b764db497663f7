"""A layered model from a few numbers."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.hang import between, mesh_thickness
from jaxtomo.layered.model.interface import Interface, for_each
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.topography import polyline
from jaxtomo.runtime.constant import namespace

Boundary = float | ArrayLike | Interface

_ROW_CONTRAST = 0.01
"""The relative change of velocity from one row to the next. It keeps times good to about 1e-5."""
_MOST_ROWS = 101
"""With these, a layer whose velocity rises sixfold has times that are good to about 6e-4."""


def layer_cake(
    x: tuple[float, float],
    bases: Sequence[Boundary],
    velocities: Sequence[Any] | Array,
    *,
    surface: Boundary = 0.0,
    vp_vs: float | Sequence[float] = 3**0.5,
) -> LayeredModel:
    """Build a model in which each layer has one velocity, or a linear gradient from top to base.

    Lengths may be in any one unit, and velocities are in that unit per second. z is depth, positive
    down.

    Args:
        x: The left and the right side of the model.
        bases: The base of each layer, from the top down: a depth, the points `(x, z)` of a
            polyline, or an `Interface`.
        velocities: The P velocity of each layer: one value, or the pair at its top and its base.
            JAX may trace them. A traced pair gets the finest mesh, whatever its contrast.
        surface: The top of the first layer, in any of the forms of a base.
        vp_vs: The ratio of P velocity to S velocity, for each layer or for all. It is infinite in
            water.

    Returns:
        A model whose meshes are fine enough to follow the gradients.

    Raises:
        InputError: If the numbers of bases and velocities differ, if a base is above the top of its
            layer, or if a velocity is not positive.

    Examples:
        Water, sediment and basement, in km and km/s:

        >>> model = jt.layer_cake((0, 50), [1.5, 3, 8], [1.5, (1.8, 2.6), (5, 6)])
        >>> model.velocity_at(25, [1, 2.25, 5.5]).round(2).tolist()
        [1.5, 2.2, 5.5]

        Soil over dipping bedrock, in m and m/s:

        >>> model = jt.layer_cake((0, 100), [[(0, 5), (100, 15)], 40], [600, 2500])
        >>> model.interface_depths(50).tolist()
        [0.0, 10.0, 40.0]
    """
    if len(bases) != len(velocities) or not len(bases):
        raise InputError(
            f"Each layer needs a base and a velocity, not {len(bases)} and {len(velocities)}."
        )
    if not x[0] < x[1]:
        raise InputError(f"The model's left side must be before its right, not {x}.")
    curves = [_curve(boundary, *x) for boundary in (surface, *bases)]
    limits = curves[0].known_depth.min(), curves[-1].known_depth.max()
    layers = []
    for number, ratio in enumerate(for_each(vp_vs, len(bases), float, "layers")):
        top, base = curves[number : number + 2]
        columns = np.union1d(top.x, base.x)
        columns = columns[np.r_[True, np.diff(columns) > 1e-9 * (x[1] - x[0])]]
        if (overlap := top(columns) - base(columns)).max() > 1e-9 * abs(limits[1] - limits[0]):
            raise InputError(
                f"The base of layer {number + 1} is above its top at x = "
                f"{columns[overlap.argmax()]:g}. Give depths, positive down, from the top layer on."
            )
        upper, lower, rows = _gradient(velocities[number], number + 1)
        if rows and np.ptp(top.known_depth) + np.ptp(base.known_depth) > 0:
            grid = np.linspace(*x, 65)
            distance = np.abs(grid[:, None] - columns).min(axis=1)
            columns = np.union1d(columns, grid[distance > np.diff(grid)[0] / 4])
        shares = np.linspace(0, 1, 1 + max(rows, 1))
        mesh = between(top, base, columns, shares, limits)
        at_x, at_z = mesh.nodes.T
        share = np.clip((at_z - top(at_x)) / mesh_thickness(top, base, at_x, limits), 0, 1)
        layers.append(Layer(mesh, upper + share * (lower - upper), vp_vs=ratio))
    return LayeredModel(tuple(layers), tuple(curves))


def _gradient(velocity: Any, layer: int) -> tuple[Any, Any, int]:
    """Return the velocities at a layer's top and base, and its rows, or 0 if it has no gradient."""
    if namespace(velocity) is jnp:
        if (shape := (values := jnp.asarray(velocity, float)).shape) not in ((), (2,)):
            raise InputError(f"There are 2 velocities to a layer, but values of shape {shape}.")
        return values.ravel()[0], values.ravel()[-1], _MOST_ROWS * values.ndim
    upper, lower = for_each(velocity, 2, float, "velocities to a layer")
    if not min(upper, lower) > 0:
        raise InputError(f"The velocity of layer {layer} must be positive.")
    rows = min(1 + int(abs(np.log(lower / upper)) / _ROW_CONTRAST), _MOST_ROWS)
    return upper, lower, rows * int(upper != lower)


def _curve(boundary: Boundary, left: float, right: float) -> Interface:
    if isinstance(boundary, Interface):
        return boundary
    if namespace(boundary) is jnp:
        raise InputError("To trace depths, build the model first and use `model.with_parameters`.")
    points = np.asarray(boundary, float)
    if points.ndim == 0:
        return Interface([left, right], points)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"A boundary is one depth or rows of (x, z), not shape {points.shape}.")
    return polyline(points[np.argsort(points[:, 0])], left, right).changed(fixed=False)
