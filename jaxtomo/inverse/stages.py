"""Running the Gauss-Newton loop through the stages of an inversion, with a prior for each."""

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
from jaxtomo.inverse import gauss_newton
from jaxtomo.inverse.controls import Stop
from jaxtomo.inverse.evidence import SAMPLE, Sample
from jaxtomo.inverse.gauss_newton import Iterate, Objective, Search
from jaxtomo.inverse.parametrise import Parametrisation
from jaxtomo.inverse.priors.likelihood import Choice, choose_fields
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.priors.prior import Prior, build_prior
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.inverse.setup import Setup
from jaxtomo.runtime.programs import precompile
from jaxtomo.runtime.sharding import replicate

_MOST_BYTES_RETURNED = 2**27


@dataclass(frozen=True)
class Iteration:
    """The fit after one step, or at the start of a stage.

    Attributes:
        stage: The stage, counted from 1.
        number: The step within the stage; 0 at its start.
        chi2: The mean squared residual over the stated error.
        rms: The rms residual, in seconds.
        modelled: The number of picks that have a prediction.
        unknowns: The number of free parameters and statics.
        structure: The name of the structure that is being tried, if layers are sought.
    """

    stage: int
    number: int
    chi2: float
    rms: float
    modelled: int
    unknowns: int
    structure: str = ""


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
    """The fitted model, the progress of the run, and the state of its last stage."""

    model: Any
    progress: Progress
    parametrisation: Parametrisation
    objective: Objective
    mean: Float[np.ndarray, " unknown"]
    unknowns: Float[np.ndarray, " unknown"]
    here: Linearisation | None
    """The linearisation at `unknowns`, unless it is too large to keep."""
    left: float
    """What an undamped step from there promises to gain."""
    stop: Stop

    def linearisation(self) -> Linearisation:
        """Return `here`, computed again if it was not kept."""
        return self.here or self.parametrisation.problem.linearise(self.unknowns)

    def choices(self, stage: Stage) -> tuple[Choice, Choice]:
        """Return the random fields of the last `stage`, as first guessed and as chosen."""
        fields = self.parametrisation.prior(stage, self.model, self.linearisation())
        assert not isinstance(fields, Penalty)
        guess = Choice(fields, 1.0)
        return guess, _restore(guess, self.progress.priors[-1])


def run_stages(
    setup: Setup,
    report: Callable[[Iteration], None] = lambda _: None,
    save: Callable[[Progress], None] = lambda _: None,
    earlier: Progress | None = None,
    hopeless: Callable[[Iteration], bool] = lambda _: False,
) -> Outcome:
    """Invert from the start, which is also the first prior mean.

    `report` is given each new fit, and `save` the progress after each step. The steps of an
    `earlier` run are not taken again. The last stage takes no steps if the fit before it is
    `hopeless`.
    """
    run = _Run(setup, report, save, earlier or Progress())
    for number, stage in enumerate(run.stages[:-1], 1):
        run.stage(number, stage)
    last, before = run.stages[-1], [fit for fit in run.done.history if fit.stage < len(run.stages)]
    if before and hopeless(before[-1]):
        last = replace(last, iterations=0)
    return run.stage(len(run.stages), last)


