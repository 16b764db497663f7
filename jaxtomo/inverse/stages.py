"""Running the driver through its stages, with a prior chosen for each."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.sparse import csc_array

from jaxtomo.errors import InputError
from jaxtomo.inverse.driver import (
    MOST_FAILURES,
    MOST_IDLE,
    Iterate,
    Objective,
    attempt,
    first_damping,
    rebase,
)
from jaxtomo.inverse.evidence import Choice, choose_prior
from jaxtomo.inverse.field import Field
from jaxtomo.inverse.parametrise import Parametrisation
from jaxtomo.inverse.prior import Prior, build_prior
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.kernel import replicate
from jaxtomo.methods import Setup
from jaxtomo.programs import rehearse
from jaxtomo.settings import Stage

_log = logging.getLogger("jaxtomo")

SAMPLE = 1280
"""The prior is chosen on at most this many picks."""

_ROBUST_THRESHOLD = 3.0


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


@dataclass(frozen=True)
class Progress:
    """How far a run has got. All else follows from this and the `Setup`.

    Attributes:
        points: The arrays of the last `Iterate` of each stage that has begun.
        failures, idle: How many of the last steps in a row failed, or gained next to nothing.
    """

    history: tuple[Iteration, ...] = ()
    priors: tuple[StagePrior, ...] = ()
    points: tuple[tuple[np.ndarray, ...], ...] = ()
    failures: int = 0
    idle: int = 0
    finished: bool = False

    def stage_goes_on(self, stage: Stage) -> bool:
        fit = self.history[-1]
        unmet = fit.number < stage.iterations and fit.chi2 > (stage.target or 0)
        return unmet and self.failures < MOST_FAILURES and self.idle < MOST_IDLE


class Outcome(NamedTuple):
    """The fitted model, the way there, and the last stage."""

    model: Any
    progress: Progress
    parametrisation: Parametrisation
    objective: Objective
    mean: Float[np.ndarray, " unknown"]
    unknowns: Float[np.ndarray, " unknown"]
    here: Linearisation | None
    """At `unknowns`, unless it is too large to keep."""


def run_stages(
    setup: Setup,
    report: Callable[[Iteration], None] = lambda _: None,
    keep: Callable[[Progress], None] = lambda _: None,
    done: Progress | None = None,
) -> Outcome:
    """Invert from the start, which is also the first prior mean.

    `keep` is given the progress after each step. What is `done` already is not done again.
    """
    parametrisation, settings, done = setup.parametrisation, setup.settings, done or Progress()
    stages = settings.stages or (Stage(),)
    model = mean = parametrisation.start
    threshold = _ROBUST_THRESHOLD if settings.norm == "robust" else math.inf
    floor = None if settings.noise else setup.least_noise
    rehearse(partial(parametrisation.rehearse, stages[0]))
    here = parametrisation.problem.linearise(parametrisation.unknowns(model))
    choice = damping = last = None
    for fit in done.history:
        report(fit)

    for number, stage in enumerate(stages, 1):
        previous, begun = parametrisation, number <= len(done.points)
        if number > 1 or stage.refine:
            parametrisation, model, mean = previous.advance(stage, model, mean, here)
        mean = model if stage.recentre else mean
        problem = parametrisation.problem
        unknowns, centre = parametrisation.unknowns(model), parametrisation.unknowns(mean)
        if parametrisation is not previous:
            here = problem.linearise(unknowns)
        count = int(parametrisation.free.sum()) + sum(map(len, parametrisation.delays))
        fit = _measure(problem, here, number, 0, count)
        if not begun:
            report(fit)

        prior = parametrisation.prior(stage, model, here)
        guess = Choice(prior if isinstance(prior, list) else [], settings.noise or 1.0)
        if not isinstance(prior, list):
            noise, deviations = prior.chosen()
            named = [Field(n, np.zeros(0, int), np.zeros((0, 0)), d) for n, d in deviations.items()]
            choice = Choice(named, noise or guess.noise)
        elif begun:
            choice = _restore(guess, done.priors[number - 1])
        else:
            start = guess if choice is None else _carry_over(guess, choice, stage.recentre)
            choice = _choose(guess, start, problem, here, unknowns - centre, threshold, floor)
        prior = build_prior(choice.fields, len(unknowns)) if isinstance(prior, list) else prior
        objective = Objective(prior, *np.array([choice.noise, threshold, stage.weight]))
        damping = _damping(objective, stage, fit, damping)
        objective = replicate(objective)

        if begun:
            at = replicate(Iterate._make(done.points[number - 1]))
            here = problem.linearise(at.unknowns)
        else:
            at = rebase(objective, unknowns, centre, np.float64(damping))
            points = (*done.points, tuple(jax.device_get(at)))
            done = Progress((*done.history, fit), (*done.priors, _record(choice)), points)
            keep(done)
        while number == len(done.points) and done.stage_goes_on(stage):
            at, here, verdict = attempt(problem, objective, at, here)
            _log.debug("%s", verdict)
            done = replace(
                done,
                points=(*done.points[:-1], tuple(jax.device_get(at))),
                failures=0 if verdict.accepted else done.failures + 1,
                idle=done.idle + 1 if verdict.negligible else 0,
            )
            if verdict.accepted:
                fit = _measure(problem, here, number, done.history[-1].number + 1, count)
                done = replace(done, history=(*done.history, fit))
            keep(done)
            if verdict.accepted:
                report(fit)
        unknowns, damping = np.asarray(at.unknowns), float(at.damping)
        model, last = parametrisation.model(unknowns), (objective, centre, unknowns)
    assert last is not None
    keep(done := replace(done, finished=True))
    small = sum(leaf.nbytes for leaf in jax.tree.leaves(here)) < 2**27
    return Outcome(model, done, parametrisation, *last, here if small else None)


def _damping(objective: Objective, stage: Stage, fit: Iteration, earlier: float | None) -> float:
    """At the start of a stage."""
    damping = float(first_damping(objective, fit.chi2, fit.modelled, earlier))
    if earlier is None and stage.broad and isinstance(objective.prior, Prior):
        # Many picks would drive the first steps far beyond where the rays stay as they are.
        return max(damping, fit.chi2 / float(objective.noise) ** 2 * fit.modelled / SAMPLE)
    return damping


def _restore(guess: Choice, prior: StagePrior) -> Choice:
    """The inverse of `_record`."""
    fields = [
        replace(
            field, deviation=prior.deviation[field.name], ranges=prior.ranges.get(field.name, ())
        )
        for field in guess.fields
    ]
    return Choice(fields, prior.noise)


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
    if problem.timed is not None:
        residual = residual[np.asarray(problem.timed)[rows]]
    return Iteration(
        stage, number, float(chi2), float(np.sqrt(np.mean(residual**2))), len(residual), unknowns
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
    # A blunder would pass for noise, even with the weight that the robust norm leaves it, so here
    # it gets still less. The last noise level is no yardstick: blunders may have raised it.
    usual = max(least_noise or start.noise, 1.48 * np.median(size))
    error = error * np.maximum(1, size / (threshold * usual)) ** 2
    matrix = csc_array(here.jacobian.sparse(rows, 1 / error))
    return choose_prior(
        guess, start, matrix, residual / error + matrix @ offset, least_noise=least_noise
    )


def _carry_over(guess: Choice, earlier: Choice, recentred: bool) -> Choice:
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
