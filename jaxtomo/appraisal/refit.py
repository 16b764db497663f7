"""Inverting again on the last stage's mesh, with the programs that the run has compiled."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxtomo.errors import InputError
from jaxtomo.inverse.driver import (
    MOST_FAILURES,
    MOST_IDLE,
    Iterate,
    attempt,
    first_damping,
    rebase,
)
from jaxtomo.inverse.inversion import Inversion
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.kernel import replicate
from jaxtomo.result import Result

Unknowns = Float[np.ndarray, " unknown"]


class Point(NamedTuple):
    """Where a search stands."""

    at: Iterate
    here: Linearisation


def inversion_of(result: Result) -> Inversion:
    if result.inversion is None:
        raise InputError("This result has no `inversion` to appraise. Give one from `invert`.")
    return result.inversion


def begin(inversion: Inversion, start: Unknowns) -> Point:
    """At `start`, which is the prior mean as well."""
    start = np.asarray(_admissible(inversion.problem, replicate(start)))
    here = inversion.problem.linearise(start)
    objective = replace(inversion.objective, noise=float(inversion.objective.noise))
    misfit = misfits(inversion.problem, here)
    damping = first_damping(objective, float(np.mean(misfit**2)), len(misfit))
    arguments: Any = start, start, np.float64(damping)  # on the host, as the stages give them
    return Point(rebase(inversion.objective, *arguments), here)


def descend(inversion: Inversion, point: Point, iterations: int) -> Point:
    """Take the driver's steps until they gain next to nothing."""
    (at, here), steps, failures, idle = point, 0, 0, 0
    while steps < iterations and failures < MOST_FAILURES and idle < MOST_IDLE:
        at, here, verdict = attempt(inversion.problem, inversion.objective, at, here)
        steps += int(verdict.accepted)
        failures = 0 if verdict.accepted else failures + 1
        idle = idle + 1 if verdict.negligible else 0
    return Point(at, here)


def observing(
    inversion: Inversion, data: Float[np.ndarray, " datum"], rng: np.random.Generator | None
) -> Inversion:
    """With other `data`, of which the infinite are left out, and noise like that of the picks."""
    problem, known = inversion.problem, np.isfinite(data)
    if rng is not None:
        data = data + rng.normal(0, float(inversion.objective.noise) * np.asarray(problem.error))
    observed, used = replicate((np.where(known, data, 1.0), np.asarray(problem.used) & known))
    return replace(inversion, problem=replace(problem, observed=observed, used=used))


def misfits(problem: Problem, here: Linearisation) -> Float[np.ndarray, " modelled"]:
    """Residuals over the stated errors, for the data that are used and reached."""
    predicted = np.asarray(here.predicted, float)
    rows = np.asarray(problem.used) & np.isfinite(predicted)
    return (np.asarray(problem.observed) - predicted)[rows] / np.asarray(problem.error)[rows]


def model_at(inversion: Inversion, unknowns: Any) -> Any:
    """The nearest valid model, with NumPy arrays."""
    unknowns = _admissible(inversion.problem, replicate(unknowns))
    return jax.device_get(_model(inversion, unknowns))


_admissible, _model = jax.jit(Problem.admissible), jax.jit(Inversion.model)
