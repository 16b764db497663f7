"""Running the driver through its stages, with a prior chosen for each."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Float
from scipy.sparse import csc_array

from jaxtomo.errors import InputError
from jaxtomo.inverse.driver import Objective, attempt, rebase
from jaxtomo.inverse.evidence import Choice, choose_prior
from jaxtomo.inverse.field import Field
from jaxtomo.inverse.prior import build_prior
from jaxtomo.inverse.problem import Jacobian, Linearisation, Problem
from jaxtomo.kernel import pad, replicate
from jaxtomo.settings import Settings, Stage

_log = logging.getLogger("jaxtomo")

SAMPLE = 1280
"""The prior is chosen on at most this many picks."""

_ROBUST_THRESHOLD = 3.0
_MOST_FAILURES = 3


class Parametrisation(Protocol):
    """A method's model, at one resolution, as unknowns."""

    problem: Problem

    def unknowns(self, model: Any) -> Float[np.ndarray, " unknown"]: ...

    def model(self, unknowns: Float[np.ndarray, " unknown"]) -> Any: ...

    def fields(self, stage: Stage, model: Any) -> list[Field]:
        """The prior as far as it is set, and first guesses for the rest."""
        ...

    def advance(
        self, stage: Stage, model: Any, mean: Any, here: Linearisation
    ) -> tuple["Parametrisation", Any, Any]:
        """The parametrisation for `stage`, which may be this one, and both models in it."""
        ...


@dataclass(frozen=True)
class Iteration:
    """The fit after one step, or, as number 0, at the start of a stage."""

    stage: int
    number: int
    chi2: float
    rms: float
    modelled: int
    unknowns: int


@dataclass(frozen=True)
class StagePrior:
    """The prior of one stage, as it was set or chosen.

    Attributes:
        noise: The factor by which the true errors were taken to exceed the stated ones.
        deviation, ranges: By the name of each layer, interface and set of statics.
    """

    noise: float
    deviation: dict[str, float]
    ranges: dict[str, tuple[float, ...]]


class Outcome(NamedTuple):
    model: Any
    history: tuple[Iteration, ...]
    priors: tuple[StagePrior, ...]


def run_stages(
    parametrisation: Parametrisation,
    model: Any,
    stages: Sequence[Stage],
    settings: Settings,
    least_noise: float,
    report: Callable[[Iteration], None],
) -> Outcome:
    """Invert from `model`, which is also the first prior mean.

    A noise level that is chosen from the picks is at least `least_noise`.
    """
    mean, history, priors, damping = model, [], [], None
    threshold = _ROBUST_THRESHOLD if settings.norm == "robust" else math.inf
    floor = None if settings.noise else least_noise
    here = parametrisation.problem.linearise(parametrisation.unknowns(model))

    def record(fit: Iteration) -> None:
        history.append(fit)
        report(fit)

    for number, stage in enumerate(stages, 1):
        previous = parametrisation
        if number > 1 or stage.refine:
            parametrisation, model, mean = previous.advance(stage, model, mean, here)
        mean = model if stage.recentre else mean
        problem = parametrisation.problem
        unknowns, centre = parametrisation.unknowns(model), parametrisation.unknowns(mean)
        if parametrisation is not previous:
            here = problem.linearise(unknowns)
        guess = Choice(parametrisation.fields(stage, model), settings.noise or 1.0)
        count = sum(len(field.index) for field in guess.fields)
        record(_measure(problem, here, number, 0, count))

        start = _resume(guess, priors[-1], stage.recentre) if priors else guess
        priors.append(_choose(guess, start, problem, here, unknowns - centre, threshold, floor))
        fields, noise = priors[-1]
        objective = Objective(
            *replicate((build_prior(fields, len(unknowns)), *np.array([noise, threshold])))
        )
        damping = _first_damping(history[-1], noise, damping)
        at = rebase(objective.prior, unknowns, centre, np.float64(damping))

        failures = idle = 0
        while history[-1].number < stage.iterations and failures < _MOST_FAILURES and idle < 2:
            at, here, verdict = attempt(problem, objective, at, here)
            _log.debug("%s", verdict)
            idle = idle + 1 if verdict.negligible else 0
            failures = 0 if verdict.accepted else failures + 1
            if verdict.accepted:
                record(_measure(problem, here, number, history[-1].number + 1, count))
        model, damping = parametrisation.model(np.asarray(at.unknowns)), float(at.damping)
    return Outcome(model, tuple(history), tuple(map(_record, priors)))


