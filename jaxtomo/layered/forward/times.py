"""Traveltimes in a layered model, and their derivatives (Trinks et al. 2005, appendix C)."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Solver
from jaxtomo.inverse.combined import Joint
from jaxtomo.inverse.statics import add_statics
from jaxtomo.layered.forward.moving import moving_times
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.solve import Forward, State, model_state, parameter_columns, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.forward.waves import by_wave, wave_model, wave_parts, whole_state
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.sensors import place_sensors
from jaxtomo.protocol.method import Tracing
from jaxtomo.runtime.batches import member_by_member
from jaxtomo.runtime.derivative import first_order

if TYPE_CHECKING:
    from jaxtomo.inverse.operator import Frechet

_ROUGH = 5e-5
"""The share of its time by which a rough pick may be off."""


def traveltimes(model: LayeredModel, picks: Picks, tracing: Tracing) -> Float[Array, " pick"]:
    """Compute the time of every pick, in a way that JAX can differentiate once."""
    picks = place_sensors(model, picks)
    if model.node_vp_vs is not None:
        times = jnp.zeros(len(picks))
        for shear, rows, own in by_wave(model, picks):
            ends = (p if np.ndim(p) < 2 else p[rows] for p in (tracing.sources, tracing.receivers))
            moved = tracing._replace(**dict(zip(("sources", "receivers"), ends, strict=True)))
            times = times.at[rows].set(traveltimes(wave_model(model, shear), own, moved))
        return times
    if tracing.sources is not None or tracing.receivers is not None:
        times = moving_times(model, picks, tracing)
        return add_statics(model, picks, times)
    forward = _forward(model, picks, tracing)

    def linearise(state: State) -> tuple[Array, Callable[[Array], Array]]:
        time, rows = _linearised(forward, state)
        return time, lambda change: _product(_trimmed(forward, rows), change)

    times = first_order(linearise, model_state(model, forward.frame), partial(_times, forward))
    return add_statics(model, picks, times)


@member_by_member
def _times(forward: Forward, state: State) -> Array:
    return solve(forward, state).time


@member_by_member
def _linearised(forward: Forward, state: State) -> tuple[Array, Rows]:
    return solve(forward, state)[:2]


def as_reported(
    model: LayeredModel, picks: Picks, two_point: bool | None, solver: Solver | None
) -> tuple[Float[np.ndarray, " pick"], Bool[np.ndarray, " pick"]]:
    """Compute the times as an inversion reports them, and say which are those of rays."""
    picks = place_sensors(model, picks)
    times, is_ray = np.zeros(len(picks)), np.zeros(len(picks), bool)
    for shear, rows, own in by_wave(model, picks):
        forward = Forward.of(model, plan(model, own, two_point=two_point, solver=solver))
        solution = solve(forward, model_state(wave_model(model, shear), forward.frame))
        times[rows] = add_statics(model, own, solution.time)
        is_ray[rows] = np.asarray(solution.is_ray)[: len(rows)]
    return times, is_ray


def frechet(model: LayeredModel, picks: Picks, tracing: Tracing) -> "Frechet":
    """Return the derivatives of the picks' times by `model.parameters`, as a linear operator."""
    from jaxtomo.inverse.operator import Frechet  # Inversions need not import lineax.

    picks = place_sensors(model, picks)
    if model.node_vp_vs is not None:
        parts = wave_parts(model, picks, partial(_forward, tracing=tracing))
        frame = parts[0][0].forward.frame
        operator = Joint.of(parts, len(picks)).linearise(whole_state(model, frame))[1]
        return Frechet(operator, parameter_columns(model, frame), len(picks))
    forward = _forward(model, picks, tracing)
    rows = _trimmed(forward, solve(forward, model_state(model, forward.frame)).rows)
    return Frechet(rows, parameter_columns(model, forward.frame), len(picks))


def _forward(model: LayeredModel, picks: Picks, tracing: Tracing) -> Forward:
    converges, precision = tracing.converges(len(picks)), tracing.rough * _ROUGH
    two_point = converges or tracing.two_point
    survey = plan(model, picks, two_point=two_point, precision=precision, solver=tracing.forward)
    return Forward.of(model, survey.converged() if converges else survey)


def _trimmed(forward: Forward, rows: Rows) -> Rows:
    """Drop spare padding, which `jacfwd` would go through once for each parameter."""
    return rows.trimmed(np.asarray(forward.survey.gathers.used))


_product = jax.jit(Rows.product)
