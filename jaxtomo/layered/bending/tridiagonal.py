"""Minimising a quadratic with a tridiagonal Hessian, with a bound on each side of each unknown."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.bending.path import Values, following, previous
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.primitives import get, greater, lesser, put
from jaxtomo.runtime.tridiagonal import LEAST_PIVOT, cyclic_reduction


class Quadratic(NamedTuple):
    """The function xᵀ H x / 2 - `force` · x, of the entries 1 to `end` - 1 of x."""

    diagonal: Values
    coupling: Values
    """The entry of H that joins unknowns i and i + 1."""
    force: Values
    end: Index

    def residual(self, x: Values) -> Values:
        """Return minus the gradient at `x`."""
        pull = self.coupling * following(x) + previous(self.coupling * x)
        return self.force - self.diagonal * x - pull

    def minimum(self, fixed: Bool[Array, " vertex"], values: Values) -> Values:
        """Minimise with the `fixed` unknowns at `values`, which must be zero for the others."""
        coupling = jnp.where(fixed | following(fixed), 0, self.coupling)
        diagonal = jnp.where(fixed, 1, self.diagonal)
        return solve(diagonal, coupling, jnp.where(fixed, values, self.residual(values)), self.end)

    def bounded_minimum(self, lower: Values, upper: Values, most_passes: int) -> Values:
        """Minimise within bounds, by the primal-dual active set method.

        Each pass holds the unknowns that have crossed a bound, and frees those that pull away.
        """
        used = np.arange(len(lower)) < self.end

        def one_pass(state: tuple[Array, Values, Array, Index]) -> tuple:
            side, _, _, count = state
            at_bound = jnp.where(side < 0, lower, jnp.where(side > 0, upper, 0))
            x = self.minimum(side != 0, at_bound)
            presses = (side * self.residual(x) >= 0) | (lower >= upper)
            crossed = (x > upper).astype(jnp.int32) - (x < lower)
            new = jnp.where(side != 0, side * presses, crossed)
            return new, x, jnp.any((new != side) & used), count + 1

        # Those that their own force would take to a bound start there, or the first pass would
        # hold far too many.
        alone = self.force / self.diagonal
        pressed = (alone > 0) & (upper <= alone), (alone <= 0) & (lower >= alone)
        start = pressed[0].astype(jnp.int32) - pressed[1], 0 * lower, jnp.array(True), jnp.int32(0)
        x = lax.while_loop(lambda state: state[2] & (state[3] < most_passes), one_pass, start)[1]
        return lesser(greater(x, lower), upper)


def solve(diagonal: Values, coupling: Values, force: Values, end: Index) -> Values:
    """Solve for entries 1 to `end` - 1. `coupling[i]` joins i and i + 1."""
    if on_cpu():
        return _in_turn(diagonal, coupling, force, end)
    index = np.arange(len(force))
    used = (index > 0) & (index < end)
    coupling = jnp.where(used & (index + 1 < end), coupling, 0)
    return cyclic_reduction(jnp.where(used, diagonal, 1), coupling, jnp.where(used, force, 0))


def _in_turn(diagonal: Values, coupling: Values, force: Values, end: Index) -> Values:
    """Solve by Thomas's algorithm."""
    rows = jnp.stack([diagonal, previous(coupling), coupling, force], axis=1)

    # Each loop carries its last result, since reading back what it writes costs a copy.
    def eliminate(index: Index, state: tuple[Array, ...]) -> tuple[Array, ...]:
        reduced, ratio, value = state
        own, before, after, force = get(rows, index)
        inverse = 1 / greater(own - before * ratio, LEAST_PIVOT * own)
        ratio, value = after * inverse, (force - before * value) * inverse
        return put(reduced, index, jnp.array([ratio, value])), ratio, value

    def substitute(count: Index, state: tuple[Values, Scalar]) -> tuple[Values, Scalar]:
        ratio, value = get(reduced, end - count)
        value = value - ratio * state[1]
        return put(state[0], end - count, value), value

    one, zero = jnp.int32(1), jnp.zeros(())
    reduced = lax.fori_loop(one, end, eliminate, (jnp.zeros((len(force), 2)), zero, zero))[0]
    return lax.fori_loop(one, end, substitute, (jnp.zeros_like(force), zero))[0]
