"""Times, and their derivatives, for sources and receivers whose positions JAX transforms."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.layered.forward.arrays import Motion
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.solve import Forward, Solution, State, model_state, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.model.layer import ROUNDING, LayeredModel
from jaxtomo.layered.model.profile import Profile
from jaxtomo.layered.model.sensors import place_sensors
from jaxtomo.layered.shooting.frame import build_frame
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.constant import is_traced, namespace
from jaxtomo.runtime.derivative import first_order

Points = Float[Array, "*pick 2"]
Ends = tuple[Points | None, Points | None]
"""Positions of the sources and of the receivers; None for those that stay the picks' own."""


def moving_times(model: LayeredModel, picks: Picks, tracing: Tracing) -> Float[Array, " padded"]:
    """Compute the times of `picks` with their sensors at other positions, without statics.

    The picks must have been through `place_sensors`.
    """
    frame, size = build_frame(model), np.array(model.size)
    lay_out = partial(plan, model, two_point=True, solver=tracing.forward)

    def linearise(arguments: tuple[State, Ends]) -> tuple[Array, Callable[[Any], Array]]:
        state, ends = arguments
        if is_traced(*ends):
            if tracing.forward == "shooting":
                raise InputError(
                    "Fans are laid out for sensors at known positions. Under `jit` or `vmap` by "
                    'the positions, use forward="hybrid".'
                )
            sources = None if ends[0] is None else "together" if ends[0].ndim == 1 else "apart"
            survey = lay_out(picks, motion=Motion(sources, ends[1] is not None)).converged()
            origin = np.array([model.x_range[0], model.z_range[0]])
            forward = _placed(Forward(frame, survey, size), state, ends, origin)
        else:
            known, shape = zip(("sources", "receivers"), ends, strict=True), (len(picks), 2)
            moved = {name: np.broadcast_to(at, shape) for name, at in known if at is not None}
            placed = place_sensors(model, picks.changed(**moved))
            survey = lay_out(placed, motion=Motion()).converged()
            forward = Forward(frame, survey, size)
        solution = solve(forward, state)
        used = np.asarray(survey.gathers.used)
        rows = solution.rows
        return solution.time, lambda change: _change(
            solution, rows.trimmed(used), rows.scale[frame.nodes], *change
        )

    ends = _in_section(model, tracing.sources), _in_section(model, tracing.receivers)
    return first_order(linearise, (model_state(model, frame), ends))


def _in_section(model: LayeredModel, points: Points | None) -> Points | None:
    """Project 3-D points on to the model's profile."""
    if points is None or points.shape[-1] == 2:
        return points
    profile = model.profile or Profile((0.0, 0.0), (1.0, 0.0))
    (east, north), origin = profile.direction, np.r_[profile.origin, 0]
    x, y, z = (points - origin).T
    return namespace(points).stack([east * x + north * y, z], axis=-1)


@jax.jit
def _change(
    solution: Solution, rows: Rows, per_depth: Array, state: Array, ends: Ends
) -> Float[Array, " padded"]:
    """Return the change of each time for a change of the `state` and of the sensors' positions.

    A time grows by the slowness vector along a receiver's move, and against a source's.
    `per_depth` is the unit of slowness in the frame.
    """
    total, (anchor, _) = rows.product(state), solution.rows.between
    per_length = solution.rows.weights.sum(axis=0) * (solution.time > 0) * per_depth
    for sign, slowness, moved in zip((-1, 1), solution.slowness, ends, strict=True):
        if moved is not None:
            vectors = sign * per_length[:, None] * slowness.reshape(-1, 2)[anchor]
            total += (vectors * _padded(moved, len(total))).sum(axis=1)
    return total


@jax.jit
def _placed(forward: Forward, state: State, ends: Ends, origin: Float[Array, " 2"]) -> Forward:
    """Put the sensors at `ends`, and drop the routes that start or end in another layer."""
    survey, (medium, _) = forward.survey, forward.medium(state)
    gathers, shot, between = survey.gathers, survey.gathers.shot, survey.between
    count, size = gathers.receivers.shape[:2]
    anchor = jnp.where(between[..., 0] < 0, count * size, between[..., 0])
    gather, possible, receivers = anchor // size, between[..., 0] >= 0, survey.receivers

    def within(points: Points, leg: Array | int) -> tuple[Array, Array, Array]:
        points = (_padded(points, len(survey.receivers)) - origin) / forward.size
        return _within(medium, shot.legs.layer[gather, leg], points)

    if ends[0] is not None:
        x, z, inside = within(ends[0], 0)
        x, z = shot.x.at[gather].set(x, mode="drop"), shot.z.at[gather].set(z, mode="drop")
        shot = shot._replace(x=x, z=z)
        possible &= inside
    if ends[1] is not None:
        x, z, inside = within(ends[1], shot.leg_count[gather] - 1)
        flat = gathers.receivers.reshape(-1, 2).at[anchor].set(jnp.stack([x, z], -1), mode="drop")
        gathers = gathers._replace(receivers=flat.reshape(count, size, 2))
        receivers = (_padded(ends[1], len(receivers)) - origin) / forward.size
        receivers = jnp.where(jnp.isfinite(receivers), receivers, 0)
        possible &= inside
    gathers, between = gathers._replace(shot=shot), jnp.where(possible[..., None], between, -1)
    survey = dataclasses.replace(survey, gathers=gathers, receivers=receivers, between=between)
    return dataclasses.replace(forward, survey=survey)


def _within(
    medium: Medium, layer: Int[Array, "route pick"], points: Float[Array, "pick 2"]
) -> tuple[Array, Array, Bool[Array, "route pick"]]:
    """Return the nearest x and z within each layer, and whether the point is already there."""
    wanted = jnp.where(jnp.isfinite(points), points, -1).T
    x = jnp.broadcast_to(jnp.clip(wanted[0], 0, medium.frame.width), layer.shape)
    top, base = (medium.pieces_at(layer + side, x).depth(x) for side in (0, 1))
    z = jnp.clip(wanted[1], top, base)
    return x, z, jnp.abs(x - wanted[0]) + jnp.abs(z - wanted[1]) <= ROUNDING


def _padded(points: Points, size: int) -> Float[Array, "padded 2"]:
    if points.ndim == 1:
        return jnp.broadcast_to(points, (size, 2))
    return jnp.pad(points, ((0, size - len(points)), (0, 0)))
