"""Solving a symmetric, positive tridiagonal system in a few wide steps, for a GPU or a TPU."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.runtime.primitives import greater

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
