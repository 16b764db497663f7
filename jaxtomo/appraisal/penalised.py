"""The posterior under a penalty D, whose covariance is (H + DᵀD)⁻¹."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import solve_triangular

from jaxtomo.appraisal.covariance import Block, in_blocks
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.penalty import Penalty, least_squares
from jaxtomo.inverse.problem import Data
from jaxtomo.kernel import replicate

DENSE = 2500
"""So many unknowns are inverted as a matrix; more are sampled."""

SAMPLES = 24
_PROBES = 64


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
        precision = self._normal + weight * in_blocks(_precision, penalty, units)[:, free]
        # What neither the data nor the penalty hold gets a variance that is huge, but finite.
        ridge = np.finfo(penalty.scale.dtype).eps * np.diag(precision) + 1e-8 / scale[free] ** 2
        while True:
            try:
                factor = np.linalg.cholesky(precision + np.diag(ridge))
                break
            except np.linalg.LinAlgError:
                ridge *= 10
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
        self, sensitivity: Sensitivity, penalty: Penalty, weight: float, count: int
    ) -> None:
        self._system = sensitivity, penalty, replicate(np.float64(weight))
        self._scale, self._stopped = np.asarray(penalty.scale, float), False
        self._rows = jax.eval_shape(penalty.rows, penalty.scale).shape
        self.samples = self.draw(count, np.random.default_rng(0))
        self.variance = np.mean(self.samples**2, axis=0)
        self.note = f"estimated from {count} samples"
        if self._stopped:
            self.note += ", and too small far from the rays, where the solver did not converge"

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        """Each unknown's share of the response to random signs (Hutchinson's estimate)."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(self._scale)))
        quiet = np.zeros(self._system[0].weight.shape), np.zeros(self._rows)
        total = sum(sign * self._fit(sign * self._scale, *quiet) for sign in signs)
        return total / _PROBES / np.where(self._scale > 0, self._scale, np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        shapes = self._system[0].weight.shape, self._rows
        return np.array(
            [self._fit(0 * self._scale, *map(rng.standard_normal, shapes)) for _ in range(count)]
        )

    def _fit(self, *wanted: np.ndarray) -> Float[np.ndarray, " unknown"]:
        offset, stopped = _fit(*self._system, *replicate(wanted))
        self._stopped |= bool(stopped)
        return np.asarray(offset, float)


def _precision(penalty: Penalty, vector: Vector) -> Vector:
    return penalty.precision(vector)


@jax.jit
def _fit(
    sensitivity: Sensitivity,
    penalty: Penalty,
    weight: Float[Array, ""],
    truth: Vector,
    noise: Data,
    rows: Float[Array, " row"],
) -> tuple[Vector, Array]:
    """The offset that best fits the data of `truth` plus `noise`, and the penalty's `rows`."""
    jacobian, root = sensitivity.jacobian, jnp.sqrt(sensitivity.weight)
    condition = penalty.conditioner(jacobian, sensitivity.weight, weight)

    def forward(vector: Vector) -> tuple[Array, Array]:
        offset = condition(vector)
        return root * jacobian.mv(offset), jnp.sqrt(weight) * penalty.rows(offset)

    def backward(parts: tuple[Array, Array]) -> Vector:
        (smooth,) = jax.linear_transpose(penalty.rows, truth)(jnp.sqrt(weight) * parts[1])
        return jax.linear_transpose(condition, truth)(jacobian.rmv(root * parts[0]) + smooth)[0]

    tolerance, most = penalty.effort()
    wanted = root * jacobian.mv(truth) + noise, rows
    solution, iterations = least_squares(forward, backward, wanted, truth, tolerance, most)
    return condition(solution), iterations >= most