class _Run:
    """What one stage hands to the next."""

    def __init__(self, setup: Setup, report: Callable, save: Callable, done: Progress) -> None:
        self.setup, self.report, self.save, self.done = setup, report, save, done
        self.stages = setup.settings.stages or (Stage(),)
        self.parametrisation: Parametrisation = (first := setup.parametrisation)
        self.model: Any = first.start
        self.mean: Any = first.start
        self.damping: float | None = None
        if any(stage.iterations for stage in self.stages):
            precompile(partial(first.call_programs, self.stages[0]))
        self.here: Linearisation = first.problem.linearise(first.unknowns(first.start))
        for fit in done.history:
            report(fit)

    def stage(self, number: int, stage: Stage) -> Outcome:
        own, model, mean = self.parametrisation, self.model, self.mean
        if number > 1 or stage.refine:
            own, model, mean = own.advance(stage, model, mean, self.here)
        self.mean = model if stage.recentre else mean
        problem, unknowns, centre = own.problem, own.unknowns(model), own.unknowns(self.mean)
        if own is not self.parametrisation:
            if stage.refine:
                precompile(partial(own.call_programs, stage))
            self.parametrisation, self.here = own, problem.linearise(unknowns)
        count = int(own.free.sum()) + sum(map(len, own.delays))
        fit, begun = _measure(problem, self.here, number, 0, count), number <= len(self.done.points)
        if not begun:
            self.report(fit)

        prior, chosen = self._prior(number, stage, model, unknowns - centre)
        factors = chosen.noise, robust_threshold(self.setup.settings), stage.weight
        objective = Objective(prior, *np.array(factors))
        damping = _damping(objective, stage, self._without_blunders(fit, chosen), self.damping)
        objective = replicate(objective)
        if begun:
            at, self.here = _resumed(problem, self.done, fit)
        else:
            at, done = (
                gauss_newton.start_iterate(objective, unknowns, centre, np.float64(damping)),
                self.done,
            )
            points = (*done.points, tuple(jax.device_get(at)))
            self._record(Progress((*done.history, fit), (*done.priors, chosen), points))

        done, fit = self.done, self.done.history[-1]
        if number == len(done.points) and not done.finished and fit.chi2 > (stage.target or 0):
            # No name here holds the first linearisation, so that the first step frees its memory.
            at = gauss_newton.minimise(
                problem,
                objective,
                Search(at, self.here, fit.number, done.failures, done.idle),
                stage.iterations,
                partial(self._after_step, stage),
            ).at
        left, stop = 0.0, Stop.MOST_STEPS
        if number == len(self.stages):
            self._record(replace(self.done, finished=True))
            if any(one.iterations for one in self.stages):
                left, stop = self._verdict(objective, at, stage)
        unknowns, self.damping = np.asarray(at.unknowns), float(at.damping)
        self.model = own.model(unknowns)
        small = sum(leaf.nbytes for leaf in jax.tree.leaves(self.here)) < _MOST_BYTES_RETURNED
        here = self.here if small else None
        return Outcome(self.model, self.done, own, objective, centre, unknowns, here, left, stop)

    def _verdict(self, objective: Objective, at: Iterate, stage: Stage) -> tuple[float, Stop]:
        """Return what is left to gain after the last stage, and why it ended."""
        problem, fit = self.parametrisation.problem, self.done.history[-1]
        at = replicate(Iterate._make(jax.device_get(at))._replace(damping=np.float64(0)))
        left = float(gauss_newton.propose_step(problem, objective, at, self.here)[1])
        search = Search(at, self.here, fit.number, left=left)
        stop = Stop(int(gauss_newton.why_stopped(problem, objective, search, stage.iterations)))
        return left, Stop.CONVERGED if fit.chi2 <= (stage.target or 0) else stop

    def _prior(
        self, number: int, stage: Stage, model: Any, offset: np.ndarray
    ) -> tuple[Prior | Penalty, StagePrior]:
        """Return the stage's prior and its record. The picks choose what is not set."""
        settings, problem = self.setup.settings, self.parametrisation.problem
        prior, earlier = self.parametrisation.prior(stage, model, self.here), self.done.priors
        if isinstance(prior, Penalty):
            noise, deviations = prior.chosen()
            return prior, StagePrior(noise or settings.noise or 1.0, deviations, {})
        guess = Choice(prior, settings.noise or 1.0)
        least = None if settings.noise else self.setup.least_noise
        if number <= len(earlier):
            choice = _restore(guess, earlier[number - 1])
        else:
            choice = _carry_over(guess, earlier[-1], stage.recentre) if earlier else guess
            if least or any(any(field.chosen) for field in choice.fields):
                limits = SAMPLE, robust_threshold(settings), least or choice.noise, choice.noise
                rows, residual, error = Sample.of(problem, self.here, *limits)
                matrix = csc_array(self.here.jacobian.sparse(rows, 1 / error))
                data = residual / error + matrix @ offset
                choice = choose_fields(guess, choice, matrix, data, least_noise=least)
        deviations = {field.name: field.deviation for field in choice.fields}
        ranges = {field.name: field.ranges for field in choice.fields if field.ranges}
        return build_prior(choice.fields, len(offset)), StagePrior(choice.noise, deviations, ranges)

    def _without_blunders(self, fit: Iteration, prior: StagePrior) -> Iteration:
        """Return `fit` as the norm weighs it. One wild pick would otherwise damp every step."""
        problem, threshold = self.parametrisation.problem, robust_threshold(self.setup.settings)
        if math.isinf(threshold):
            return fit
        _, residual, error = Sample.of(problem, self.here, SAMPLE, threshold, prior.noise)
        return replace(fit, chi2=float(np.mean((residual / error) ** 2)))

    def _after_step(self, stage: Stage, search: Search) -> bool:
        """Record a step, and say whether the stage has met its target."""
        done, last, accepted = self.done, self.done.history[-1], not search.failures
        counts, self.here = (last.stage, int(search.steps), last.unknowns), search.here
        fit = _measure(self.parametrisation.problem, search.here, *counts)
        points = (*done.points[:-1], tuple(jax.device_get(search.at)))
        history = done.history + (fit,) * accepted
        self._record(Progress(history, done.priors, points, int(search.failures), int(search.idle)))
        if accepted:
            self.report(fit)
        return fit.chi2 <= (stage.target or 0)

    def _record(self, progress: Progress) -> None:
        self.done = progress
        self.save(progress)


