"""The prior covariance, applied to blocks of host vectors. It is exact for Tikhonov priors too."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from scipy.sparse import csc_array

from jaxtomo.inverse.priors.prior import Prior, _Dense
from jaxtomo.inverse.priors.root import Root, prior_root
from jaxtomo.runtime.programs import program

Block = Float[np.ndarray, "vector unknown"]

BLOCK = 32
"""The number of vectors that go to JAX at a time, so that one compiled program serves any count."""


def blockwise(function: Callable[[Any, Array], Array]) -> Callable[[Any, np.ndarray], Block]:
    """Turn the JAX `function(operand, vector)` into one of any number of vectors on the host."""

    @program
    @wraps(function)
    def compiled(operand: Any, vectors: Array | np.ndarray) -> Array:
        return lax.map(lambda vector: function(operand, vector), vectors)

    def call(operand: Any, vectors: Float[np.ndarray, "vector size"]) -> Block:
        padded = np.pad(vectors, [(0, -len(vectors) % BLOCK), (0, 0)])
        parts = [compiled(operand, part) for part in np.split(padded, len(padded) // BLOCK)]
        return np.concatenate(parts, dtype=float)[: len(vectors)]

    return call


def expand(values: Float[np.ndarray, "... free"], free: Bool[np.ndarray, " unknown"]) -> np.ndarray:
    """Place `values` at the `free` unknowns, with zeros at the others."""
    result = np.zeros((*values.shape[:-1], len(free)))
    result[..., free] = values
    return result


_covariances, _draws = blockwise(Prior.covariance), blockwise(Root.__call__)


class Covariance:
    """The covariance of `prior`, after its precision is multiplied by `weight`."""

    def __init__(self, prior: Prior, weight: float) -> None:
        self._host: Any = jax.device_get(prior)
        # Use a single device, since a copy on every device would repeat the work.
        self._prior, self._weight = jax.device_put(self._host), weight
        self.size = len(prior.diagonal)
        self.free = self._host.inverse_variance > 0
        self.scale = np.where(self.free, self._host.inverse_variance, np.inf) ** -0.5
        self._rows = None
        if (penalty := self._host.penalty) is not None:
            from scipy.sparse.linalg import splu

            self._members = np.flatnonzero(penalty.members)
            row = np.arange(len(penalty.values)).repeat(penalty.values.shape[1])
            entries = penalty.values.astype(float).ravel(), (row, penalty.columns.ravel())
            self._rows = csc_array(entries, (len(penalty.values), self.size))[:, self._members]
            self._solve = splu(csc_array(self._rows.T @ self._rows)).solve

    def __call__(self, vectors: Block) -> Block:
        """Multiply each of `vectors` by the covariance."""
        result = _covariances(self._prior, vectors)
        if self._rows is not None:
            result[:, self._members] = self._solve(vectors[:, self._members].T).T
        return result / self._weight

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        """Draw `count` random offsets from the prior mean."""
        white = rng.standard_normal((count, self._root.size))
        result = _draws(self._root, white)
        if self._rows is not None:
            noise = self._rows.T @ rng.standard_normal((self._rows.shape[0], count))
            result[:, self._members] = self._solve(noise).T
        return result / np.sqrt(self._weight)

    def diagonal(self) -> Float[np.ndarray, " unknown"] | None:
        """Return the variances, exact to rounding, or None if they have no closed form."""
        if self._rows is not None:
            return None
        variance = np.array(self._host.diagonal, float)
        if self._host.modes is not None:
            variance += np.sum(self._host.modes**2, axis=1)
        for block in self._host.blocks:
            if isinstance(block, _Dense):
                np.add.at(variance, block.index, np.diag(block.matrix))
                continue
            axes = range(len(block.shape))
            kernel = np.fft.irfftn(block.spectrum.astype(float), block.shape, axes)
            # Every member has the same lags between the corners of its cell.
            corners = np.unravel_index(block.cells[block.weights.sum(axis=1).argmax()], block.shape)
            lagged = kernel[tuple(np.subtract.outer(axis, axis) for axis in corners)]
            np.add.at(variance, block.index, np.sum(block.weights @ lagged * block.weights, axis=1))
        return variance / self._weight

    @cached_property
    def _root(self) -> Root:
        return prior_root(self._prior)
