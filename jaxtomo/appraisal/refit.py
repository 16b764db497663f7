"""Inverting again on the last stage's mesh, with the programs that the run has compiled."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.inverse.gauss_newton import Search, first_damping, minimise, start_iterate
from jaxtomo.inverse.inversion import BaseInversion
from jaxtomo.inverse.problem import Linearisation, Problem
from jaxtomo.inverse.result import BaseResult
from jaxtomo.runtime.sharding import replicate

Unknowns = Float[np.ndarray, " unknown"]


def inversion_of(result: BaseResult) -> BaseInversion:
    if result.inversion is None:
        raise InputError("This result has no `inversion` to appraise. Give one from `invert`.")
    return result.inversion


def begin(inversion: BaseInversion, start: Unknowns) -> Search:
    """At `start`, which is the prior mean as well."""
    start = np.asarray(_admissible(inversion.problem, replicate(start)))
    here = inversion.problem.linearise(start)
    objective = replace(inversion.objective, noise=float(inversion.objective.noise))
    misfit = misfits(inversion.problem, here)
    damping = first_damping(objective, float(np.mean(misfit**2)), len(misfit))
    arguments: Any = start, start, np.float64(damping)  # on the host, as the stages give them
    return Search(start_iterate(inversion.objective, *arguments), here)


def descend(inversion: BaseInversion, search: Search, iterations: int) -> Search:
    """Go on from `search` with up to `iterations` more steps."""
    return minimise(inversion.problem, inversion.objective, Search(*search[:2]), iterations)


def observing(
    inversion: BaseInversion, data: Float[np.ndarray, " datum"], rng: np.random.Generator | None
) -> BaseInversion:
    """With other `data`, of which the infinite are left out, and noise like that of the picks."""
    problem, known = inversion.problem, np.isfinite(data)
    if rng is not None:
        data = data + rng.normal(0, float(inversion.objective.noise) * np.asarray(problem.error))
    observed, used = replicate((np.where(known, data, 1.0), np.asarray(problem.used) & known))
    return replace(inversion, problem=replace(problem, observed=observed, used=used))


def misfits(problem: Problem, here: Linearisation) -> Float[np.ndarray, " modelled"]:
    """Residuals over the stated errors, for the data that are used and reached."""
    rows, residual = problem.residuals(here)
    return residual / np.asarray(problem.error)[rows]


def model_at(inversion: BaseInversion, unknowns: Any) -> Any:
    """The nearest valid model, with NumPy arrays."""
    unknowns = _admissible(inversion.problem, replicate(unknowns))
    return jax.device_get(_model(inversion, unknowns))


_admissible, _model = jax.jit(Problem.admissible), jax.jit(BaseInversion.model)
