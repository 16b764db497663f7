"""The data of a layered inversion, and their prediction from the model's state."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.combined import Joint
from jaxtomo.inverse.parametrise import Observations
from jaxtomo.inverse.problem import Data, Near, Operator, State
from jaxtomo.layered.forward.alike import can_be_alike, moved_state, padded_forwards
from jaxtomo.layered.forward.arrays import Motion
from jaxtomo.layered.forward.differentiable import Differentiable
from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.forward.solve import Forward, solve
from jaxtomo.layered.forward.survey import Survey, plan
from jaxtomo.layered.forward.waves import wave_parts
from jaxtomo.layered.inversion.order import Order
from jaxtomo.layered.joint.boreholes import BoreholeData, observations
from jaxtomo.layered.model.corrections import CorrectedPicks
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import Frame
from jaxtomo.runtime.padding import bucket, pad, padded_alike
from jaxtomo.runtime.programs import program

_LATENESS = 0.1
"""The share of a typical pick's error by which the times of an inversion's steps may be late."""


@program
def _later(time: Data, added: Data) -> Data:
    """Add as a program, because `precompile` passes only the shape of the times."""
    return time + added


class LayeredProblem(eqx.Module):
    data: Forward | Joint
    """The picks alone, or the P picks, any S picks and any boreholes."""
    order: Order | None
    added: Float[Array | np.ndarray, " datum"] | None = None
    """Seconds that each time includes besides that of its path, whatever the model."""

    def converged(self) -> "LayeredProblem":
        return replace(self, data=self.data.converged())

    def differentiable(self) -> "LayeredProblem":
        """Return the same problem with an operator that JAX can differentiate by the state."""

        def convert(one: Any) -> Any:
            if not isinstance(one, Forward):
                return one
            return Differentiable(one.frame, one.survey, one.size, len(one.survey.receivers))

        return jax.tree.map(convert, self, is_leaf=lambda one: isinstance(one, Forward))

    def linearise(
        self, state: State | np.ndarray, near: Near | None = None
    ) -> tuple[Data, Operator]:
        """Trace the rays. Paths that are not rough are kept, for a later state that is `near`."""
        if type(self.data) is Forward and not self.data.survey.rough:
            kept, search = (near.operator.kept, ~near.close) if near else (None, None)
            found = solve(self.data, state, kept, search)
            predicted, operator = found.time, replace(found.rows, kept=found.kept)
        else:
            predicted, operator = self.data.linearise(state)
        return predicted if self.added is None else _later(predicted, self.added), operator

    @staticmethod
    def aligned(problems: list[Any]) -> tuple[list["LayeredProblem"], list[np.ndarray], int] | None:
        """Pad `problems` to one shape, for `stack`, or return None if that cannot be done.

        Also return the new place of each entry of their states, and the new length of those.
        """
        if not can_be_alike([one.data for one in problems]):
            return None
        forwards = padded_forwards([one.data for one in problems])
        frame, size = forwards[0].frame, len(forwards[0].survey.receivers)
        places = [moved_state(one.data.frame, frame) for one in problems]
        orders: list = [
            one.order and replace(one.order, columns=place[one.order.columns].astype(np.int32))
            for one, place in zip(problems, places, strict=True)
        ]
        if known := next(filter(None, orders), None):
            orders = padded_alike([one or jax.tree.map(np.zeros_like, known) for one in orders])
        added = [pad(np.zeros(0) if one.added is None else one.added, size) for one in problems]
        padded = [LayeredProblem(*parts) for parts in zip(forwards, orders, added, strict=True)]
        return padded, places, len(moved_state(frame, frame))

    def admissible(self, state: State) -> State:
        return state if self.order is None else self.order.restore(state)


def layered_problem(
    model: LayeredModel, picks: Picks, settings: CommonSettings, refinements: int
) -> tuple[LayeredProblem, Frame, Observations]:
    """Lay out the picks for the rough times of an inversion's steps, with any boreholes."""

    def lay_out(model: LayeredModel, picks: Picks) -> Forward:
        survey = plan(
            model,
            picks,
            two_point=settings.two_point,
            rough=_LATENESS * np.median(picks.error / picks.time),
            motion=Motion(
                interfaces=not all(curve.fixed.all() for curve in model.interfaces[1:-1])
            ),
            refinements=refinements,
            solver=settings.forward,
        )
        return Forward.of(model, survey)

    observed, error, added, boreholes, picked = picks.time, picks.error, None, None, None
    if isinstance(picks, CorrectedPicks):
        observed, added, boreholes = picks.observed, picks.added, picks.boreholes
    parts: list[tuple[Any, np.ndarray]] = [*wave_parts(model, picks, lay_out)]
    data, size = parts[0][0].forward, parts[0][0].size
    frame = data.frame
    if boreholes is not None:
        rows, (values, errors) = len(picks) + np.arange(len(boreholes)), observations(boreholes)
        parts.append((BoreholeData.of(boreholes, model, frame), rows))
        observed, error = np.r_[observed, values], np.r_[error, errors]
        picked = np.arange(len(observed)) < len(picks)
    if boreholes is not None or model.node_vp_vs is not None:
        data = Joint.of(parts, size := bucket(len(observed), 2048))
    ends = (picks.sources, picks.receivers) if settings.statics else ()
    problem = LayeredProblem(
        data, Order.of(model, frame), added if added is None else pad(added, size)
    )
    return problem, frame, Observations(observed, error, size, ends, picked, picked)


def final_survey(model: LayeredModel, picks: Picks, settings: CommonSettings) -> Survey:
    """Lay out the picks for the times that a result reports."""
    return plan(model, picks, two_point=settings.two_point, solver=settings.forward)


def first_rows(operator: Any) -> Rows:
    """Return the derivatives of the P times among those of a `LayeredProblem`."""
    return operator if isinstance(operator, Rows) else operator.parts[0].outer
