"""The posterior under a prior covariance C, written as C minus a matrix of low rank.

Let H be the data's normal matrix (see `sensitivity`), and B any rows for which BᵀB = H. The
posterior covariance is then C - C Bᵀ (B C Bᵀ + I)⁻¹ B C. If there are few picks, B is their
weighted Jacobian. Many picks are compressed by block Lanczos iteration into the most informative
combinations. Those are data like any other, so stopping early only leaves some data out: the
variance is then too large, and never too small.
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, vstack

from jaxtomo.appraisal.covariance import BLOCK, Block, Covariance, blockwise, expand
from jaxtomo.appraisal.sensitivity import Sensitivity
from jaxtomo.inverse.evidence import SAMPLE

RANK = 512
"""The default for the largest number of combinations of picks."""
_MAX_ENTRIES = 2**24
"""By default no array has more entries than this."""

_NEGLIGIBLE = 0.1
"""A combination of data adds little if its prior variance is below this fraction of its noise's."""

_SAMPLES = 512
"""The number of draws that estimate the variance, if the prior's has no closed form."""

_normals = blockwise(Sensitivity.normal)


class LowRank:
    """The posterior variance, resolution and samples of the unknowns under a covariance prior."""

    def __init__(self, sensitivity: Sensitivity, prior: Covariance, rank: int | None) -> None:
        self._prior, max_rows = prior, max(_MAX_ENTRIES // prior.size, 2 * BLOCK)
        if sensitivity.count <= (rank or min(SAMPLE, max_rows)):
            rows = csr_array(vstack(list(sensitivity.rows())))
            images, complete = prior(rows.toarray()), True
        else:
            rows, images, complete = _compress(sensitivity, prior, rank or min(RANK, max_rows))
        # Unknowns that are padding or fixed would only add to the cost.
        self._rows, images = rows[:, prior.free], images[:, prior.free]
        self._factor = _cholesky(self._rows @ images.T)
        self._update = self._whiten(images)

        self.note = "" if complete else f"an upper bound, from {len(images)} combinations of picks"
        self.prior_variance = variance = prior.diagonal()
        if variance is None:
            rng = np.random.default_rng(0)
            parts = (np.mean(self.draw(BLOCK, rng) ** 2, axis=0) for _ in range(_SAMPLES // BLOCK))
            self.variance = np.mean(list(parts), axis=0)
            self.note = self.note or f"estimated from {_SAMPLES} samples"
        else:
            explained = expand(np.einsum("ku,ku->u", self._update, self._update), prior.free)
            self.variance = np.maximum(variance - explained, 0)

    def resolution(self) -> Float[np.ndarray, " unknown"]:
        rows = self._rows.toarray() if isinstance(self._rows, csr_array) else self._rows
        return expand(np.einsum("ku,ku->u", self._update, self._whiten(rows)), self._prior.free)

    def correlation(self, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " pair"]:
        """Return the correlation of pairs of unknowns that are independent in the prior."""
        a, b = (expand(self._update, self._prior.free)[:, index] for index in (first, second))
        scale = np.sqrt(self.variance[first] * self.variance[second])
        return np.clip(-np.einsum("kp,kp->p", a, b) / np.where(scale > 0, scale, np.inf), -1, 1)

    def draw(self, count: int, rng: np.random.Generator) -> Block:
        offsets, free = self._prior.draw(count, rng), self._prior.free
        data = self._rows @ offsets[:, free].T + rng.standard_normal((len(self._factor), count))
        offsets[:, free] -= self._whiten(data).T @ self._update
        return offsets

    def _whiten(self, matrix: np.ndarray) -> np.ndarray:
        return solve_triangular(self._factor, matrix, lower=True, check_finite=False)


def _cholesky(signal: Float[np.ndarray, "row row"]) -> Float[np.ndarray, "row row"]:
    """Return the Cholesky factor of `signal` + I."""
    signal, identity = (signal + signal.T) / 2, np.eye(len(signal))
    try:
        return np.linalg.cholesky(signal + identity)
    except np.linalg.LinAlgError:  # In single precision, rounding can outweigh the identity.
        return np.linalg.cholesky(signal + (1 - 2 * np.linalg.eigvalsh(signal)[0]) * identity)


def _compress(sensitivity: Sensitivity, prior: Covariance, rank: int) -> tuple[Block, Block, bool]:
    """Compress the data into about `rank` combinations at most, by block Lanczos iteration.

    Returns:
        The rows B = V H for a basis with V H Vᵀ = I, their images B C, and whether further rows
            would add nothing.
    """
    rank = min(rank, int(prior.free.sum()))
    basis, rows, images = np.empty((3, rank + BLOCK, prior.size))
    rounding = 100 * np.finfo(sensitivity.weight.dtype).eps
    white = np.random.default_rng(0).standard_normal((BLOCK, prior.size))
    block, count, complete = prior(white / np.where(prior.free, prior.scale, np.inf)), 0, False
    while count < rank and not complete:
        # Orthogonalise against the basis twice, since once leaves rounding errors.
        projected = 0.0
        for _ in range(2):
            overlap = block @ rows[:count].T
            block = block - overlap @ basis[:count]
            projected = max(projected, np.sum(overlap**2, axis=1).max())
        products = _normals(sensitivity, block)
        values, vectors = np.linalg.eigh(block @ products.T)
        new = values > rounding * max(values[-1], projected)
        if not new.any():
            complete = True
            break
        rotation = (vectors[:, new] / np.sqrt(values[new])).T
        added = slice(count, count + new.sum())
        basis[added], rows[added] = rotation @ block, rotation @ products
        images[added] = block = prior(rows[added])
        count = added.stop
        complete = np.vdot(rows[added], block) < _NEGLIGIBLE * BLOCK
    return rows[:count], images[:count], bool(complete or count >= prior.free.sum())
