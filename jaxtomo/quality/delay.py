"""A delay that all the shots share, as from a late trigger. It shows at the shortest distances."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.core.units import METRES, length_unit_of

Values = Float[np.ndarray, " bin"]

_FEWEST, _MOST = 4, 10
"""The curve is fitted through this many of the shortest distances."""
_NEAR, _STEEP = 0.15, 0.55
"""The shortest paths must be under the first share of the longest. They, and most others, must fall
by under the second share of their length."""
_SIGNIFICANT, _LEAST_ERRORS, _LEAST_SHARE = 4.0, 2.0, 0.25
"""A delay is reported if it exceeds this many of its own deviations, this many errors of a pick,
and this share of the time at the shortest distance."""
_CLEAR = 8.0
"""A delay is beyond doubt at this many of its deviations, and half as many errors of a pick."""
_SLOWEST_SOIL = 150.0
"""In m/s. Hardly any soil is slower, least of all as a thin skin on ground that is far faster."""


class Delay(NamedTuple):
    """The time at which the picks of the shortest distances would arrive at zero offset.

    Attributes:
        seconds: That time.
        deviation: Its standard deviation.
        is_certain: Whether no thin, slow layer could explain it instead.
    """

    seconds: float
    deviation: float
    is_certain: bool

    @property
    def finding(self) -> str:
        size = f"{1e3 * self.seconds:.3g} ± {1e3 * self.deviation:.2g} ms"
        return f"The times miss zero at zero offset, by {size}."

    @property
    def warning(self) -> str:
        """What to say while the delay is still in the times."""
        cause = "All shots share this delay, as from a faulty trigger."
        if not self.is_certain:
            cause = (
                "Either all shots share a trigger delay, or there is a slow top layer that is too "
                "thin for the nearest receivers to show."
            )
        return (
            f"{self.finding} {cause} To remove a delay, subtract it from the times, or for a line "
            f"set delay = {self.seconds:.3g} in the config."
        )


def common_delay(picks: Picks) -> Delay | None:
    """Extrapolate the first arrivals of a surface survey to zero offset. None means no delay."""
    used = (picks.status == Status.OK) & (picks.phase == "first")
    apart, fall = picks.distance[used], np.abs(picks.receivers - picks.sources)[used, -1]
    if not used.any() or apart.min() > _NEAR * apart.max():
        return None
    # Steep paths, as from a shot hole or through water, pass other ground than the rest do.
    slope = fall / apart
    if max(np.median(slope[apart <= 1.5 * apart.min()]), np.median(slope)) > _STEEP:
        return None
    distance, time, doubt, scatter = _bins(picks[used], picks.errors_assumed)
    if len(distance) < _FEWEST:
        return None
    fits = [_intercept(distance[:n], time[:n], doubt[:n]) for n in range(_FEWEST, len(time) + 1)]
    # The curve is followed outwards until a refractor bends it.
    good = np.cumprod([misfit < n + 3 * np.sqrt(2 * n) for n, (*_, misfit) in enumerate(fits, 1)])
    seconds, deviation, _ = fits[max(int(good.sum()) - 1, 0)]
    least = _SIGNIFICANT * deviation, _LEAST_ERRORS * scatter, _LEAST_SHARE * time[0]
    if abs(seconds) < max(least):
        return None
    skin = distance[0] / time[0] * METRES[length_unit_of(picks[used])]
    too_slow = skin < _SLOWEST_SOIL and seconds > 0.5 * time[0]
    is_clear = good[0] and abs(seconds) > max(_CLEAR * deviation, _CLEAR / 2 * scatter)
    is_certain = bool(is_clear and (seconds < 0 or too_slow))
    # Times that are early for no clear delay are those of a fast layer on a slow one.
    return (
        Delay(float(f"{seconds:.4g}"), deviation, is_certain) if is_certain or seconds > 0 else None
    )


def _bins(picks: Picks, assumed: bool) -> tuple[Values, Values, Values, float]:
    """Group the shortest picks by distance. `assumed` says that their errors are the default.

    Returns:
        The distance, the time and the deviation of each group, and the scatter of single picks.
    """
    order = np.lexsort((picks.time, picks.distance))
    distance, time, groups, first = picks.distance[order], picks.time[order], [], 0
    while first < len(order) and len(groups) < _MOST:
        last = max(int(np.searchsorted(distance, 1.13 * distance[first])), first + 2)
        groups.append(slice(first, first := last))
    at = np.array([distance[group].mean() for group in groups])
    means = np.array([time[group].mean() for group in groups])
    counts = np.array([len(time[group]) for group in groups])
    stated = float(np.median(picks.error[order][:first]))
    scatter = np.sqrt(
        np.mean([time[group].var() for group in groups]) / (1 - np.mean(1 / counts) or 1)
    )
    scatter = max(float(scatter), (0.1 if assumed else 0.5) * stated)
    return at, means, scatter / np.sqrt(counts), scatter


def _intercept(distance: Values, time: Values, doubt: Values) -> tuple[float, float, float]:
    """Fit a delay plus the time in a constant gradient. Return it, its deviation and the misfit."""
    found = []
    for scale in np.geomspace(distance[0], 20 * distance[-1], 40):
        terms = np.c_[np.ones(len(time)), np.arcsinh(distance / scale)] / doubt[:, None]
        covariance = np.linalg.pinv(terms.T @ terms)
        fitted = covariance @ terms.T @ (time / doubt)
        found.append((fitted[0], covariance[0, 0], np.sum((terms @ fitted - time / doubt) ** 2)))
    delay, variance, misfit = np.array(found).T
    # The gradient is unknown, so every one counts by how well it fits.
    weight = np.exp((misfit.min() - misfit) / 2)
    mean = np.average(delay, weights=weight)
    spread = np.sqrt(np.average(variance + (delay - mean) ** 2, weights=weight))
    return float(mean), float(spread), float(misfit.min())
