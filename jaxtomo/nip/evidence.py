"""Letting the picks choose the weights on curvature, and their noise, by marginal likelihood."""

import math
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded, eigvalsh
from scipy.optimize import minimize

from jaxtomo.inverse.problem import Data, Problem
from jaxtomo.kernel import everywhere
from jaxtomo.nip.curvature import Smoothing, Terms, rounding
from jaxtomo.nip.rows import Elimination, Rows
from jaxtomo.programs import program

_BLUNDER = 3.0  # errors

# For each field of `Smoothing`. A few picks decide little, so the logarithm of each is drawn
# gently to a usual value.
_USUAL, _DOUBT = np.log([1.0, 3.0, 0.1, 100.0, 1.0]), np.array([5.0, 2.5, 2.0, 2.5, 5.0])
_LEAST, _MOST = np.log([1e-6, 1e-2, 1e-3, 1.0, 1e-6]), np.log([1e6, 1e4, 3.0, 1e6, 1e6])
_TRIED = [
    np.log(tried) for tried in ([0.01, 1, 100], [0.3, 30], [0.1], [100], [1e-3, 0.03, 0.3, 3])
]


class Focusing(NamedTuple):
    """The linear problem for the velocity, with the points eliminated: GᵀG, Gᵀd, dᵀd and len(d)."""

    normal: Float[Array, "coefficient coefficient"]
    pull: Float[Array, " coefficient"]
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
    pull = rows.rmv((mixture * data[:, None]).ravel())[: rows.coefficients]
    return everywhere(Focusing(rows.normal(mixture), pull, data @ data, count))


class Evidence:
    """The likelihood of a `Smoothing`, about a model that is `offset` from its trend."""

    def __init__(self, found: Focusing, terms: Terms, offset: Float[np.ndarray, "z x"]) -> None:
        # Column by column, the matrices of a long line have a narrow band.
        order = np.arange(offset.size).reshape(offset.shape).T.ravel()
        normal = np.asarray(found.normal, float)[np.ix_(order, order)]
        normal[np.diag_indices_from(normal)] *= 1 + rounding(found.normal)
        reach = np.ptp(np.nonzero(normal), axis=0).max(initial=5 * len(offset))
        reach = min(int(reach), offset.size - 1)
        self._data, self._pull = _band(normal, reach), np.asarray(found.pull, float)[order]
        self._square, self._count = float(found.square), int(found.size)

        self._offset = offset.T.ravel()
        down, self._across = (root.swapaxes(1, 2) @ root for root in (terms.down, terms.across))
        self._in_depth = eigvalsh(down[0], down[-1]).clip(0)
        bands, slopes = [], []
        for matrix in map(np.kron, self._across, down):
            bands.append(_band(matrix, reach))
            slopes.append(matrix @ self._offset)
        self._bands, self._slopes = np.array(bands), np.array(slopes)

    def cost(self, smoothing: Smoothing) -> float:
        """Minus twice the logarithm of the likelihood, but for a constant."""
        strengths, variance = smoothing.strengths, smoothing.noise**2
        band = self._data / variance + np.tensordot(strengths, self._bands, 1)
        try:
            factor = cholesky_banded(band, lower=True, overwrite_ab=True)
        except LinAlgError:
            return 1e300
        downhill = self._pull / variance - strengths @ self._slopes
        least = self._square / variance + strengths @ self._slopes @ self._offset
        least -= downhill @ cho_solve_banded((factor, True), downhill)
        # The penalty is a sum of one matrix in depth and one along the line.
        along = eigvalsh(np.tensordot(strengths[1:], self._across[1:], 1), self._across[0])
        prior = np.log(strengths[0] * self._in_depth[:, None] + along.clip(strengths[-1])).sum()
        return float(least + 2 * np.log(factor[0]).sum() - prior + self._count * math.log(variance))

    def choose(self, given: tuple[float | None, ...], least_noise: float) -> Smoothing:
        """The likeliest values for those fields of `Smoothing` that are not `given`."""
        free = np.array([value is None for value in given])
        bounds = np.c_[np.r_[_LEAST[:-1], math.log(least_noise)], _MOST][free]

        def filled(logs: np.ndarray) -> Smoothing:
            chosen = iter(np.exp(logs).tolist())
            return Smoothing(*(next(chosen) if value is None else value for value in given))

        def cost(logs: np.ndarray) -> float:
            return self.cost(filled(logs)) + np.sum(((logs - _USUAL[free]) / _DOUBT[free]) ** 2)

        tried = product(*(values for values, chosen in zip(_TRIED, free, strict=True) if chosen))
        first = min(np.clip(list(tried), *bounds.T), key=cost)
        simplex = first + np.eye(len(first) + 1, len(first))
        options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1}
        return filled(minimize(cost, first, method="Nelder-Mead", bounds=bounds, options=options).x)


def _band(matrix: Float[np.ndarray, "n n"], reach: int) -> Float[np.ndarray, "band n"]:
    band = np.zeros((reach + 1, len(matrix)))
    for below in range(reach + 1):
        band[below, : len(matrix) - below] = np.diagonal(matrix, -below)
    return band
