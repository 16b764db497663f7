"""Traveltimes in a layered model, and their derivatives (Trinks et al. 2005, appendix C)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.derivative import first_order
from jaxtomo.layered.forward import Forward, State, model_state, parameter_columns, solve
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.moving import moving_times
from jaxtomo.layered.rows import Rows
from jaxtomo.layered.seat import seated
from jaxtomo.layered.survey import plan
from jaxtomo.picks import Picks
from jaxtomo.statics import add_statics

if TYPE_CHECKING:
    from jaxtomo.operator import Frechet

_ROUGH = 5e-5
"""The share of its time by which a rough pick may be off."""


def traveltimes(
    model: LayeredModel,
    picks: Picks,
    *,
    two_point: bool | None,
    sources: Any,
    receivers: Any,
    rough: bool = False,
) -> Float[Array, " pick"]:
    picks = seated(model, picks)
    if sources is not None or receivers is not None:
        return add_statics(model, picks, moving_times(model, picks, sources, receivers))
    forward = Forward.of(model, plan(model, picks, two_point=two_point, precision=rough * _ROUGH))

    def linearise(state: State) -> tuple[Array, Callable[[Array], Array]]:
        solution = solve(forward, state)
        return solution.time, lambda change: _product(_trimmed(forward, solution.rows), change)

    return add_statics(model, picks, first_order(linearise, model_state(model, forward.frame)))


def frechet(
    model: LayeredModel, picks: Picks, *, two_point: bool | None, rough: bool = False
) -> "Frechet":
    from jaxtomo.operator import Frechet  # an inversion does not wait for lineax

    survey = plan(model, seated(model, picks), two_point=two_point, precision=rough * _ROUGH)
    forward = Forward.of(model, survey)
    rows = _trimmed(forward, solve(forward, model_state(model, forward.frame)).rows)
    return Frechet(rows, parameter_columns(model, forward.frame), len(picks))


def _trimmed(forward: Forward, rows: Rows) -> Rows:
    # A Jacobian by `jacfwd` goes through the padding once for each parameter.
    return rows.trimmed(np.asarray(forward.survey.gathers.used))


_product = jax.jit(Rows.product)
