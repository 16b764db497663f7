"""The posterior under a penalty D. Its covariance is (H + DᵀD)⁻¹, with H as in `sensitivity`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import solve_triangular

from jaxtomo.appraisal.covariance import Block, blockwise, expand
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.problem import Data
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

DENSE = 2500
"""Up to this many free unknowns, the precision is factored. Beyond it the posterior is sampled."""

_MIN_SAMPLES, _MAX_SAMPLES, _ITERATIONS = 24, 256, 2000
"""The limits on the default number of samples, and the LSMR iterations that it aims to spend."""

_BATCH, _PROBES = 8, 64
"""The number of fits in one compiled call, and of random probes that estimate the resolution."""
_MAX_ENTRIES = 2**24
"""The default number of samples is cut, down to the minimum, to fit in this many entries."""


class Factored:
    """The exact posterior, from the Cholesky factor of its precision."""

    note = ""

    def __init__(self, sensitivity: Sensitivity, penalty: Penalty, weight: float) -> None:
        scale = np.asarray(penalty.scale, float)
        self._free, free = scale > 0, np.flatnonzero(scale > 0)
        self._normal = np.zeros((len(free), len(free)))
        for rows in sensitivity.rows():
            dense = rows[:, free].toarray()
            self._normal += dense.T @ dense
        units = expand(np.eye(len(free)), self._free)
        precision = self._normal + weight * _precisions(penalty, units)[:, free]
        # What neither the data nor the penalty constrain gets a huge but finite variance.
        ridge = np.finfo(penalty.scale.dtype).eps * np.diag(precision) + 1e-8 / scale[free] ** 2
        try:
            factor = np.linalg.cholesky(precision + np.diag(ridge))
        except np.linalg.LinAlgError:  # Rounding has made an eigenvalue negative.
            factor = np.linalg.cholesky(precision + np.diag(ridge * len(free)))
        self._root = solve_triangular(factor, np.eye(len(free)), lower=True, check_finite=False)
        self.variance = expand(np.sum(self._root**2, axis=0), self._free)

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        return expand(np.sum(self._root * (self._root @ self._normal), axis=0), self._free)

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        return expand(rng.standard_normal((count, len(self._root))) @ self._root, self._free)


class Randomised:
    """The posterior from samples, each a fit to noise in the data and in the penalty's rows."""

    def __init__(
        self, sensitivity: Sensitivity, penalty: Penalty, weight: float, count: int | None
    ) -> None:
        self._system = sensitivity, penalty, replicate(np.float64(weight))
        self._scale, self._iterations = np.asarray(penalty.scale, float), []
        self._sizes = len(sensitivity.weight), len(jax.eval_shape(penalty.rows, penalty.scale))
        rng = np.random.default_rng(0)
        first = self.draw(min(count or _BATCH, _BATCH), rng)
        if count is None:
            budget = min(_ITERATIONS / max(*self._iterations, 1), _MAX_ENTRIES / len(self._scale))
            count = int(np.clip(budget, _MIN_SAMPLES, _MAX_SAMPLES)) // _BATCH * _BATCH
        self.samples = np.r_[first, self.draw(count - len(first), rng)]
        self.variance = np.mean(self.samples**2, axis=0)
        self.note = f"estimated from {count} samples"
        if max(self._iterations) >= penalty.effort()[1]:
            self.note += ", and too small far from the rays, where the solver did not converge"

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        """Estimate the diagonal of the resolution matrix from random signs (Hutchinson)."""
        rng, total = np.random.default_rng(0), np.zeros(len(self._scale))
        for _ in range(_PROBES // _BATCH):
            signs = rng.choice([-1.0, 1.0], (_BATCH, len(total)))
            no_noise = (np.zeros((_BATCH, size)) for size in self._sizes)
            total += np.sum(signs * self._fit(signs * self._scale, *no_noise), axis=0)
        return total / _PROBES / np.where(self._scale > 0, self._scale, np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        no_offset = np.zeros((_BATCH, len(self._scale)))
        batches = [
            self._fit(no_offset, *(rng.standard_normal((_BATCH, size)) for size in self._sizes))
            for _ in range(0, count, _BATCH)
        ]
        return np.concatenate(batches or [no_offset])[:count]

    def _fit(self, *cases: np.ndarray) -> Block:
        offsets, iterations = _fit(*self._system, replicate(cases))
        self._iterations += np.asarray(iterations).tolist()
        return np.asarray(offsets, float)


@blockwise
def _precisions(penalty: Penalty, vector: Vector) -> Vector:
    return penalty.precision(vector)


@program
def _fit(
    sensitivity: Sensitivity,
    penalty: Penalty,
    weight: Float[Array, ""],
    cases: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """Return the best-fitting offset for each case, and the number of iterations that it took.

    A case consists of a true offset, the noise on its data, and the values of the penalty's rows.
    """
    jacobian, root = sensitivity.jacobian, jnp.sqrt(sensitivity.weight)
    zeros = jnp.zeros_like(penalty.scale)
    solve = penalty.solver(jacobian, sensitivity.weight, jnp.sqrt(weight), zeros)

    def fit(case: tuple[Vector, Data, Array]) -> tuple[Vector, Array]:
        truth, noise, rows = case
        return solve((root * jacobian.mv(truth) + noise, rows, zeros))

    return jax.lax.map(fit, cases)
