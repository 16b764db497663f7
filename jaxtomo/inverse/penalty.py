"""Regularising by rows that are stacked below the data's, and solving the stack by LSMR."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
from jaxtyping import Array, Float

from jaxtomo.inverse.cg import Step, Vector
from jaxtomo.inverse.problem import Data, Jacobian
from jaxtomo.operator import register_general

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
        condition = self.conditioner(jacobian, weight, firmness**2)

        def forward(vector: Vector) -> tuple[Array, ...]:
            step = condition(vector)
            return root * jacobian.mv(step), firmness * self.rows(step), brake * step

        def backward(parts: tuple[Array, ...]) -> Vector:
            total = jacobian.rmv(root * parts[0]) + brake * parts[2]
            total += firmness * _transposed(self.rows, offset)(parts[1])
            return _transposed(condition, offset)(total)

        wanted = root * residual, -strength / firmness * self.rows(offset), jnp.zeros_like(offset)
        solution, iterations = least_squares(forward, backward, wanted, offset, *self.effort())
        step = condition(solution)
        return Step(step, self.precision(step), iterations)

    def effort(self) -> tuple[float, int]:
        """LSMR's tolerance, and the most iterations that it may take."""
        return 1e-5, 500


def least_squares(
    forward: Callable[[Any], Any],
    backward: Callable[[Any], Any],
    wanted: Any,
    like: Vector,
    tolerance: float,
    most: int,
) -> tuple[Vector, Array]:
    """The x, shaped `like`, with `forward(x)` closest to `wanted`; and the iterations of LSMR."""
    shapes = jax.eval_shape(lambda: (like, wanted))
    solver = lx.LSMR(rtol=tolerance, atol=0.0, max_steps=most, conlim=1e12)
    solution, _, record = solver.compute(_Pair(forward, backward, *shapes), wanted, {})
    return solution, jnp.asarray(record["num_steps"], int)


def _transposed(function: Linear, like: Array) -> Linear:
    return lambda vector: jax.linear_transpose(function, like)(vector)[0]


@register_general
class _Pair(lx.AbstractLinearOperator):
    """An operator with a transpose of its own, since JAX cannot transpose a fused kernel."""

    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]
    takes: Any
    gives: Any

    def mv(self, vector: Any) -> Any:
        return self.forward(vector)

    def as_matrix(self) -> Array:
        return lx.FunctionLinearOperator(self.forward, self.takes).as_matrix()

    def transpose(self) -> "_Pair":
        return _Pair(self.backward, self.forward, self.gives, self.takes)

    def in_structure(self) -> Any:
        return self.takes

    def out_structure(self) -> Any:
        return self.gives
