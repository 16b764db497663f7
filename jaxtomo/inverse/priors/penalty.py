"""Regularising by rows that are stacked below the data's, and solving the stack by LSMR."""

from abc import abstractmethod
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.inverse.cg import Step, Vector
from jaxtomo.inverse.problem import Data, Jacobian

Scalar = Float[Array, ""]
Linear = Callable[[Array], Array]


class Penalty(eqx.Module):
    """A cost |D (unknowns - centre)|² / 2. A method gives the rows D, and may refine the rest."""

    scale: eqx.AbstractVar[Vector]
    """How much each unknown may be expected to change; zero for one that must not."""

    @abstractmethod
    def rows(self, offset: Vector) -> Float[Array, " row"]:
        """D × `offset`, in operations that JAX can transpose."""

    def centre(self, mean: Vector) -> Vector:
        """Where the cost is zero: the prior mean, or zeros to smooth the model itself."""
        return mean

    def chosen(self) -> tuple[float | None, dict[str, float]]:
        """The noise level and, for the record, the deviations, if the picks chose them."""
        return None, {}

    def first_weight(self) -> Scalar | float:
        """A factor on the cost, which falls to 1 as the root of the whole objective falls."""
        return 1.0

    def first_damping(self, suggested: float) -> float:
        """The damping at the start of a stage."""
        return suggested

    def conditioner(self, jacobian: Jacobian, weight: Data, strength: Scalar) -> Linear:
        """A map P, which JAX can transpose, such that the stacked rows × P are well conditioned.

        The rows are √`weight` × `jacobian`, and √`strength` × D.
        """
        return lambda vector: self.scale * vector

    def precision(self, offset: Vector) -> Vector:
        """DᵀD × `offset`."""
        return _transposed(self.rows, offset)(self.rows(offset))

    def step(
        self,
        jacobian: Jacobian,
        residual: Data,
        weight: Data,
        offset: Vector,
        strength: Scalar,
        damping: Scalar,
    ) -> Step:
        """The step of least squares, damped in the penalty's norm and in units of `scale`."""
        root, firmness = jnp.sqrt(weight), jnp.sqrt(strength * (1 + damping))
        moves = self.scale > 0
        brake = moves * jnp.sqrt(strength * damping) / jnp.where(moves, self.scale, 1)
        wanted = root * residual, -strength / firmness * self.rows(offset), jnp.zeros_like(offset)
        step, iterations = self.solver(jacobian, weight, firmness, brake)(wanted)
        return Step(step, self.precision(step), iterations)

    def solver(
        self, jacobian: Jacobian, weight: Data, firmness: Scalar, brake: Vector
    ) -> Callable[[tuple[Array, ...]], tuple[Vector, Array]]:
        """Return a function that fits three right-hand sides by least squares, and counts steps.

        Their rows are √`weight` × `jacobian`, `firmness` × D and diag(`brake`).
        """
        from jaxtomo.inverse.lsmr import least_squares  # lineax is slow to import.

        root, like = jnp.sqrt(weight), self.scale
        condition = self.conditioner(jacobian, weight, firmness**2)

        def forward(vector: Vector) -> tuple[Array, ...]:
            step = condition(vector)
            return root * jacobian.mv(step), firmness * self.rows(step), brake * step

        def backward(parts: tuple[Array, ...]) -> Vector:
            total = jacobian.rmv(root * parts[0]) + brake * parts[2]
            total += firmness * _transposed(self.rows, like)(parts[1])
            return _transposed(condition, like)(total)

        def solve(wanted: tuple[Array, ...]) -> tuple[Vector, Array]:
            solution, iterations = least_squares(forward, backward, wanted, like, *self.effort())
            return condition(solution), iterations

        return solve

    def effort(self) -> tuple[float, int]:
        """LSMR's tolerance, and the most iterations that it may take."""
        return 1e-5, 500


def _transposed(function: Linear, like: Array) -> Linear:
    return lambda vector: jax.linear_transpose(function, like)(vector)[0]
