"""The posterior under a penalty D, whose covariance is (H + DᵀD)⁻¹."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import solve_triangular

from jaxtomo.appraisal.covariance import Block, blockwise
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.problem import Data
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import replicate

DENSE = 2500
"""So many unknowns are inverted as a matrix; more are sampled."""

_FEWEST, _MOST, _ITERATIONS = 24, 256, 2000
"""Samples by default: as many as take about so many iterations of LSMR in all."""

_BATCH, _PROBES = 8, 64
_ENTRIES = 2**24


class Factored:
    """Exactly, by Cholesky's method."""

    note = ""

    def __init__(self, sensitivity: Sensitivity, penalty: Penalty, weight: float) -> None:
        scale = np.asarray(penalty.scale, float)
        self._free = free = np.flatnonzero(scale > 0)
        self._size, self._normal = len(scale), np.zeros((len(free), len(free)))
        for rows in sensitivity.rows():
            dense = rows[:, free].toarray()
            self._normal += dense.T @ dense
        units = self._spread(np.eye(len(free)))
        precision = self._normal + weight * _precisions(penalty, units)[:, free]
        # What neither the data nor the penalty hold gets a variance that is huge, but finite.
        ridge = np.finfo(penalty.scale.dtype).eps * np.diag(precision) + 1e-8 / scale[free] ** 2
        try:
            factor = np.linalg.cholesky(precision + np.diag(ridge))
        except np.linalg.LinAlgError:  # rounding has made an eigenvalue negative
            factor = np.linalg.cholesky(precision + np.diag(ridge * len(free)))
        self._root = solve_triangular(factor, np.eye(len(free)), lower=True, check_finite=False)
        self.variance = self._spread(np.sum(self._root**2, axis=0))

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        return self._spread(np.sum(self._root * (self._root @ self._normal), axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        return self._spread(rng.standard_normal((count, len(self._free))) @ self._root)

    def _spread(self, values: Float[np.ndarray, "... free"]) -> Float[np.ndarray, "... unknown"]:
        result = np.zeros((*values.shape[:-1], self._size))
        result[..., self._free] = values
        return result


class Randomised:
    """By fitting noise in the data and in the penalty's rows: each fit is a posterior sample."""

    def __init__(
        self, sensitivity: Sensitivity, penalty: Penalty, weight: float, count: int | None
    ) -> None:
        self._system = sensitivity, penalty, replicate(np.float64(weight))
        self._scale, self._iterations = np.asarray(penalty.scale, float), []
        self._sizes = len(sensitivity.weight), len(jax.eval_shape(penalty.rows, penalty.scale))
        rng = np.random.default_rng(0)
        first = self.draw(min(count or _BATCH, _BATCH), rng)
        if count is None:
            affordable = min(_ITERATIONS / max(*self._iterations, 1), _ENTRIES / len(self._scale))
            count = int(np.clip(affordable, _FEWEST, _MOST)) // _BATCH * _BATCH
        self.samples = np.r_[first, self.draw(count - len(first), rng)]
        self.variance = np.mean(self.samples**2, axis=0)
        self.note = f"estimated from {count} samples"
        if max(self._iterations) >= penalty.effort()[1]:
            self.note += ", and too small far from the rays, where the solver did not converge"

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        """Each unknown's share of the response to random signs (Hutchinson's estimate)."""
        rng, total = np.random.default_rng(0), np.zeros(len(self._scale))
        for _ in range(_PROBES // _BATCH):
            signs = rng.choice([-1.0, 1.0], (_BATCH, len(total)))
            quiet = (np.zeros((_BATCH, size)) for size in self._sizes)
            total += np.sum(signs * self._fit(signs * self._scale, *quiet), axis=0)
        return total / _PROBES / np.where(self._scale > 0, self._scale, np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        nothing = np.zeros((_BATCH, len(self._scale)))
        batches = [
            self._fit(nothing, *(rng.standard_normal((_BATCH, size)) for size in self._sizes))
            for _ in range(0, count, _BATCH)
        ]
        return np.concatenate(batches or [nothing])[:count]

    def _fit(self, *wanted: np.ndarray) -> Block:
        offsets, iterations = _fit(*self._system, replicate(wanted))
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
    """For each true offset, noise on its data, and value of the penalty's rows: the best fit."""
    jacobian, root = sensitivity.jacobian, jnp.sqrt(sensitivity.weight)
    zeros = jnp.zeros_like(penalty.scale)
    solve = penalty.solver(jacobian, sensitivity.weight, jnp.sqrt(weight), zeros)

    def fit(case: tuple[Vector, Data, Array]) -> tuple[Vector, Array]:
        truth, noise, rows = case
        return solve((root * jacobian.mv(truth) + noise, rows, zeros))

    return jax.lax.map(fit, cases)