def _first_damping(fit: Iteration, noise: float, earlier: float | None) -> float:
    """At first as if the errors were as large as the residuals; later what is left of that.

    Damping is a multiple of the prior, which millions of picks outweigh by that much more.
    """
    crowd = 1 + max(fit.modelled - 150_000, 0) / 50_000
    return crowd * fit.chi2 / noise**2 if earlier is None else min(earlier, 30 * crowd)


def _record(choice: Choice) -> StagePrior:
    deviations = {field.name: field.deviation for field in choice.fields}
    return StagePrior(
        choice.noise, deviations, {f.name: f.ranges for f in choice.fields if f.ranges}
    )


def _residuals(problem: Problem, here: Linearisation) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are used and reached, and their residuals."""
    predicted = np.asarray(here.predicted, float)
    rows = np.flatnonzero(np.asarray(problem.used) & np.isfinite(predicted))
    if not len(rows):
        raise InputError(
            "No pick can be modelled in the starting model. Check that the phases name its layers, "
            "and that it is in the same units as the picks."
        )
    return rows, np.asarray(problem.observed)[rows] - predicted[rows]


def _measure(
    problem: Problem, here: Linearisation, stage: int, number: int, unknowns: int
) -> Iteration:
    rows, residual = _residuals(problem, here)
    chi2 = np.mean((residual / np.asarray(problem.error)[rows]) ** 2)
    return Iteration(
        stage, number, float(chi2), float(np.sqrt(np.mean(residual**2))), len(rows), unknowns
    )


def _choose(
    guess: Choice,
    start: Choice,
    problem: Problem,
    here: Linearisation,
    offset: Float[np.ndarray, " unknown"],
    threshold: float,
    least_noise: float | None,
) -> Choice:
    """The prior and noise level that the picks favour, where the settings leave them open."""
    if not (least_noise or any(any(field.chosen) for field in start.fields)):
        return start
    rows, residual = _residuals(problem, here)
    sample = np.sort(np.random.default_rng(0).permutation(len(rows))[:SAMPLE])
    rows, residual = rows[sample], residual[sample]
    error = np.asarray(problem.error)[rows]
    size = np.abs(residual) / error
    # A blunder would pass for noise, so it gets the larger error that the robust norm gives it.
    error = error * np.maximum(1, size / (threshold * max(start.noise, 1.48 * np.median(size))))
    columns, values = (
        np.asarray(a)[: len(rows)] for a in _entries(here.jacobian, pad(rows, SAMPLE))
    )
    row, entry = np.nonzero(values)
    matrix = csc_array(
        (values[row, entry] / error[row], (row, columns[row, entry])), (len(rows), len(offset))
    )
    return choose_prior(
        guess, start, matrix, residual / error + matrix @ offset, least_noise=least_noise
    )


def _resume(guess: Choice, earlier: Choice, recentred: bool) -> Choice:
    """`guess`, with what is to be chosen taken from an earlier stage.

    About a mean that was fitted to the same picks, the likelihood would make every deviation
    vanish and stall the stage. So a `recentred` stage keeps them.
    """
    known, fields = {field.name: field for field in earlier.fields}, []
    for field in guess.fields:
        now, then = ((one.deviation, *one.ranges) for one in (field, known.get(field.name, field)))
        deviation, *ranges = np.where(field.chosen, then, now).tolist()
        chosen = (field.chosen[0] and not recentred, *field.chosen[1:])
        fields.append(replace(field, deviation=deviation, ranges=tuple(ranges), chosen=chosen))
    return Choice(fields, earlier.noise)


_entries = jax.jit(Jacobian.entries)
