"""Level layers that explain the first arrivals: the intercept-time method, by least squares."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares

Values = Float[np.ndarray, " value"]

_LEAST_JUMP = 1.25
"""The velocity rises by at least this factor at each interface."""
_USUAL_RISE, _RISE_DEVIATION = 0.35, 0.12
"""The share by which the first layer's velocity commonly rises from its top to its base."""
_SCATTER, _LEAST_SCATTER = 0.05, 0.003
"""The usual and the least scatter of the times about the curve, as shares of the median time."""


class LevelLayers(NamedTuple):
    """Level layers, of which only the first has a gradient.

    Attributes:
        velocity: The velocity at the top of each layer.
        rise: The share by which the first layer's velocity rises from its top to its base.
        depth: The depth of the base of each layer but the last.
    """

    velocity: Float[np.ndarray, " layer"]
    rise: float
    depth: Float[np.ndarray, " interface"]

    def times(self, distance: Values) -> Values:
        """Return the earliest of the wave that dives in the first layer, and the head waves."""
        top, thickness = self.velocity[0], np.diff(self.depth, prepend=0)
        gradient = top * self.rise / thickness[0]
        time = 2 / gradient * np.arcsinh(gradient * distance / (2 * top))
        # The first layer's delay is summed over four slices.
        slowness = 1 / np.r_[top * (1 + self.rise * np.arange(1, 8, 2) / 8), self.velocity[1:]]
        thickness = np.r_[np.full(4, thickness[0] / 4), thickness[1:]]
        for layer in range(4, len(slowness)):
            delay = 2 * thickness[:layer] @ np.sqrt(slowness[:layer] ** 2 - slowness[layer] ** 2)
            time = np.minimum(time, delay + distance * slowness[layer])
        return time


def fit_layers(distance: Values, time: Values, count: int) -> LevelLayers:
    """Fit `count` layers, two or more, to the times against distance."""
    far, usual = distance.max(), np.median(time)
    x, t = distance / far, time / usual
    # Medians resist outliers. The bins widen with distance, so that short offsets count enough.
    bins = np.floor(np.sqrt(x) * 40.37).astype(int)
    x, t, size = np.array(
        [
            (np.median(x[own]), np.median(t[own]), own.sum())
            for own in bins == np.c_[np.unique(bins)]
        ]
    ).T
    weight = np.sqrt(size / size.mean() / (t + 0.1))
    # The very shortest times may be mostly trigger error, so several bins give the first guess.
    slow = float(np.sum(x[: max(len(x) // 6, 2)]) / np.sum(t[: max(len(x) // 6, 2)]))

    def layers(logs: Values) -> LevelLayers:
        top, rise, *rest = np.exp(logs)
        jumps, thickness = np.split(np.array(rest), 2)
        velocity = top * np.r_[1, (1 + rise) * np.cumprod(jumps)]
        return LevelLayers(velocity, float(rise), np.cumsum(thickness))

    def fit(start: Values, scatter: float) -> Any:
        def misfit(logs: Values) -> Values:
            own = layers(logs)
            # The faint pull towards the start settles a layer that no arrival shows.
            pulls = (own.rise - _USUAL_RISE) / _RISE_DEVIATION, *(0.3 * (logs - start))
            return np.r_[weight * (own.times(x) - t) / scatter, pulls]

        return least_squares(misfit, start, bounds=(lower, upper), loss="soft_l1", ftol=1e-5)

    inner = np.ones(count - 1)
    lower = np.log(np.r_[0.1 * slow, 0.03, _LEAST_JUMP * inner, 0.004 * inner])
    upper = np.log(np.r_[10 * slow, 2.5, 20 * inner, 0.3 * inner])
    fits, jump = [], (1.5 * x[-1] / t[-1] / slow) ** (1 / (count - 1))
    for depths in combinations((0.01, 0.025, 0.06, 0.15), count - 1):
        guess = np.r_[slow, _USUAL_RISE, jump * inner, np.diff(depths, prepend=0)]
        fits.append(fit(np.clip(np.log(guess), lower + 0.01, upper - 0.01), _SCATTER))
    best = min(fits, key=lambda one: one.cost).x
    # An uneven refractor rounds the curve as a gradient would. It also scatters the times, so the
    # rise follows the curve only as far as their scatter allows.
    scatter = 1.48 * np.median(np.abs(layers(best).times(distance / far) - time / usual))
    velocity, rise, depth = layers(fit(best, max(float(scatter), _LEAST_SCATTER)).x)
    return LevelLayers(velocity * far / usual, rise, depth * far)
