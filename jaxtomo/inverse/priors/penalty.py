"""Regularising by rows that are stacked below the data's, and solving the stack by LSMR."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.inverse.controls import Stopping
from jaxtomo.inverse.linear.cg import Step, Vector
from jaxtomo.inverse.priors.base import Preconditioner, Regulariser, Scalar
from jaxtomo.inverse.problem import Data, Jacobian

Linear = Callable[[Array], Array]


class Penalty(Regulariser):
    """A cost |D (unknowns - centre)|² / 2. A method gives the rows D, and may refine the rest."""

    scale: eqx.AbstractVar[Vector]
    """How much each unknown may be expected to change; zero for one that must not."""

    @abstractmethod
    def rows(self, offset: Vector) -> Float[Array, " row"]:
        """Return D × `offset`, in operations that JAX can transpose."""

    def chosen(self) -> tuple[float | None, dict[str, float]]:
        """Return the noise level and the deviations, if the picks chose them."""
        return None, {}

    @property
    def stopping(self) -> Stopping:
        return replace(super().stopping, noise=0.0)

    def expressed(self, offset: Vector) -> tuple[Vector, Vector]:
        return offset, self.precision(offset)

    def preconditioner(self, jacobian: Jacobian, weight: Data, strength: Any) -> Preconditioner:
        condition = self.conditioner(jacobian, weight, strength)
        return lambda residual: self.expressed(
            condition(_transposed(condition, residual)(residual))
        )

    def damped_step(
        self, jacobian: Jacobian, residual: Data, weight: Data, at: Any, tolerance: float
    ) -> tuple[Step, Scalar]:
        found = self.step(jacobian, residual, weight, at.offset, at.weight, at.damping)
        change = jacobian.mv(found.step)
        prior = at.weight * found.step @ (at.dual + found.dual / 2)
        return found, (weight * change) @ (residual - change / 2) - prior

    def conditioner(self, jacobian: Jacobian, weight: Data, strength: Scalar) -> Linear:
        """Return a map P, which JAX can transpose, that makes the rows × P well conditioned.

        The rows are √`weight` × `jacobian`, and √`strength` × D.
        """
        return lambda vector: self.scale * vector

    def precision(self, offset: Vector) -> Vector:
        """Return DᵀD × `offset`."""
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
        """Solve for the step, damped in the penalty's norm and in units of `scale`."""
        root, root_strength = jnp.sqrt(weight), jnp.sqrt(strength * (1 + damping))
        moves = self.scale > 0
        ridge = moves * jnp.sqrt(strength * damping) / jnp.where(moves, self.scale, 1)
        wanted = (
            root * residual,
            -strength / root_strength * self.rows(offset),
            jnp.zeros_like(offset),
        )
        step, iterations = self.solver(jacobian, weight, root_strength, ridge)(wanted)
        return Step(step, self.precision(step), iterations)

    def solver(
        self, jacobian: Jacobian, weight: Data, root_strength: Scalar, ridge: Vector
    ) -> Callable[[tuple[Array, ...]], tuple[Vector, Array]]:
        """Return a function that fits three right-hand sides by least squares, and counts steps.

        Their rows are √`weight` × `jacobian`, `root_strength` × D and diag(`ridge`).
        """
        from jaxtomo.inverse.linear.lsmr import least_squares  # lineax is slow to import.

        root, like = jnp.sqrt(weight), self.scale
        condition = self.conditioner(jacobian, weight, root_strength**2)

        def forward(vector: Vector) -> tuple[Array, ...]:
            step = condition(vector)
            return root * jacobian.mv(step), root_strength * self.rows(step), ridge * step

        def backward(parts: tuple[Array, ...]) -> Vector:
            total = jacobian.rmv(root * parts[0]) + ridge * parts[2]
            total += root_strength * _transposed(self.rows, like)(parts[1])
            return _transposed(condition, like)(total)

        def solve(wanted: tuple[Array, ...]) -> tuple[Vector, Array]:
            solution, iterations = least_squares(forward, backward, wanted, like, *self.effort())
            return condition(solution), iterations

        return solve

    def effort(self) -> tuple[float, int]:
        """Return LSMR's tolerance, and the most iterations that it may take."""
        return 1e-5, 500


def _transposed(function: Linear, like: Array) -> Linear:
    return lambda vector: jax.linear_transpose(function, like)(vector)[0]
