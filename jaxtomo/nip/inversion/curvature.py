"""The penalty on the velocity's curvature (Duveneck, appendix B), and the step it gives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxtomo.inverse.linear.cg import Step, Vector
from jaxtomo.inverse.linear.lsmr import least_squares
from jaxtomo.inverse.priors.penalty import Linear, Penalty, Scalar
from jaxtomo.inverse.problem import Data, Jacobian, State, Unknowns
from jaxtomo.nip import spline
from jaxtomo.nip.forward.rows import Elimination
from jaxtomo.nip.forward.solve import Tangent
from jaxtomo.nip.model import SplineModel
from jaxtomo.runtime.primitives import take

_ORDERS = [2, 0, 0, 0], [0, 2, 3, 0]  # of the derivatives in each term, by z and by x


class Smoothing(NamedTuple):
    """The weights of `NipSettings` and the noise level, with lengths in units of model depth."""

    weight: float
    lateral_weight: float
    lateral_length: float
    trend_weight: float
    noise: float

    @property
    def strengths(self) -> Float[np.ndarray, " term"]:
        """The factor on each of `Terms`."""
        lateral = self.weight * self.lateral_weight
        return np.array([self.weight, lateral, lateral * self.lateral_length**2, self.trend_weight])


class Terms(NamedTuple):
    """The integrals of v_zz², v_xx², v_xxx² and v², each as |`down` × coefficients × `across`ᵀ|².

    Lengths are in units of the model's depth, and velocity in units of its mean.
    """

    down: Float[np.ndarray, "term z z"]
    across: Float[np.ndarray, "term x x"]
    lines: tuple[Float[np.ndarray, "z z"], Float[np.ndarray, "x x"]]
    """The projections onto a straight line, in z and in x."""

    @classmethod
    def of(cls, model: SplineModel) -> "Terms":
        shape = model.velocity.shape
        axes = zip(shape, spline.degrees(shape), model.spacing, _ORDERS, strict=True)
        down, across = (
            np.array([spline.gram_root(count, degree, step / model.z[-1], n) for n in orders])
            for count, degree, step, orders in axes
        )
        lines = (np.vander(np.arange(float(count)), 2) for count in shape)
        in_z, in_x = (line @ np.linalg.pinv(line) for line in lines)
        return cls(down / np.mean(np.asarray(model.velocity)), across, (in_z, in_x))

    def trend(self, velocity: Any) -> Any:
        """Return the part of the coefficients that has no curvature."""
        return self.lines[0] @ velocity @ self.lines[1]


class Curvature(Penalty):
    """The penalty of eq. B5, with a last term that draws velocity to the prior mean's trend.

    The paper's last term draws it to zero instead.

    M depends on v_xx on the ray itself, so under eq. B5 alone a ripple between two rays could fit M
    and leave the velocity as it was. Therefore v_xxx has a cost too, where the picks favour that.

    The unknowns start with the coefficients. The reflection points that follow are left free.
    """

    scale: Vector
    terms: Terms
    strengths: Float[Array | np.ndarray, " term"]
    level: Float[Array | np.ndarray, ""]
    """The noise level, as a factor on the picks' errors."""

    def _velocity(self, vector: Vector) -> Float[Array, "z x"]:
        rows, columns = (len(line) for line in self.terms.lines)
        return vector[: rows * columns].reshape(rows, columns)

    def rows(self, offset: Vector) -> Float[Array, " row"]:
        down, across, _ = self.terms
        terms = _matmul(_matmul(down, self._velocity(offset)), across.swapaxes(1, 2))
        return (jnp.sqrt(self.strengths)[:, None, None] * terms).ravel()

    def centre(self, mean: Vector) -> Vector:
        trend = self.terms.trend(self._velocity(mean))
        return mean.at[: trend.size].set(trend.ravel())

    def chosen(self) -> tuple[float | None, dict[str, float]]:
        names = "relative curvature in depth", "relative curvature along the line"
        count = 1 if len(self.terms.lines[1]) == 1 else 2
        deviations = (np.asarray(self.strengths)[:count] ** -0.5).tolist()
        return float(self.level), dict(zip(names, deviations, strict=False))

    def first_damping(self, suggested: float) -> float:
        return 0.0

    def _eliminate(
        self, jacobian: Jacobian, weight: Data, strength: Scalar
    ) -> tuple[Tangent, Elimination, Linear]:
        """Eliminate the points, and factorise the small system that is left for the velocity."""
        rows = jacobian.operator
        assert isinstance(rows, Tangent)
        points = Elimination.of(rows.by_point, weight.reshape(-1, 4))
        down, across = (_matmul(root.swapaxes(1, 2), root) for root in self.terms[:2])
        penalty = jnp.einsum("t,tik,tjl->ijkl", self.strengths, down, across, precision="highest")
        normal = rows.normal(points.focusing)
        root = _inverse_root(normal + strength * penalty.reshape(normal.shape))
        return rows, points, lambda vector: _matmul(vector, root)

    def conditioner(self, jacobian: Jacobian, weight: Data, strength: Scalar) -> Linear:
        rows, points, whiten = self._eliminate(jacobian, weight, strength)

        def condition(vector: Vector) -> Vector:
            velocity, own = jnp.split(_in_state(jacobian.unknowns, vector), [rows.coefficients])
            velocity = whiten(velocity)
            moves = points.unit_move(own.reshape(-1, 3))
            moves -= points.best_move(rows.of_velocity(velocity))
            return _of_state(jacobian.unknowns, jnp.concatenate([velocity, moves.ravel()]))

        return condition

    def step(
        self,
        jacobian: Jacobian,
        residual: Data,
        weight: Data,
        offset: Vector,
        strength: Scalar,
        damping: Scalar,
    ) -> Step:
        """Return the solution of eq. 9, times the paper's step length λ = 1 / (1 + `damping`).

        LSMR finds the velocity from one row for each pick. Each point's move then follows on its
        own.
        """
        rows, points, whiten = self._eliminate(jacobian, weight, strength)
        focusing, residual = points.focusing, residual.reshape(-1, 4)

        def stacked(data: Array, velocity: Array) -> Array:
            smoothness = jnp.sqrt(strength) * self.rows(velocity)
            return jnp.concatenate([(focusing * data).sum(axis=1), smoothness])

        def forward(vector: Array) -> Array:
            velocity = whiten(vector)
            return stacked(rows.of_velocity(velocity), velocity)

        def backward(vector: Array) -> Array:
            return jax.linear_transpose(forward, own)(vector)[0]

        own = offset[: rows.coefficients]
        target = stacked(residual, -own)
        found, count = least_squares(forward, backward, target, own, *self.effort())
        velocity = whiten(found)
        moves = points.best_move(residual - rows.of_velocity(velocity))
        change = rows.realigned(jnp.concatenate([velocity, moves.ravel()]) / (1 + damping))
        step = _of_state(jacobian.unknowns, change)
        return Step(step, self.precision(step), count)

    def effort(self) -> tuple[float, int]:
        return 1e-5, 100


# A batched LAPACK call waits for the thread pool, and never ends if each core is a device.
@jax.custom_batching.sequential_vmap
def _inverse_root(normal: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = jnp.linalg.cholesky(normal + jnp.diag(rounding(normal) * jnp.diag(normal)))
    return solve_triangular(factor, jnp.eye(len(normal)), lower=True)


def _matmul(a: Any, b: Any) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _in_state(unknowns: Unknowns, change: Vector) -> State:
    return take(change.at[-1].set(0), unknowns.slot)


def _of_state(unknowns: Unknowns, change: State) -> Vector:
    return jnp.where(unknowns.column < 0, 0, change[unknowns.column])


def rounding(normal: Any) -> float:
    """Return the fraction of its diagonal that keeps a rounded normal matrix positive definite."""
    return float(np.finfo(normal.dtype).eps) * (20 + len(normal) / 4)
