"""Running the driver through its stages, with a prior chosen for each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.sparse import csc_array

from jaxtomo.core.errors import InputError
from jaxtomo.core.settings import Stage, robust_threshold
from jaxtomo.inverse.evidence import SAMPLE, Sample
from jaxtomo.inverse.gauss_newton import Iterate, Objective, Search, first_damping, minimise, rebase
from jaxtomo.inverse.parametrise import Parametrisation
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.likelihood import Choice, choose_fields
from jaxtomo.inverse.priors.prior import Prior, build_prior
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.inverse.setup import Setup
from jaxtomo.runtime.programs import precompile
from jaxtomo.runtime.sharding import replicate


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
    earlier: Progress | None = None,
) -> Outcome:
    """Invert from the start, which is also the first prior mean.

    `keep` is given the progress after each step. What an `earlier` run did is not done again.
    """
    parametrisation, settings, done = setup.parametrisation, setup.settings, earlier or Progress()
    stages = settings.stages or (Stage(),)
    model = mean = parametrisation.start
    threshold = robust_threshold(settings)
    floor = None if settings.noise else setup.least_noise
    precompile(partial(parametrisation.call_programs, stages[0]))
    here = parametrisation.problem.linearise(parametrisation.unknowns(model))
    choice = damping = last = None
    for fit in done.history:
        report(fit)

    def after_step(problem: Problem, stage: Stage, search: Search) -> bool:
        """Record a step, and say whether the stage has met its target."""
        nonlocal done
        fit, accepted = done.history[-1], not search.failures
        fit = _measure(problem, search.here, fit.stage, int(search.steps), fit.unknowns)
        points = (*done.points[:-1], tuple(jax.device_get(search.at)))
        history = done.history + (fit,) * accepted
        keep(done := Progress(history, done.priors, points, int(search.failures), int(search.idle)))
        if accepted:
            report(fit)
        return fit.chi2 <= (stage.target or 0)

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
            at, here = _resumed(problem, done, fit)
        else:
            at = rebase(objective, unknowns, centre, np.float64(damping))
            points = (*done.points, tuple(jax.device_get(at)))
            done = Progress((*done.history, fit), (*done.priors, _record(choice)), points)
            keep(done)
        fit = done.history[-1]
        if number == len(done.points) and not done.finished and fit.chi2 > (stage.target or 0):
            search = Search(at, here, fit.number, done.failures, done.idle)
            record = partial(after_step, problem, stage)
            at, here, *_ = minimise(problem, objective, search, stage.iterations, record)
        unknowns, damping = np.asarray(at.unknowns), float(at.damping)
        model, last = parametrisation.model(unknowns), (objective, centre, unknowns)
    assert last is not None
    keep(done := replace(done, finished=True))
    small = sum(leaf.nbytes for leaf in jax.tree.leaves(here)) < 2**27
    return Outcome(model, done, parametrisation, *last, here if small else None)


def _resumed(problem: Problem, done: Progress, start: Iteration) -> tuple[Iterate, Linearisation]:
    """Return the last point of the stage that begins with `start`, if it still fits as recorded."""
    at = Iterate._make(done.points[start.stage - 1])
    then = next(fit for fit in reversed(done.history) if fit.stage == start.stage)
    if then.unknowns == start.unknowns and at.unknowns.shape == problem.unknowns.column.shape:
        here = problem.linearise((at := replicate(at)).unknowns)
        if math.isclose(
            _measure(problem, here, 0, 0, 0).chi2, then.chi2, rel_tol=0.1, abs_tol=0.05
        ):
            return at, here
    raise InputError(
        "The checkpoint's model does not fit as it did. A file that the settings name may have "
        "changed. Start afresh (--force)."
    )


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


def _measure(
    problem: Problem, here: Linearisation, stage: int, number: int, unknowns: int
) -> Iteration:
    rows, residual = problem.residuals(here)
    if not len(rows):
        raise InputError(
            "No pick can be modelled in the starting model. Check that the phases name its layers, "
            "and that it is in the same units as the picks."
        )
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
    rows, residual, error = Sample.of(problem, here, SAMPLE, threshold, least_noise or start.noise)
    matrix = csc_array(here.jacobian.sparse(rows, 1 / error))
    return choose_fields(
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
