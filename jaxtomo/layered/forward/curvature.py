"""Second derivatives of the times: how each pick's row changes along a direction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.inverse.combined import Sparse
from jaxtomo.layered.bending.bend import bend
from jaxtomo.layered.bending.divide import Course
from jaxtomo.layered.bending.implicit import Stationary
from jaxtomo.layered.forward.anchors.fans import GRAZING
from jaxtomo.layered.forward.paths import retracing
from jaxtomo.layered.forward.solve import Forward, Solution, medium_of, row_scale
from jaxtomo.layered.shooting.paraxial import Change, Inputs, ray_change
from jaxtomo.runtime.blocks import map_blocks
from jaxtomo.runtime.fusion import fused
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.sharding import all_gather

Point = Float[Array, " column"]
"""A state, followed by the source of each pick and then by its receiver, if those are variables."""

_RAYS = 8
"""A path and its changes take the memory of about so many rays."""


def curvature(
    forward: Forward, solution: Solution, point: Point, count: int
) -> Callable[[Point], Sparse]:
    """Return the function from a direction to the change of the first `count` picks' rows."""
    frame, survey = forward.frame, forward.survey
    width = len(solution.rows.scale)
    ends = 2 - forward.survey.two_point
    # Picks that share an anchor each have their own change, since their sensors move apart.
    anchor, weight = (
        one[:ends, :count].T.ravel() for one in (solution.rows.between, solution.rows.weights)
    )
    arrivals, kept = all_gather((solution.arrivals, solution.kept))
    time, is_ray, outlines = jax.tree.map(
        lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[anchor],
        (arrivals.time, arrivals.is_ray, kept and kept.outlines),
    )
    shots, angles, receivers = retracing(solution.gathers, arrivals, anchor)
    shots = shots if kept else shots._replace(grazing=jnp.full_like(angles, GRAZING))
    wanted = (weight != 0) & (time > 0)
    medium, unit, _ = medium_of(frame, forward.size, point[:width])

    def inputs(medium: Any, shot: Any, receiver: Array) -> tuple[Course, Inputs]:
        course = Course(medium[0], medium[1], shot.legs, shot.leg_count)
        return course, Inputs.of(medium[0], jnp.array([shot.x, shot.z]), receiver)

    def settle(shared: tuple, item: tuple) -> Stationary:
        shot, receiver, outline, bends = item
        course, at = inputs(shared, shot, receiver)
        start = outline.path((shot.x, shot.z), tuple(receiver), survey.capacity.vertices)
        return _unless(
            bends,
            lambda: Stationary.of(
                course, bend(course, start, outline.parts, shared[2], bends)[0], at
            ),
        )

    def change(shared: tuple, item: tuple) -> Change:
        shot, receiver, angle, path, is_ray, wanted, moves = item
        (course, at), capacity = inputs(shared, shot, receiver), survey.capacity.row
        changes = Inputs(*shared[2], *moves)
        as_ray = partial(
            _unless,
            wanted & (is_ray | (kept is None)),
            partial(ray_change, shared[0], shot, angle, at, changes, capacity),
        )
        return (
            branch(wanted & ~is_ray, partial(path.change, course, at, changes, capacity), as_ray)
            if kept
            else as_ray()
        )

    def each(function: Callable, shared: tuple, items: tuple) -> Any:
        return fused(
            lambda shared, items: map_blocks(partial(function, shared), items, _RAYS), shared, items
        )

    items = shots, receivers, outlines, wanted & ~is_ray
    paths = kept and each(settle, (medium, survey.corners, survey.accuracy.effort), items)

    def tables(state: Array) -> tuple[tuple, Array]:
        own = medium_of(frame, forward.size, state)[0]
        return (own.cells, own.pieces, own.anisotropy), row_scale(frame, forward.size, unit, state)

    def along(direction: Point) -> Sparse:
        (_, scale), (changes, rescaled) = jax.jvp(tables, (point[:width],), (direction[:width],))
        moving = len(point) > width
        moves = (
            direction[width:].reshape(2, count, 2) / forward.size
            if moving
            else jnp.zeros((2, len(anchor), 2))
        )
        items = shots, receivers, angles, paths, is_ray, wanted, tuple(moves)
        columns, slopes, changed = each(change, (medium, survey.corners, changes), items)
        values = changed.values * scale[columns] + slopes.values * rescaled[columns]
        if moving:
            own = width + jnp.arange(4 * count, dtype=jnp.int32).reshape(2, count, 2)
            columns = jnp.concatenate([columns, *own], axis=1)
            values = jnp.concatenate(
                [values, -changed.leaving / unit, changed.arriving / unit], axis=1
            )
        return Sparse(
            columns.reshape(count, -1), (weight[:, None] * values).reshape(count, -1), len(point)
        )

    return along


def _unless(wanted: Array, function: Callable[[], Any]) -> Any:
    """Return `function()` if it is `wanted`, or else zeros."""
    function = jax.jit(function)
    return branch(wanted, function, lambda: jax.tree.map(jnp.zeros_like, function.eval_shape()))
