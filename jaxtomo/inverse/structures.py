"""Choosing among structures of the ground, such as numbers of layers, by their evidence.

Structures that differ greatly often fit the picks equally well. The evidence, or marginal
likelihood, also counts how much freedom each needed for that fit.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float
from scipy.sparse import csc_array
from scipy.special import softmax

from jaxtomo.core.settings import CommonSettings, Stage, robust_threshold
from jaxtomo.inverse.evidence import SAMPLE, Sample
from jaxtomo.inverse.priors.likelihood import log_evidence
from jaxtomo.inverse.result import BaseResult, Structure
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Iteration, Outcome
from jaxtomo.runtime.threads import side_by_side

Run = tuple[Setup, Outcome]
_Result = TypeVar("_Result", bound=BaseResult)

_ERROR = 0.2
"""The error of a log evidence, over the root of the number of picks: it changes by about this much
with the start. No prior describes real ground, and the evidence is linearised, so its plain ratios
would be far too decisive. They are divided by this error before they become probabilities."""
_UNSETTLED = 1 / 3
"""A further error, as a share of the gain that an undamped step from the final model promises. On
field lines, rounding alone changes a log evidence by about this much."""
_STALLED = 1.1
"""A run has stalled if its chi2 is over this many times both its noise's and the best run's."""
_HOPELESS = 20 * _ERROR
"""A misfit is hopeless if it alone costs this much log evidence, over the root of the picks."""
_LEAST_PROBABILITY = 0.01
"""A structure that is less probable than this adds nothing to the uncertainty."""


class Candidate(NamedTuple):
    """A structure to try.

    Attributes:
        name: Its name in reports, such as "two layers".
        set_up: A function that prepares its inversion.
        settings: The completed settings, from which the same candidates would be made again.
        handicap: What is subtracted from the log evidence, given the finished run, the error
            of a log evidence, and the lead in it over each candidate, by name. It is infinite
            for a model that has lost its structure.
    """

    name: str
    set_up: Callable[[], Setup]
    settings: CommonSettings | None = None
    handicap: Callable[[Outcome, float, dict[str, float]], float] = lambda *_: 0.0


def run_all(runs: Sequence[Callable[..., Run]], report: Callable[[Iteration], None]) -> list[Run]:
    """Call each of `runs` with the arguments `report` and `hopeless` of `run_stages`.

    They may run side by side. A structure is compared only with the earlier ones as they were at
    the same point, so the results do not depend on which run is ahead.
    """
    misfits: list[Future[float]] = [Future() for _ in runs]

    def run(number: int, send: Callable[[Iteration], None]) -> Run:
        def hopeless(fit: Iteration) -> bool:
            misfits[number].set_result(fit.chi2)
            return is_hopeless(fit, [misfit.result() for misfit in misfits[:number]])

        try:
            return runs[number](report=send, hopeless=hopeless)
        finally:
            if not misfits[number].done():
                misfits[number].set_result(np.inf)

    return side_by_side([partial(run, number) for number in range(len(runs))], report)


def is_hopeless(fit: Iteration, earlier: Sequence[float]) -> bool:
    """Say whether a structure fits so much worse than an `earlier` chi2 that it cannot win."""
    best, count = min(earlier, default=np.inf), min(fit.modelled, SAMPLE)
    return count / 2 * np.log(fit.chi2 / (_STALLED * best) + 1e-30) > _HOPELESS * np.sqrt(count)


def rank(
    candidates: Sequence[Candidate],
    runs: Sequence[Run],
    result_of: Callable[[int], _Result],
) -> tuple[_Result, tuple[Structure, ...]]:
    """Return the result of the most probable candidate, and all of them from that one down."""
    logs, shares, order = _compare(candidates, runs)
    kept = order[:2] + [number for number in order[2:] if shares[number] > _LEAST_PROBABILITY]
    results = side_by_side([lambda _, number=number: result_of(number) for number in kept])
    others = dict(zip(kept[1:], results[1:], strict=True))
    return results[0], tuple(
        Structure(
            candidates[number].name,
            logs[number] - logs[order[0]],
            float(shares[number]),
            runs[number][1].progress.history[-1].chi2,
            others.get(number),
        )
        for number in order
    )


def _compare(
    candidates: Sequence[Candidate], runs: Sequence[Run]
) -> tuple[list[float], Float[np.ndarray, " structure"], list[int]]:
    """Return the log evidences, the probabilities, and the order from the most probable down."""
    # A linearisation that was too large to keep is computed once, and is freed on return.
    runs = [(setup, outcome._replace(here=outcome.linearisation())) for setup, outcome in runs]
    logs, picks = log_evidences(runs)
    error = max(1.0, _ERROR * np.sqrt(picks))
    scores = np.array(logs)
    for number, (one, (_, outcome)) in enumerate(zip(candidates, runs, strict=True)):
        leads = {other.name: logs[number] - logs[n] for n, other in enumerate(candidates)}
        scores[number] -= one.handicap(outcome, error, leads)
    if np.isinf(scores).all():  # Every model has lost its structure, but one must be returned.
        scores = np.array(logs)
    best = runs[int(np.argmax(scores))][1]
    own = np.array([_unsettled_error(outcome, best, picks) for _, outcome in runs])
    shares = probabilities(scores, error, own)
    return logs, shares, np.lexsort((-scores, -shares)).tolist()


def probabilities(
    scores: Float[np.ndarray, " structure"], error: float, own: Float[np.ndarray, " structure"]
) -> Float[np.ndarray, " structure"]:
    """Turn log evidences into probabilities. All share `error`, and each has its `own` too.

    Each is compared with the best, which therefore stays the most probable.
    """
    best = np.argmax(scores)
    return softmax((scores - scores[best]) / np.sqrt(error**2 + own[best] ** 2 + own**2))


def _unsettled_error(outcome: Outcome, best: Outcome, picks: int) -> float:
    """Return the error in a log evidence on so many `picks`, from a search that did not settle.

    Where paths switch branches, a search ends short of the least cost that its linearisation
    promises, at a point that rounding decides. A run that is hopeless beside the `best` gets no
    benefit of this doubt.
    """
    fit = outcome.progress.history[-1]
    if is_hopeless(fit, [best.progress.history[-1].chi2]):
        return 0.0
    return _UNSETTLED * outcome.left * picks / fit.modelled


def log_evidences(runs: Sequence[Run]) -> tuple[list[float], int]:
    """Return the log evidence of each finished run, and the number of picks that it rests on.

    Each is linearised about its own model. All use the same picks, with the same errors.
    """
    heres, samples = [], []
    level = min(outcome.progress.priors[-1].noise for _, outcome in runs)
    for setup, outcome in runs:
        problem = outcome.parametrisation.problem
        heres.append(outcome.linearisation())
        limits = len(problem.used), robust_threshold(setup.settings), setup.least_noise, level
        samples.append(Sample.of(problem, heres[-1], *limits))
    rows = reduce(np.intersect1d, (sample.rows for sample in samples))
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:SAMPLE])
    samples = [Sample(*(a[np.isin(one.rows, rows)] for a in one)) for one in samples]
    # Under the robust norm, a pick is a blunder only if no structure explains it.
    error = np.min([sample.error for sample in samples], axis=0)
    found, least = [], min(np.mean((sample.residual / error) ** 2) for sample in samples)
    for (setup, outcome), here, sample in zip(runs, heres, samples, strict=True):
        matrix = csc_array(here.jacobian.sparse(rows, 1 / error))
        data = sample.residual / error + matrix @ (outcome.unknowns - outcome.mean)
        choices = outcome.choices((setup.settings.stages or (Stage(),))[-1])
        # Linearising credits a run that has stalled with a fit that it never reached.
        misfit = np.mean((sample.residual / error) ** 2) / max(choices[1].noise ** 2, least)
        shortfall = len(rows) / 2 * max(misfit - _STALLED, 0)
        found.append(log_evidence(*choices, matrix, data) - float(shortfall))
    return found, len(rows)
