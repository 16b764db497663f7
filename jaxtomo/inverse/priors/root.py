"""A square root of the prior's covariance, which turns white noise into a draw from the prior."""

import math
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.prior import Prior, _Dense, _Gridded
from jaxtomo.runtime.compiler import in_full_precision


class Root(eqx.Module):
    """L with L Lᵀ = `Prior.covariance`. It has more columns than rows: `size` of them."""

    deviation: Vector
    blocks: tuple[_Dense | _Gridded, ...]
    """The prior's own, with each matrix or spectrum replaced by its root."""
    modes: Float[Array, "unknown mode"] | None = None

    @property
    def size(self) -> int:
        return int(self._ends[-1]) + (0 if self.modes is None else self.modes.shape[1])

    @property
    def _ends(self) -> np.ndarray:
        sizes = [len(b.index) if isinstance(b, _Dense) else math.prod(b.shape) for b in self.blocks]
        return np.cumsum([len(self.deviation), *sizes])

    @in_full_precision
    def __call__(self, white: Float[Array, " white"]) -> Vector:
        offset = self.deviation * white[: len(self.deviation)]
        for block, (start, end) in zip(self.blocks, pairwise(self._ends), strict=True):
            correlate = block if isinstance(block, _Dense) else block.filtered
            offset = offset.at[block.index].add(correlate(white[start:end]))
        return offset if self.modes is None else offset + self.modes @ white[self._ends[-1] :]


@jax.jit
def prior_root(prior: Prior) -> Root:
    def root(block: _Dense | _Gridded) -> _Dense | _Gridded:
        if isinstance(block, _Gridded):
            return eqx.tree_at(lambda block: block.spectrum, block, jnp.sqrt(block.spectrum))
        # A smooth covariance is singular to rounding, so Cholesky's method would fail.
        values, vectors = jnp.linalg.eigh(block.matrix)
        member = jnp.diag(block.matrix)[:, None] > 0
        return _Dense(block.index, member * vectors * jnp.sqrt(jnp.maximum(values, 0)))

    return Root(jnp.sqrt(prior.diagonal), tuple(map(root, prior.blocks)), prior.modes)
