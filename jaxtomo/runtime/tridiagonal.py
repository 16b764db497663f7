"""Solving a symmetric, positive tridiagonal system: row by row, or in a few wide steps."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.lockstep import fill_rows
from jaxtomo.runtime.primitives import get, greater, put

Values = Float[Array, " row"]

LEAST_PIVOT = 1e-12
"""The share of its diagonal entry that a pivot keeps, whatever rounding does."""


def cyclic_reduction(diagonal: Values, coupling: Values, right_side: Values) -> Values:
    """Solve the system in which `coupling[i]` joins i and i + 1. The last coupling must be zero.

    Each round eliminates the neighbours of all unknowns at once, and so doubles their reach.
    """
    least = LEAST_PIVOT * diagonal
    for power in range((len(diagonal) - 1).bit_length()):
        # What wraps around is multiplied by a coupling of zero.
        before, after = (partial(jnp.roll, shift=sign << power) for sign in (1, -1))
        up, down = before(coupling / diagonal), coupling / after(diagonal)
        diagonal = greater(diagonal - up * before(coupling) - down * coupling, least)
        right_side = right_side - up * before(right_side) - down * after(right_side)
        coupling = -down * after(coupling)
    return right_side / diagonal


def solve_rows(row: Callable[[Array], tuple], end: Array, size: int) -> Values:
    """Solve for the unknowns 1 to `end` - 1 among so many. The others are zero.

    `row(index)` gives the diagonal entry, the entries before and after it, and the right side.
    """
    if not on_cpu():
        identity = jnp.ones(size), *jnp.zeros((3, size))
        return _reduced(*fill_rows(row, 1, end, identity))

    # This is Thomas's algorithm. Each loop carries its last result, as reading back costs a copy.
    def eliminate(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        (ratios, values, ratio, value), (own, before, after, force) = state, row(index)
        inverse = 1 / greater(jnp.abs(own - before * ratio), LEAST_PIVOT * jnp.abs(own))
        ratio, value = after * inverse, (force - before * value) * inverse
        return put(ratios, index, ratio), put(values, index, value), ratio, value

    def substitute(count: Array, state: tuple[Values, Array]) -> tuple[Values, Array]:
        value = get(values, end - count) - get(ratios, end - count) * state[1]
        return put(state[0], end - count, value), value

    one, zero, zeros = jnp.int32(1), jnp.zeros(()), jnp.zeros(size)
    ratios, values, *_ = lax.fori_loop(one, end, eliminate, (zeros, zeros, zero, zero))
    return lax.fori_loop(one, end, substitute, (zeros, zero))[0]


def _reduced(diagonal: Values, before: Values, after: Values, right_side: Values) -> Values:
    """Solve a system that would be symmetric but for its rows of the identity."""
    known = jnp.where((before == 0) & (after == 0), right_side / diagonal, 0)
    right_side -= before * jnp.roll(known, 1) + after * jnp.roll(known, -1)
    return cyclic_reduction(diagonal, after * (jnp.roll(before, -1) != 0), right_side)