def _resumed(problem: Problem, done: Progress, start: Iteration) -> tuple[Iterate, Linearisation]:
    """Return the last point of the stage that begins with `start`, if it still fits as recorded."""
    at = Iterate._make(done.points[start.stage - 1])
    then = next(fit for fit in reversed(done.history) if fit.stage == start.stage)
    if then.unknowns == start.unknowns and at.unknowns.shape == problem.unknowns.column.shape:
        here = problem.linearise((at := replicate(at)).unknowns)
        now = _measure(problem, here, 0, 0, 0)
        if math.isclose(now.chi2, then.chi2, rel_tol=0.1, abs_tol=0.05):
            return at, here
    raise InputError(
        "The checkpoint's model does not fit as it did. A file that the settings name may have "
        "changed. Start afresh (--force)."
    )


def _damping(objective: Objective, stage: Stage, fit: Iteration, earlier: float | None) -> float:
    """Return the damping at the start of a stage."""
    damping = float(gauss_newton.first_damping(objective, fit.chi2, fit.modelled, earlier))
    if earlier is None and stage.broad and isinstance(objective.prior, Prior):
        # Many picks would drive the first steps far beyond where the rays stay as they are.
        return max(damping, fit.chi2 / float(objective.noise) ** 2 * fit.modelled / SAMPLE)
    return damping


def _restore(guess: Choice, prior: StagePrior) -> Choice:
    """Return `guess` with the values that `prior` records."""
    fields = [
        replace(
            field, deviation=prior.deviation[field.name], ranges=prior.ranges.get(field.name, ())
        )
        if field.name in prior.deviation
        else field
        for field in guess.fields
    ]
    return Choice(fields, prior.noise)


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


def _carry_over(guess: Choice, earlier: StagePrior, recentred: bool) -> Choice:
    """Return `guess`, with the values that are to be chosen taken from an earlier stage.

    About a mean that was fitted to the same picks, the likelihood would make every deviation
    vanish and stall the stage. So a `recentred` stage does not choose them again.
    """
    fields = []
    for now, then in zip(guess.fields, _restore(guess, earlier).fields, strict=True):
        values = ((one.deviation, *one.ranges) for one in (then, now))
        deviation, *ranges = np.where(now.chosen, *values).tolist()
        chosen = (now.chosen[0] and not recentred, *now.chosen[1:])
        fields.append(replace(now, deviation=deviation, ranges=tuple(ranges), chosen=chosen))
    return Choice(fields, earlier.noise)
