"""The test for anisotropy: whether direct waves are faster at some angles than at others.

An isotropic inversion can hide anisotropy in false structure, and then fits well. So the test takes
straight rays through random ground, and asks whether a term in the angle makes the picks likelier.
"""

from itertools import product

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from jaxtomo.core.picks import Picks

_LEAST_SPREAD = 0.1
"""The squared sine of the picks' dip must have this deviation. A surface line has next to none."""
_FEWEST, _MOST, _POINTS = 50, 240, 7
"""The least and the most picks that are used, and the number of points along each ray."""
_RANGES = ((2, 0.1), (2, 0.5), (0.5, 0.5), (0.5, 2))
"""The horizontal and vertical ranges that are tried, as shares of the picks' usual length."""
_DECISIVE, _LEAST_EXCESS = 10.0, 0.05
"""The term must raise the log likelihood by the first number, and be larger than the second."""


def apparent_anisotropy(picks: Picks) -> float | None:
    """Return horizontal over vertical velocity, if these direct waves show that it is not 1."""
    if len(picks) < _FEWEST:
        return None
    picks = picks[np.random.default_rng(0).permutation(len(picks))[:_MOST]]
    chord = picks.receivers - picks.sources
    steep = (chord[:, -1] / picks.distance) ** 2
    if steep.std() < _LEAST_SPREAD:
        return None
    along = (np.arange(_POINTS)[:, None] + 0.5) / _POINTS
    points = (picks.sources[:, None] + along * chord[:, None]) / np.median(picks.distance)
    columns = np.c_[np.ones(len(picks)), steep, np.log(picks.time / picks.distance)]
    fits = [fit for ranges in _RANGES for fit in _fits(points, ranges, columns)]
    without, with_term, excess = np.array(fits).T
    best = with_term.argmax()
    if with_term[best] - without.max() < _DECISIVE or abs(excess[best]) < _LEAST_EXCESS:
        return None
    return float(np.exp(excess[best]))


def _fits(
    points: Float[np.ndarray, "pick point axis"],
    ranges: tuple[float, float],
    columns: Float[np.ndarray, "pick 3"],
) -> list[tuple[float, float, float]]:
    """Fit the last column with the first, and then with both, for several shares of noise.

    Return the two log likelihoods of each share, and the coefficient of the second column.
    """
    count, _, axes = points.shape
    scaled = (points / np.r_[[ranges[0]] * (axes - 1), ranges[1]]).reshape(-1, axes)
    between = np.exp(-cdist(scaled, scaled)).reshape(count, _POINTS, count, _POINTS)
    values, vectors = np.linalg.eigh(between.mean(axis=(1, 3)))
    turned, found = vectors.T @ columns, []
    for noise, terms in product(np.geomspace(1e-4, 10, 16), (1, 2)):
        variance = np.maximum(values, 0) + noise
        white = turned / np.sqrt(variance)[:, None]
        weights = np.linalg.lstsq(white[:, :terms], white[:, 2])[0]
        square = np.sum((white[:, 2] - white[:, :terms] @ weights) ** 2) + 1e-12
        found.append((-(count * np.log(square) + np.log(variance).sum()) / 2, weights[-1]))
    return [(plain[0], *both) for plain, both in zip(found[::2], found[1::2], strict=True)]
