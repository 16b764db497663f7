"""Traveltimes in a layered model, and their derivatives (Trinks et al. 2005, appendix C)."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.combined import Joint
from jaxtomo.inverse.statics import add_statics
from jaxtomo.layered.forward.arrays import Motion
from jaxtomo.layered.forward.differentiable import Differentiable
from jaxtomo.layered.forward.paths import path_columns
from jaxtomo.layered.forward.solve import model_state, parameter_columns
from jaxtomo.layered.forward.survey import DENSE, plan
from jaxtomo.layered.forward.waves import Rows, WaveTimes, by_wave, wave_model, whole_state
from jaxtomo.layered.model.known import check_order, covered
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import CrookedProfile, Profile
from jaxtomo.layered.model.sensors import place_sensors
from jaxtomo.layered.shooting.frame import build_frame
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.constant import is_traced, known, namespace

if TYPE_CHECKING:
    from jaxtomo.inverse.operator import Frechet

_ROUGH = 2.5e-4
"""The tolerance of rough times, as a share of the time."""


def traveltimes(model: LayeredModel, picks: Picks, tracing: Tracing) -> Float[Array, " pick"]:
    """Compute the time of every pick, in a way that JAX can differentiate twice."""
    times = jnp.zeros(len(picks))
    placed, parts = lay_out(model, picks, tracing)
    model = covered(model)
    for shear, rows, forward in parts:
        own = forward.times(model_state(wave_model(model, shear), forward.frame))
        times = own if len(parts) == 1 else times.at[rows].set(own[: len(rows)])
    return add_statics(model, placed, times)


def frechet(model: LayeredModel, picks: Picks, tracing: Tracing) -> "Frechet":
    """Return the derivatives of the picks' times by `model.parameters`, as a linear operator."""
    from jaxtomo.inverse.operator import Frechet  # Inversions need not import lineax.

    parts, model = lay_out(model, picks, tracing)[1], covered(model)
    problem: Any = (first := parts[0][2])
    if model.node_vp_vs is not None:
        problem = Joint.of(
            [(WaveTimes(own, shear), rows) for shear, rows, own in parts], len(picks)
        )
    operator = problem.linearise(whole_state(model, first.frame))[1]
    return Frechet(operator, parameter_columns(model, first.frame), len(picks))


def lay_out(
    model: LayeredModel,
    picks: Picks,
    tracing: Tracing,
    *,
    to_keep: bool = False,
    once: bool = False,
) -> tuple[Picks, list[tuple[bool, Rows, Differentiable]]]:
    """Return the picks in the model's section, and the forward problem of each kind of wave.

    What JAX traces may change after this, and so may all that a survey `to_keep` is given. Times
    that are computed only `once` need not be smooth.
    """
    model, given = known(model), [_in_section(model, picks, one) for one in tracing[2:4]]
    check_order(model)
    placed = place_sensors(model, picks)
    frame = build_frame(model)
    origin = np.r_[model.x_range[0], model.z_range[0]]
    moves = [one is not None and (to_keep or is_traced(known(one))) for one in given]
    sources = ("together" if given[0].ndim == 1 else "apart") if moves[0] else None
    motion = Motion(sources, moves[1], to_keep or namespace(model.interfaces) is not np)
    if any(moves) and tracing.forward == "shooting":
        raise InputError(
            "Fans are laid out for sensors at known positions. Under `jit` or `vmap` by "
            'the positions, use forward="hybrid".'
        )
    moved, ends, shape = placed, None, (len(picks), 2)
    if variables := any(one is not None for one in given):
        pairs = zip(("sources", "receivers"), given, moves, strict=True)
        fixed = {
            name: np.broadcast_to(known(at), shape)
            for name, at, free in pairs
            if at is not None and not free
        }
        moved = place_sensors(model, placed.changed(**fixed))
        ends = [
            own if one is None else jnp.broadcast_to(one, shape)
            for one, own in zip(given, (moved.sources, moved.receivers), strict=True)
        ]
        ends = jnp.stack([one - origin for one in ends])
    smooth = not (once or tracing.rough) and (variables or tracing.converges(len(picks)))
    options: Any = {
        "two_point": variables or smooth or tracing.two_point,
        "smooth": smooth,
        "rough": tracing.rough * _ROUGH,
        "motion": motion,
        "may_swap": not variables,
        "solver": tracing.forward,
    }

    earlier = None if tracing.paths is None else tracing.paths.parts_for(model, picks, given)
    parts = []
    for number, (shear, rows, own) in enumerate(by_wave(model, moved)):
        survey, kept = earlier[number] if earlier else (plan(model, own, **options), None)
        at = None if ends is None else ends[:, rows]
        forward = Differentiable(frame, survey, np.array(model.size), len(rows), kept, at)
        parts.append((shear, rows, forward))
    return placed, parts


def _in_section(model: LayeredModel, picks: Picks, points: Any) -> Any:
    """Project 3-D points on to the model's profile."""
    if points is None or points.shape[-1] == 2:
        return points
    if isinstance(model.profile, CrookedProfile):
        raise InputError(
            "Sensors cannot be moved on the map of a crooked line. Give the picks and the "
            "positions as (x, z) along it."
        )
    profile = model.profile or Profile((0.0, 0.0), (1.0, 0.0))
    (east, north), origin = profile.direction, np.r_[profile.origin, 0]
    x, y, z = (points - origin).T
    return namespace(points).stack([east * x + north * y, z], axis=-1)


def as_reported(
    model: LayeredModel, picks: Picks, two_point: bool | None, solver: Any
) -> tuple[Float[np.ndarray, " pick"], dict[str, np.ndarray]]:
    """Compute the times as an inversion reports them, and the columns about their paths."""
    two_point = len(picks) <= DENSE if two_point is None else two_point
    placed, parts = lay_out(model, picks, Tracing(two_point, forward=solver), once=True)
    times, solved = np.zeros(len(picks)), []
    for shear, rows, forward in parts:
        solution = forward.solve(model_state(wave_model(model, shear), forward.frame))[1]
        times[rows] = add_statics(model, placed[rows], solution.time)
        solved.append((rows, solution))
    return times, path_columns(len(picks), solved)
