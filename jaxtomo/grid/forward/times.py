"""Traveltimes in a grid model, and their derivatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.grid.forward.converge import converge
from jaxtomo.grid.forward.fresnel import Fresnel
from jaxtomo.grid.forward.medium import Medium, State, origin
from jaxtomo.grid.forward.path import time_along, with_bounce_on_reflector
from jaxtomo.grid.forward.rows import Rows
from jaxtomo.grid.forward.solve import Solution, solve, state_offset
from jaxtomo.grid.forward.survey import Survey, clearance, in_space, place_sensors, plan
from jaxtomo.grid.forward.trace import Rays
from jaxtomo.grid.model import Grid, GridModel, check, overhang
from jaxtomo.inverse.operator import Frechet
from jaxtomo.inverse.statics import add_statics
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.autodiff.first import first_order, first_order_only
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.sharding import replicate

Ends = tuple[Any, Any]
"""Positions that replace the sources and the receivers, in medium units; None keeps them."""


def traveltimes(model: GridModel, picks: Picks, tracing: Tracing) -> Float[Array, " pick"]:
    """Compute the times. Every ray is a two-point ray, but not always a converged one."""
    survey, ends = _planned(model, picks, tracing)

    def linearise(arguments: tuple[State, Ends]) -> tuple[Array, Callable[[Any], Array]]:
        state, ends = arguments
        solution = _solve(_with_ends(survey, ends), state, tracing.converges(len(picks)))
        return solution.time, lambda change: _product(solution.rows, solution.by_ends, *change)

    return add_statics(model, picks, first_order(linearise, (model_state(model), ends)))


def _planned(model: GridModel, picks: Picks, tracing: Tracing) -> tuple[Survey, Ends]:
    sources = _local(model.grid, tracing.sources, "source")
    ends = sources, _local(model.grid, tracing.receivers, "receiver")
    return plan(model, picks, moved=tuple(None if end is None else len(end) for end in ends)), ends


def _solve(survey: Survey, state: State, converges: bool) -> Solution:
    solution = solve(survey, state)
    return converge(survey, solution) if converges else solution


def frechet(model: GridModel, picks: Picks, tracing: Tracing) -> Frechet:
    survey, ends = _planned(model, picks, tracing)
    state, ends = first_order_only((model_state(model), ends))
    rows = _solve(_with_ends(survey, ends), state, tracing.converges(len(picks))).rows
    return Frechet(rows, np.arange(rows.shape[1]), len(picks))


def fresnel_frechet(model: GridModel, picks: Picks, frequency: float) -> Frechet:
    """Compute the derivatives of `jaxtomo.frechet`, spread over first Fresnel volumes.

    A change of all velocities by one factor has the same effect as in ray theory, while structure
    that is narrower than the volume has less.

    Args:
        model: The model in which the rays are traced.
        picks: The sources, receivers and phases.
        frequency: The frequency in hertz that sets the width of the volumes.

    Returns:
        A linear operator from changes of `model.parameters` to changes of the times, in seconds.

    Raises:
        InputError: If the frequency is not positive and finite.
    """
    if not 0 < frequency < np.inf:
        raise InputError(f"`frequency` must be a positive number of hertz, not {frequency}.")
    survey, state = plan(model, picks), first_order_only(model_state(model))
    rows = Fresnel.of(model, picks, survey, frequency).widened(solve(survey, state))
    return Frechet(rows, np.arange(rows.shape[1]), len(picks))


def automatic(
    model: GridModel, picks: Picks, directions: Float[np.ndarray, "direction parameter"]
) -> Float[np.ndarray, "direction pick"]:
    """Differentiate the times along fixed rays automatically, in each of `directions`."""
    survey, state = plan(model, picks), model_state(model)
    solution = _solve(survey, state, True)
    changes = [_differentiated(survey, solution.rays, state, one) for one in directions]
    return np.where(np.isfinite(solution.time), np.array(changes), np.nan)[:, : len(picks)]


@jax.jit
def _differentiated(survey: Survey, rays: tuple[Rays, ...], state: State, change: State) -> Array:
    def time(medium: Medium, controls: Array) -> Array:
        return time_along(medium, with_bounce_on_reflector(medium, controls))[0]

    def times(state: State) -> Array:
        full, found = survey.medium.filled(state), []
        for own, controls, _ in rays:
            medium = full._replace(reflector=own.reflector and full.reflector)
            found.append(lax.map(partial(time, medium), controls))
        return jnp.concatenate([*found, jnp.zeros(1)])[survey.order] * full.length / full.speed

    return jax.jvp(times, (state,), (change,))[1]


def parameter_groups(model: GridModel) -> dict[str, Float[np.ndarray, " parameter"]]:
    """Return a comparable change in each parameter, for the velocities and for the reflector."""
    parameters = model.host_parameters
    of_velocity = np.arange(len(parameters)) < model.velocity.size
    groups = {"velocity": parameters * of_velocity}
    if not of_velocity.all():
        groups["reflector"] = np.ptp(model.grid.z) * ~of_velocity
    return groups


def model_state(model: GridModel) -> State:
    """Return the state. Its velocities are zero if a traced reflector leaves the grid."""
    check(model)
    traced = is_traced(model.velocity, model.reflector and model.reflector.depth)
    state: Any = (model.parameters if traced else model.host_parameters) - state_offset(model)
    if traced and model.reflector is not None:
        inside = jnp.all(overhang(model.grid, model.reflector) <= model.tolerance)
        state = jnp.where(inside, state, 0)
    return replicate(state)


def _local(grid: Grid, points: Any, kind: str) -> Any:
    """Convert positions to the medium's coordinates, and pass None through.

    A traced position outside the grid becomes NaN.
    """
    if points is None:
        return None
    points = points.reshape(-1, points.shape[-1])
    if is_traced(points):
        points = in_space(grid, points)
        height, near, outside = clearance(grid, points)
        # A sensor on the ground keeps its derivative by depth, whichever way it is rounded.
        points = points.at[:, 2].add(jnp.where(near & (height > grid.tolerance), height, 0))
        points = jnp.where(outside[:, None], jnp.nan, points)
    else:
        points = place_sensors(grid, np.asarray(points), kind)
    return replicate((points - origin(grid)) / grid.size)


def _spanning(end: Float[Array, "point 3"], size: int) -> Float[Array, "pick 3"]:
    return jnp.pad(end, ((0, size - len(end)), (0, 0)), mode="edge")


def _with_ends(survey: Survey, ends: Ends) -> Survey:
    if all(end is None for end in ends):
        return survey
    placed, picks = _moved(survey.ends, [bundle.picks for bundle in survey.bundles], ends)
    pairs = zip(survey.bundles, picks, strict=True)
    return replace(survey, ends=placed, bundles=tuple(replace(b, picks=p) for b, p in pairs))


@jax.jit
def _moved(
    own: Float[Array, "2 pick 3"], picks: list[Array], ends: Ends
) -> tuple[Float[Array, "2 pick 3"], list[Array]]:
    """Return the new ends, and each `Bundle.picks` without those that have an end outside."""
    pairs = zip(own, ends, strict=True)
    placed = jnp.stack([old if new is None else _spanning(new, len(old)) for old, new in pairs])
    lost = jnp.isnan(placed).any(axis=(0, 2))
    return jnp.where(jnp.isnan(placed), own, placed), [jnp.where(lost[p], -1, p) for p in picks]


@jax.jit
def _product(rows: Rows, by_ends: Array, state: State, ends: Ends) -> Float[Array, " pick"]:
    total = rows.product(state)
    for slope, end in zip(by_ends, ends, strict=True):
        if end is not None:
            total += (slope * _spanning(end, len(slope))).sum(axis=1)
    return total
