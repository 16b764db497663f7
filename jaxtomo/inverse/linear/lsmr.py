"""Least squares by LSMR, for an operator that is given as two functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import lineax as lx
from jaxtyping import Array

from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.operator import register_general


def least_squares(
    forward: Callable[[Any], Any],
    backward: Callable[[Any], Any],
    wanted: Any,
    like: Vector,
    tolerance: float,
    most: int,
) -> tuple[Vector, Array]:
    """Find the x, shaped `like`, with `forward(x)` closest to `wanted`; count LSMR's iterations."""
    shapes = jax.eval_shape(lambda: (like, wanted))
    solver = lx.LSMR(rtol=tolerance, atol=0.0, max_steps=most, conlim=1e12)
    solution, _, record = solver.compute(_Pair(forward, backward, *shapes), wanted, {})
    return solution, jnp.asarray(record["num_steps"], int)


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
