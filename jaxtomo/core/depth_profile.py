"""A velocity profile that depends on depth alone and roughly explains the first arrivals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

Values = Float[np.ndarray, " pick"]


class DepthProfile(NamedTuple):
    depth: Float[np.ndarray, " level"]
    velocity: Float[np.ndarray, " level"]

    def __call__(self, depth: np.ndarray) -> np.ndarray:
        """Return the velocity at `depth`. Below the last level it rises ever more slowly."""
        beyond = np.maximum(depth / self.depth[-1], 1)
        rate = np.log(self.velocity[-1] / np.interp(self.depth[-1] / 2, *self)) / np.log(2)
        return np.interp(depth, *self) * np.exp(rate * (1 - 1 / beyond))


def time_curve(distance: Values, time: Values, at: Values) -> Values:
    """Fit a concave curve to time against distance, and return its times `at` some distances."""
    scales, weights = _concave_fit(distance / distance.max(), time / np.median(time))
    return np.median(time) * (scales * np.arcsinh(at[:, None] / distance.max() / scales)) @ weights


def _concave_fit(x: Values, t: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return the scales and the weights of the terms of a curve, for `x` and `t` of about 1."""
    # Medians resist outliers. The bins widen with distance, so that short offsets count enough.
    bins = np.floor(np.sqrt(x) * 40.37).astype(int)
    x, t = (np.array([np.median(a[bins == b]) for b in np.unique(bins)]) for a in (x, t))
    # Each term is the time in a constant gradient. Even the weakest gradient keeps rays diving.
    scales = np.geomspace(max(x[0] / 2, 1e-3), 2, 14)
    weights = nnls(scales * np.arcsinh(x[:, None] / scales) / np.sqrt(t)[:, None], np.sqrt(t))[0]
    return scales, weights


def from_refractions(distance: Values, time: Values) -> DepthProfile:
    """Fit a concave curve to time against distance, and invert it (Herglotz-Wiechert).

    The last level is the depth at which the longest ray turns.
    """
    max_distance, median_time = distance.max(), np.median(time)
    scales, weights = _concave_fit(distance / max_distance, time / median_time)
    offsets = np.linspace(0, 1, 200) ** 2
    slowness = (weights / np.hypot(1, offsets[:, None] / scales)).sum(axis=1)
    integrand = np.arccosh(np.maximum(slowness / slowness[:, None], 1))
    depth = np.trapezoid(integrand, offsets, axis=1) / np.pi
    return DepthProfile(depth * max_distance, max_distance / (slowness * median_time))


def from_transmissions(
    distance: Values, time: Values, depths: Float[np.ndarray, "2 pick"]
) -> DepthProfile:
    """Return the constant gradient that best fits the times between sensors at `depths`."""
    deepest = max(depths.max(), 0.1 * distance.max())
    stride = 1 + len(time) // 5000
    order = np.lexsort((time, distance))[::stride]
    distance, time, depths = distance[order], time[order], depths[:, order]
    fits = []
    for ratio in np.geomspace(1 / 3, 12, 60):
        gradient = (ratio - 1) / deepest
        mean = np.sqrt(np.prod(1 + gradient * np.maximum(depths, 0), axis=0))
        errors = np.log(2 * np.arcsinh(gradient * distance / (2 * mean)) / gradient / time)
        fits.append((np.abs(errors - np.median(errors)).mean(), np.exp(np.median(errors)), ratio))
    _, top, ratio = min(fits)
    return DepthProfile(np.array([0, deepest]), top * np.array([1, ratio]))
