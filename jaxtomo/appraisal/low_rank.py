"""The posterior under a covariance C, as that covariance less a matrix of low rank.

With rows B such that BᵀB is H, the posterior covariance is C - C Bᵀ (B C Bᵀ + I)⁻¹ B C. Few picks
are their own B. Many are compressed by block Lanczos iteration into the combinations that say the
most. Those are data like any other, so to stop early is to leave some out: the variance is then too
large, and never too small.
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, vstack

from jaxtomo.appraisal.covariance import BLOCK, Block, Covariance, blockwise
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.inverse.evidence import SAMPLE

RANK = 512
_ENTRIES = 2**24
"""By default no array is larger."""

_NEGLIGIBLE = 0.1
"""A combination of data says next to nothing if the prior explains so little of its variance."""

_SAMPLES = 512

_normals = blockwise(Sensitivity.normal)


class LowRank:
    def __init__(self, sensitivity: Sensitivity, prior: Covariance, rank: int | None) -> None:
        self._prior, room = prior, max(_ENTRIES // prior.size, 2 * BLOCK)
        if sensitivity.count <= (rank or min(SAMPLE, room)):
            rows = csr_array(vstack(list(sensitivity.rows())))
            images, complete = prior(rows.toarray()), True
        else:
            rows, images, complete = _compress(sensitivity, prior, rank or min(RANK, room))
        # Unknowns that are padding or fixed would only add to the cost.
        self._rows, images = rows[:, prior.free], images[:, prior.free]
        self._factor = _cholesky(self._rows @ images.T)
        self._update = self._whiten(images)

        self.note = "" if complete else f"an upper bound, from {len(images)} combinations of picks"
        if (variance := prior.diagonal()) is None:
            rng = np.random.default_rng(0)
            parts = (np.mean(self.draw(BLOCK, rng) ** 2, axis=0) for _ in range(_SAMPLES // BLOCK))
            self.variance = np.mean(list(parts), axis=0)
            self.note = self.note or f"estimated from {_SAMPLES} samples"
        else:
            explained = self._spread(np.einsum("ku,ku->u", self._update, self._update))
            self.variance = np.maximum(variance - explained, 0)

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        rows = self._rows.toarray() if isinstance(self._rows, csr_array) else self._rows
        return self._spread(np.einsum("ku,ku->u", self._update, self._whiten(rows)))

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        offsets, free = self._prior.draw(count, rng), self._prior.free
        data = self._rows @ offsets[:, free].T + rng.standard_normal((len(self._factor), count))
        offsets[:, free] -= self._whiten(data).T @ self._update
        return offsets

    def _whiten(self, matrix: np.ndarray) -> np.ndarray:
        return solve_triangular(self._factor, matrix, lower=True, check_finite=False)

    def _spread(self, values: Float[np.ndarray, " free"]) -> Float[np.ndarray, " unknown"]:
        result = np.zeros(self._prior.size)
        result[self._prior.free] = values
        return result


def _cholesky(signal: Float[np.ndarray, "row row"]) -> Float[np.ndarray, "row row"]:
    """The factor of `signal` + I."""
    signal, identity = (signal + signal.T) / 2, np.eye(len(signal))
    try:
        return np.linalg.cholesky(signal + identity)
    except np.linalg.LinAlgError:  # in single precision, rounding can outweigh the identity
        return np.linalg.cholesky(signal + (1 - 2 * np.linalg.eigvalsh(signal)[0]) * identity)


def _compress(sensitivity: Sensitivity, prior: Covariance, most: int) -> tuple[Block, Block, bool]:
    """Rows B = V H for V H Vᵀ = I, their images B C, and whether more would add nothing."""
    most = min(most, int(prior.free.sum()))
    basis, rows, images = np.empty((3, most + BLOCK, prior.size))
    rounding = 100 * np.finfo(sensitivity.weight.dtype).eps
    white = np.random.default_rng(0).standard_normal((BLOCK, prior.size))
    block, count, complete = prior(white / np.where(prior.free, prior.scale, np.inf)), 0, False
    while count < most and not complete:
        known = 0.0
        for _ in range(2):
            overlap = block @ rows[:count].T
            block = block - overlap @ basis[:count]
            known = max(known, np.sum(overlap**2, axis=1).max())
        pulled = _normals(sensitivity, block)
        values, vectors = np.linalg.eigh(block @ pulled.T)
        new = values > rounding * max(values[-1], known)
        if not new.any():
            complete = True
            break
        turn, added = (vectors[:, new] / np.sqrt(values[new])).T, slice(count, count + new.sum())
        basis[added], rows[added] = turn @ block, turn @ pulled
        images[added] = block = prior(rows[added])
        count = added.stop
        complete = np.vdot(rows[added], block) < _NEGLIGIBLE * BLOCK
    return rows[:count], images[:count], bool(complete or count >= prior.free.sum())
