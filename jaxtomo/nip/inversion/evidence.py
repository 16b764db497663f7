"""The marginal likelihood of the weights on curvature, and of the noise level."""

import math
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded, eigvalsh

from jaxtomo.inverse.evidence import Hyperparameters, Likelihood, maximise
from jaxtomo.inverse.problem import Data, Problem
from jaxtomo.nip.forward.rows import Elimination, Rows
from jaxtomo.nip.inversion.curvature import Smoothing, Terms, rounding
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather

_BLUNDER = 3.0  # errors

# For each field of `Smoothing`. A few picks decide little, so the logarithm of each is drawn
# gently to a usual value.
_USUAL, _SPREAD = np.array([1.0, 3.0, 0.1, 100.0, 1.0]), np.array([5.0, 2.5, 2.0, 2.5, 5.0])
_LEAST, _MOST = np.array([1e-6, 1e-2, 1e-3, 1.0, 1e-6]), np.array([1e6, 1e4, 3.0, 1e6, 1e6])
_STARTS = [0.01, 1, 100], [0.3, 30], [0.1], [100], [1e-3, 0.03, 0.3, 3]


class Focusing(NamedTuple):
    """The linear problem for the velocity, with the points eliminated: GᵀG, Gᵀd, dᵀd and len(d)."""

    normal: Float[Array, "coefficient coefficient"]
    right_side: Float[Array, " coefficient"]
    square: Float[Array, ""]
    size: Float[Array, ""]


@program
def focusing(problem: Problem, predicted: Data, rows: Rows, robust: bool) -> Focusing:
    counts = (problem.used & jnp.isfinite(predicted)).reshape(-1, 4)
    residual = jnp.where(counts, (problem.observed - predicted).reshape(-1, 4), 0)
    weight = counts / problem.error.reshape(-1, 4) ** 2
    mixture = counts * Elimination.of(rows.by_point, weight).focusing
    size, count = jnp.abs((mixture * residual).sum(axis=1)), counts[:, 0].sum()
    # A blunder would pass for noise, so it gets the larger error that the robust norm gives it.
    limit = _BLUNDER * 1.48 * jnp.sort(size)[-1 - count // 2]
    mixture *= jnp.where(robust & (size > limit), limit / jnp.where(size > 0, size, 1), 1)[:, None]
    data = (mixture * residual).sum(axis=1)
    right_side = rows.rmv((mixture * data[:, None]).ravel())[: rows.coefficients]
    return all_gather(Focusing(rows.normal(mixture), right_side, data @ data, count))


class Evidence(Likelihood):
    """The likelihood of a `Smoothing`, about a model that is `offset` from its trend."""

    def __init__(self, found: Focusing, terms: Terms, offset: Float[np.ndarray, "z x"]) -> None:
        # Column by column, the matrices of a long line have a narrow band.
        order = np.arange(offset.size).reshape(offset.shape).T.ravel()
        normal = np.asarray(found.normal, float)[np.ix_(order, order)]
        normal[np.diag_indices_from(normal)] *= 1 + rounding(found.normal)
        bandwidth = np.ptp(np.nonzero(normal), axis=0).max(initial=5 * len(offset))
        bandwidth = min(int(bandwidth), offset.size - 1)
        self._data, self._right_side = (
            _band(normal, bandwidth),
            np.asarray(found.right_side, float)[order],
        )
        self._square, self._count = float(found.square), int(found.size)

        self._offset = offset.T.ravel()
        down, self._across = (root.swapaxes(1, 2) @ root for root in (terms.down, terms.across))
        self._in_depth = eigvalsh(down[0], down[-1]).clip(0)
        bands, slopes = [], []
        for matrix in map(np.kron, self._across, down):
            bands.append(_band(matrix, bandwidth))
            slopes.append(matrix @ self._offset)
        self._bands, self._slopes = np.array(bands), np.array(slopes)

    def cost(self, values: np.ndarray) -> float:
        """Return minus the log likelihood, up to a constant."""
        smoothing = Smoothing(*values)
        strengths, variance = smoothing.strengths, smoothing.noise**2
        band = self._data / variance + np.tensordot(strengths, self._bands, 1)
        try:
            factor = cholesky_banded(band, lower=True, overwrite_ab=True)
        except LinAlgError:
            return math.inf
        downhill = self._right_side / variance - strengths @ self._slopes
        least = self._square / variance + strengths @ self._slopes @ self._offset
        least -= downhill @ cho_solve_banded((factor, True), downhill)
        # The penalty is a sum of one matrix in depth and one along the line.
        along = eigvalsh(np.tensordot(strengths[1:], self._across[1:], 1), self._across[0])
        prior = np.log(strengths[0] * self._in_depth[:, None] + along.clip(strengths[-1])).sum()
        return (least - prior + self._count * math.log(variance)) / 2 + np.log(factor[0]).sum()

    def choose(self, given: tuple[float | None, ...], least_noise: float) -> Smoothing:
        """Return the likeliest values for those fields of `Smoothing` that are not `given`."""
        free = np.array([value is None for value in given])
        least = np.append(_LEAST[:-1], least_noise)
        starts = [
            np.clip(tried, low, high) if value is None else [value]
            for value, tried, low, high in zip(given, _STARTS, least, _MOST, strict=True)
        ]
        wanted = Hyperparameters(
            np.unique(list(product(*starts)), axis=0), free, _USUAL, _SPREAD, least, _MOST
        )
        return Smoothing(*maximise(self, wanted).tolist())


def _band(matrix: Float[np.ndarray, "n n"], bandwidth: int) -> Float[np.ndarray, "band n"]:
    band = np.zeros((bandwidth + 1, len(matrix)))
    for below in range(bandwidth + 1):
        band[below, : len(matrix) - below] = np.diagonal(matrix, -below)
    return band
