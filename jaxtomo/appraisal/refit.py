"""Further inversions on the last stage's mesh, which reuse the programs that the run compiled."""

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
    """Return the result's `inversion`, or raise if it has none."""
    if result.inversion is None:
        raise InputError("This result has no `inversion` to appraise. Give one from `invert`.")
    return result.inversion


def start_search(inversion: BaseInversion, start: Unknowns) -> Search:
    """Begin a search at `start`, which becomes the prior mean as well."""
    start = np.asarray(_admissible(inversion.problem, replicate(start)))
    here = inversion.problem.linearise(start)
    objective = replace(inversion.objective, noise=float(inversion.objective.noise))
    misfit = misfits(inversion.problem, here)
    damping = first_damping(objective, float(np.mean(misfit**2)), len(misfit))
    arguments: Any = start, start, np.float64(damping)  # NumPy, as in `run_stages`
    return Search(start_iterate(inversion.objective, *arguments), here)


def run_search(inversion: BaseInversion, search: Search, iterations: int) -> Search:
    """Continue `search` for up to `iterations` more steps."""
    return minimise(inversion.problem, inversion.objective, Search(*search[:2]), iterations)


def with_data(
    inversion: BaseInversion, data: Float[np.ndarray, " datum"], rng: np.random.Generator | None
) -> BaseInversion:
    """Return `inversion` with other `data`, of which those that are not finite are left out.

    If `rng` is given, it adds noise as large as that of the picks.
    """
    problem, known = inversion.problem, np.isfinite(data)
    if rng is not None:
        data = data + rng.normal(0, problem.true_error(float(inversion.objective.noise)))
    observed, used = replicate((np.where(known, data, 1.0), np.asarray(problem.used) & known))
    return replace(inversion, problem=replace(problem, observed=observed, used=used))


def misfits(problem: Problem, here: Linearisation) -> Float[np.ndarray, " modelled"]:
    """Return the residuals divided by the stated errors, for the data that are used and reached."""
    rows, residual = problem.residuals(here)
    return residual / np.asarray(problem.error)[rows]


def model_at(inversion: BaseInversion, unknowns: Any) -> Any:
    """Return the valid model nearest to `unknowns`, with NumPy arrays."""
    unknowns = _admissible(inversion.problem, replicate(unknowns))
    return jax.device_get(_model(inversion, unknowns))


_admissible, _model = jax.jit(Problem.admissible), jax.jit(BaseInversion.model)
