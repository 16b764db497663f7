"""A layered model from a few numbers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.hang import between, mesh_thickness
from jaxtomo.layered.model.interface import Interface, check_known_limits, for_each
from jaxtomo.layered.model.known import envelope
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.stretch import covering_mesh, stretched
from jaxtomo.layered.model.topography import corners_between, polyline
from jaxtomo.runtime.constant import is_traced, namespace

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
            polyline, or an `Interface`. JAX may trace the depths of all but the last, though not
            their x. A layer beside such a base gets a fine mesh that covers all it may reach.
        velocities: The P velocity of each layer: one value, or the pair at its top and its base.
            JAX may trace them. A traced pair gets the finest mesh, whatever its contrast.
        surface: The top of the first layer, in any of the forms of a base. It is never traced.
        vp_vs: The ratio of P velocity to S velocity, for each layer or for all. It is infinite in
            water.

    Returns:
        A model whose meshes are fine enough to follow the gradients.

    Raises:
        InputError: If the numbers of bases and velocities differ, if a base is above the top of its
            layer, if a velocity is not positive, or if JAX traces anything else than said above.

    Examples:
        Water, sediment and basement, in km and km/s:

        >>> model = jt.layer_cake((0, 50), [1.5, 3, 8], [1.5, (1.8, 2.6), (5, 6)])
        >>> model.velocity_at(25, [1, 2.25, 5.5]).round(2).tolist()
        [1.5, 2.2, 5.5]

        Soil over dipping bedrock, in m and m/s:

        >>> model = jt.layer_cake((0, 100), [[(0, 5), (100, 15)], 40], [600, 2500])
        >>> model.interface_depths(50).tolist()
        [0.0, 10.0, 40.0]

        The derivative of a velocity by the depth at which a gradient ends:

        >>> def at_5_m(depth):
        ...     return jt.layer_cake((0, 100), [depth, 40], [(500, 900), 2500]).velocity_at(50, 5)
        >>> round(float(jax.grad(at_5_m)(10.0)), 1)  # -400 × 5 / 10²
        -20.0
    """
    if len(bases) != len(velocities) or not len(bases):
        raise InputError(
            f"Each layer needs a base and a velocity, not {len(bases)} and {len(velocities)}."
        )
    if not x[0] < x[1]:
        raise InputError(f"The model's left side must be before its right, not {x}.")
    given = surface, *bases
    curves = [_curve(boundary, *x) for boundary in given]
    check_known_limits(curves)
    limits = curves[0].known_depth.min(), curves[-1].known_depth.max()
    _check_order(curves, limits)
    layers = []
    for number, ratio in enumerate(for_each(vp_vs, len(bases), float, "layers")):
        top, base = curves[number : number + 2]
        upper, lower, rows = _gradient(velocities[number], number + 1)
        columns = _columns(top, base)
        if rows and not all(map(_is_level, (top, base), given[number:])):
            grid = np.linspace(*x, 65)
            distance = np.abs(grid[:, None] - columns).min(axis=1)
            columns = np.union1d(columns, grid[distance > np.diff(grid)[0] / 4])
        if not is_traced(top.depth, base.depth):
            mesh = between(top, base, columns, np.linspace(0, 1, 1 + max(rows, 1)), limits)
            at_x, at_z = mesh.nodes.T
            share = np.clip((at_z - top(at_x)) / mesh_thickness(top, base, at_x, limits), 0, 1)
            velocity = upper + share * (lower - upper)
        else:
            mesh = covering_mesh(*envelope(curves, number), columns, limits, graded_rows=rows > 0)
            velocity = (
                stretched(mesh, columns, top, base, limits, (upper, lower)) if rows else upper
            )
        layers.append(Layer(mesh, velocity, vp_vs=ratio))
    return LayeredModel(tuple(layers), tuple(curves))


def _columns(top: Interface, base: Interface) -> Float[np.ndarray, " column"]:
    """Return the distinct x of the nodes of two curves."""
    columns = np.union1d(top.x, base.x)
    return columns[np.r_[True, np.diff(columns) > 1e-9 * np.ptp(columns)]]


def _check_order(curves: Sequence[Interface], limits: tuple[float, float]) -> None:
    """Refuse a curve that is above an earlier one, as far as their depths are not traced."""
    known = [(number, curve) for number, curve in enumerate(curves) if not is_traced(curve.depth)]
    for (_, top), (number, base) in pairwise(known):
        columns = _columns(top, base)
        if (overlap := top(columns) - base(columns)).max() > 1e-9 * abs(limits[1] - limits[0]):
            raise InputError(
                f"The base of layer {number} is above its top at x = "
                f"{columns[overlap.argmax()]:g}. Give depths, positive down, from the top layer on."
            )


def _is_level(curve: Interface, given: Boundary) -> bool:
    """Say whether a curve is level for certain. A traced one is, if it was `given` as one depth."""
    if is_traced(curve.depth):
        return is_traced(given) and np.ndim(given) == 0  # pyright: ignore[reportArgumentType]
    return np.ptp(curve.known_depth) == 0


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
        return boundary.changed()  # If it is traced, this forgets the depths it was built with.
    points = namespace(boundary).asarray(boundary, float)
    if points.ndim == 0:
        return Interface([left, right], points)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"A boundary is one depth or rows of (x, z), not shape {points.shape}.")
    if not is_traced(points):
        return polyline(points[np.argsort(points[:, 0])], left, right).changed(fixed=False)
    rows: Any = boundary
    if namespace(at := [row[0] for row in rows]) is jnp:
        raise InputError(
            "JAX can trace the depths of a boundary, but not their x. Give a list of pairs "
            "`[(x0, z0), (x1, z1)]` in which each x is a plain number, or an `Interface(x, z)`."
        )
    order, at = np.argsort(at), np.sort(np.array(at, float))
    x = corners_between(at, left, right)
    return Interface(x, jnp.interp(x, at, points[order, 1]), kinks=True)
