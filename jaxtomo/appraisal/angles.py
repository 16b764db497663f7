"""The test for anisotropy in the residuals of an isotropic model.

An inversion hides much of it in false structure. So the test asks what the best ratio would be if
the model were free to change with it, as its prior allows.
"""

from collections.abc import Iterator
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.gauss_newton import Iterate, Objective, solve_step
from jaxtomo.inverse.problem import Data, Linearisation, Problem
from jaxtomo.inverse.result import BaseResult
from jaxtomo.methods import method_named
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

_LEAST_SPREAD = 0.05
"""The squared sine of the picks' dip must have this deviation. On the surface it has next to none."""
_SIGNIFICANT, _LEAST_RATIO = 4.0, 0.02
"""The ratio is reported if it differs from 1 by so many deviations, and by at least this much."""


def anisotropy_in_residuals(result: BaseResult) -> Iterator[str]:
    """Warn if the residuals of direct waves vary with their angle from the vertical."""
    picks, inversion = result.picks, result.inversion
    able = method_named(result.model.method).solves_anisotropy and isinstance(picks, Picks)
    if not able or inversion is None or result.model.anisotropy is not None:
        return
    direct = np.isin(rename_phases(picks, result.settings.phases).phase, ("first", ""))
    modelled = direct & np.isfinite(result.residual)
    steep = ((picks.receivers - picks.sources)[:, -1] / np.maximum(picks.distance, 1e-30)) ** 2
    if not modelled.any() or steep[modelled].std() < _LEAST_SPREAD:
        return
    # This is the derivative of a straight ray's time by the ratio, where that is 1.
    slope = np.append(np.where(modelled, steep * result.predicted, 0), 0)[
        np.asarray(inversion.rows)
    ]
    here = result._linearised or inversion.problem.linearise(inversion.fitted)
    known = inversion.problem, inversion.objective, here, inversion.fitted, inversion.mean
    score, information = map(float, _score(*known, replicate(slope)))
    excess = score / max(information, 1e-30)
    if abs(score) > _SIGNIFICANT * np.sqrt(abs(information)) and abs(excess) > _LEAST_RATIO:
        yield (
            f"The residuals vary with the angle of the rays, as if horizontal velocity were "
            f"{'higher' if excess > 0 else 'lower'} than vertical, by {100 * abs(excess):.0f} % or "
            "more. An isotropic model turns that into false structure, even if it fits well. Try "
            "--anisotropy, and check the positions of the sensors in the holes."
        )


@program
def _score(
    problem: Problem,
    objective: Objective,
    here: Linearisation,
    fitted: Array,
    mean: Array,
    slope: Data,
) -> tuple[Array, Array]:
    """Return the slope and the curvature of the log evidence, by the ratio.

    The model first takes up all that it can of `slope`, and only the rest is evidence.
    """
    residual, weight, _ = objective.misfit(problem, here.predicted)
    zeros, strength = jnp.zeros_like(mean), jnp.asarray(objective.weight, float)
    asked = replace(problem, observed=jnp.where(weight > 0, here.predicted + slope, 0))
    plain = replace(objective, threshold=jnp.array(jnp.inf))
    at = Iterate(zeros, zeros, zeros, jnp.zeros(()), strength)
    step, dual, _ = solve_step(replace(asked, used=weight > 0), plain, at, here, 1e-4)[0]
    rest = slope - here.jacobian.mv(step)
    score = (weight * rest) @ residual - strength * dual @ (fitted - mean)
    return score, weight @ rest**2 + strength * step @ dual
