"""Times of direct rays in a crosswell model, and their derivatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.box import in_space
from jaxtomo.crosswell.forward.rows import Rows
from jaxtomo.crosswell.forward.solve import State, bare_times, by_ends, solve
from jaxtomo.crosswell.forward.survey import (
    Survey,
    inside,
    model_state,
    parameter_columns,
    plan,
    sensors_in,
    to_local,
)
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import TERMS
from jaxtomo.inverse.operator import Frechet
from jaxtomo.inverse.statics import add_statics
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.autodiff.first import first_order, first_order_only
from jaxtomo.runtime.constant import is_traced, namespace

Moving = dict[int, Array]
"""Traced sources (0) and receivers (1), in the tracer's coordinates; NaN outside the model."""


def traveltimes(model: CrosswellModel, picks: Picks, tracing: Tracing) -> Float[Array, " pick"]:
    """Compute the times of the picks. Every ray is a two-point ray, whatever `two_point` says."""
    survey, moving = _planned(model, picks, tracing)

    def linearise(arguments: tuple[State, Moving]) -> tuple[Array, Callable[[Any], Array]]:
        moved, state = _admitted(survey, *arguments)
        solution = solve(moved, state)
        if not moving:
            return solution.time, lambda change: _product(solution.rows, change[0])
        slopes = by_ends(moved, state, solution)

        def derivative(change: Any) -> Array:
            shifts = _placed(np.zeros(slopes.shape), change[1])
            return _product(solution.rows, change[0]) + (slopes * shifts).sum(axis=(0, 2))

        return solution.time, derivative

    return add_statics(model, picks, first_order(linearise, (model_state(model, survey), moving)))


def frechet(model: CrosswellModel, picks: Picks, tracing: Tracing) -> Frechet:
    survey, moving = _planned(model, picks, tracing)
    arguments = first_order_only((model_state(model, survey), moving))
    rows = solve(*_admitted(survey, *arguments)).rows
    return Frechet(rows, parameter_columns(model, survey), len(picks))


def _planned(model: CrosswellModel, picks: Picks, tracing: Tracing) -> tuple[Survey, Moving]:
    ends, moving = list(sensors_in(model, picks)), {}
    given = {"source": tracing.sources, "receiver": tracing.receivers}
    for end, (kind, points) in enumerate(given.items()):
        if is_traced(points):
            points = in_space(jnp.broadcast_to(points, picks.sources.shape))
            held = model.layer_at(*points.T) > 0
            moving[end] = jnp.where(held[:, None], to_local(model, points), jnp.nan)
        elif points is not None:
            ends[end] = inside(model, np.broadcast_to(points, picks.sources.shape), kind)
    return plan(model, *ends), moving


def _admitted(survey: Survey, state: State, moving: Moving) -> tuple[Survey, State]:
    """Move the sensors, and leave out the rays that have an end outside the model.

    A model that its constructor would refuse has no rays, and a harmless state takes its place.
    """
    xp, (slowness, ratios) = namespace(state, moving), survey.split(state)
    valid = xp.isfinite(state).all() & xp.all(slowness[:, 0] > 0)
    if ratios is not None:
        valid &= xp.all(ratios > 0)
    ends = _placed(survey.ends, moving) if moving else survey.ends
    traced = valid & ~xp.isnan(ends).any(axis=(0, 2))
    datum = xp.where(traced[survey.datum], survey.datum, -1)
    ends = xp.where(xp.isnan(ends), survey.ends, ends)
    return replace(survey, ends=ends, datum=datum), xp.where(valid, state, 1)


def automatic(
    model: CrosswellModel, picks: Picks, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick"]:
    """Compute the changes of the times by differentiating through every step of the bending."""
    survey = plan(model, *sensors_in(model, picks))
    state = model_state(model, survey)
    changes = np.zeros((len(directions), len(state)))
    changes[:, parameter_columns(model, survey)] = directions
    times, found = jax.device_get(_automatic(survey, state, changes))
    return np.where(np.isfinite(times), found, np.nan)[:, : len(picks)]


@jax.jit
def _automatic(survey: Survey, state: Array, changes: Array) -> tuple[Array, Array]:
    return jax.lax.map(lambda c: jax.jvp(partial(bare_times, survey), (state,), (c,)), changes)


def parameter_groups(model: CrosswellModel) -> dict[str, Float[np.ndarray, " parameter"]]:
    """Return the size of a comparable change in each parameter of a group, and zero outside it."""
    level, constant = np.asarray(model.slowness, float)[:, :1], np.arange(TERMS) == 0
    groups = {"slowness": (level * constant).ravel(), "lateral": (level * ~constant).ravel()}
    if model.anisotropy is None:
        return groups
    groups = {name: np.pad(sizes, (0, len(level))) for name, sizes in groups.items()}
    return groups | {"anisotropy": np.pad(model.anisotropy, (model.slowness.size, 0))}


def _placed(ends: Any, moving: Moving) -> Array:
    """Return `ends` with the sources (0) or receivers (1) replaced by those in `moving`."""
    padded = {end: jnp.pad(p, ((0, ends.shape[1] - len(p)), (0, 0))) for end, p in moving.items()}
    return jnp.stack([padded[end] if end in padded else ends[end] for end in range(2)])


_product = jax.jit(Rows.product)
