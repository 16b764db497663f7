"""Conjugate gradients for the damped Gauss-Newton step (Trinks et al. 2005, eqs 23 and 24).

Eq. 24 is eq. 23 preconditioned by the model covariance. Iterating on eq. 23 with that
preconditioner keeps the system symmetric, and the inverse covariance is never needed: its product
with each direction follows by the same recurrence as the direction.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.fusion import fused
from jaxtomo.runtime.lockstep import together, with_prefix
from jaxtomo.runtime.primitives import choose, get_at

Vector = Float[Array, " unknown"]

_BLOCK = 4
_BASIS_ENTRIES = 2**24


class Step(NamedTuple):
    step: Vector
    dual: Vector
    """The prior's precision times the step."""
    iterations: Int[Array, ""]


class _Search(NamedTuple):
    found: Step
    residual: Vector
    direction: Vector
    dual_direction: Vector
    size: Float[Array, ""]
    gain: Float[Array, ""]
    recent_gain: Float[Array, ""]


def conjugate_gradients(
    normal: Callable[[Vector], Vector],
    precondition: Callable[[Vector], tuple[Vector, Vector]],
    right_side: Vector,
    weight: Float[Array, ""] | float,
    *,
    tolerance: Float[Array, ""] | float,
    most: int,
) -> Step:
    """Solve (`normal` + `weight` × precision) step = `right_side`.

    `precondition(r)` gives an approximation z to covariance × r, and precision × z. The search
    stops when as many iterations again would add less than `tolerance` to the gain so far.

    Residuals are reorthogonalised. The spectrum spans up to eight decades, and without that most
    iterations would find the largest eigenvalues again.
    """
    zeros = jnp.zeros_like(right_side)
    blocks = max(1, min(most, 256, _BASIS_ENTRIES // len(zeros)) // _BLOCK)

    # The members of a batch share the `count`, and so the place in the basis to which they write.
    def iterate(state: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        search, basis, count = state
        (step, dual, own), residual = search.found, search.residual
        filled = jnp.minimum((count + _BLOCK - 1) // _BLOCK, blocks)
        residual = fused(_orthogonalised, residual, basis, filled)
        z, dual_z = precondition(residual)
        size = jnp.maximum(residual @ z, 0)
        ratio = _divide(size, search.size)
        direction = z + ratio * search.direction
        dual_direction = dual_z + ratio * search.dual_direction
        image = normal(direction) + weight * dual_direction
        length = _divide(size, direction @ image)

        # Once the basis is full, further vectors go to a block that is never read.
        pair = jnp.stack([residual, z]) * _divide(1.0, jnp.sqrt(size))
        slot = jnp.minimum(count // _BLOCK, blocks), count % _BLOCK
        origin = jnp.zeros_like(count)
        basis = lax.dynamic_update_slice(basis, pair[:, None, None], (origin, *slot, origin))
        gain = length * size / 2
        new = _Search(
            Step(step + length * direction, dual + length * dual_direction, own + 1),
            residual - length * image,
            direction,
            dual_direction,
            size,
            search.gain + gain,
            jnp.where(gain > 0, 0.6 * search.recent_gain + 0.4 * gain, 0),
        )
        return choose(on_cpu() or unfinished(search), new, search), basis, count + 1

    def unfinished(search: _Search) -> Array:
        count = search.found.iterations
        return (count == 0) | (count < most) & (
            count * search.recent_gain > tolerance * search.gain
        )

    zero, basis = jnp.zeros(()), jnp.zeros((2, blocks + 1, _BLOCK, len(zeros)))
    start = _Search(Step(zeros, zeros, jnp.array(0)), right_side, zeros, zeros, zero, zero, zero)
    return together(lambda state: unfinished(state[0]), iterate, (start, basis, jnp.array(0)))[
        0
    ].found


def _orthogonalised(residual: Vector, basis: Array, blocks: Array) -> Vector:
    """Remove the part of `residual` that lies in the basis.

    On the CPU, XLA copies the slice that it multiplies, so the blocks are small enough to stay in
    the cache.
    """

    def remove_all(count: int) -> Vector:
        removed, measures = basis[:, :count].reshape(2, -1, len(residual))
        return residual - (measures @ residual) @ removed

    def remove(block: Array, residual: Vector) -> Vector:
        shares = get_at(basis, 1, block) @ residual
        return residual - sum(share * get_at(basis, 0, block, i) for i, share in enumerate(shares))

    if not on_cpu():
        return with_prefix(remove_all, blocks, basis.shape[1] - 1)
    return lax.fori_loop(0, blocks, remove, residual)


def _divide(above: Array | float, below: Array) -> Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1), 0)
