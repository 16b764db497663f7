"""One curve of first-arrival time against distance, for a whole survey."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

Values = Float[np.ndarray, " pick"]

_EARLY = 0.25
"""The curve follows this quantile of the times, since a wrong time is mostly a later arrival."""
_BASELINE = 4
"""An apparent velocity is measured across this many geophone spacings."""
_FEWEST = 4
"""A range of distance needs this many times for their median to count."""
_SLOWER = 2.5
"""First arrivals may slow down with distance by this factor, as the ground changes sideways."""


def time_distance_curve(
    distance: Values, time: Values, spacing: float, period: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit a concave, rising curve through the origin, with a quarter of the times before it."""
    kept = distance <= _reach(distance, time, spacing, period)
    distance, time = distance[kept], time[kept]
    knots = np.unique(np.quantile(distance[distance > 0], np.linspace(0, 1, 12) ** 2))
    knots[-1] = np.inf  # The last slope goes on beyond the data.
    basis, weight = np.minimum(distance[:, None], knots), np.ones(len(time))
    slopes, least = np.zeros(len(knots)), 0.02 * np.abs(time).mean() + 1e-12
    for _ in range(30):
        slopes = nnls(basis * weight[:, None], time * weight, maxiter=1000)[0]
        residual = time - basis @ slopes
        weight = np.sqrt(np.where(residual > 0, _EARLY, 1 - _EARLY) / (np.abs(residual) + least))
    return lambda at: np.minimum(at[:, None], knots) @ slopes


def _reach(distance: Values, time: Values, spacing: float, period: float) -> float:
    """Return the distance beyond which the times have jumped to a later arrival, or infinity.

    A head wave that fades into the noise leaves the direct wave as the first clear event. The times
    then lie far above the line that their own earlier slope continues.
    """
    names, group, count = np.unique(
        np.round(distance / spacing), return_inverse=True, return_counts=True
    )
    used = np.flatnonzero(count >= _FEWEST)
    if len(used) < 2 * _BASELINE:
        return np.inf
    x = names[used] * spacing
    t = np.array([np.quantile(time[group == k], _EARLY) for k in used])
    slopes = (t[_BASELINE:] - t[:-_BASELINE]) / (x[_BASELINE:] - x[:-_BASELINE])
    excess = [
        np.median(t[end + 1 :] - t[end] - _SLOWER * slope * (x[end + 1 :] - x[end]))
        if slope * x[end] > t[end] / 10  # A flat stretch is noise, or a thinning cover.
        else -np.inf
        for end, slope in enumerate(slopes[:-_BASELINE], _BASELINE)
    ]
    if not excess or max(excess) < 2 * period:
        return np.inf
    return float(x[_BASELINE + int(np.argmax(excess))] + spacing / 2)
