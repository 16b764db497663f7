"""One row of sensors above another, and whether there is water between them."""

from typing import NamedTuple

import numpy as np

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.units import METRES, length_unit_of
from jaxtomo.geometry.polygons import Points, lengths
from jaxtomo.geometry.rows import STEEPEST

_WATER, _WATER_DEVIATION = 1480.0, 30.0
"""The velocity of sound in lakes and seas in m/s, and how much it varies among them."""
_STEEP_PATH = 0.6
"""A path that falls by this share of its length is too steep for a refraction to come first."""


class Tiers(NamedTuple):
    """The sensors of the upper and the lower kind, and the vertical gaps between the two."""

    upper: Points
    lower: Points
    gaps: np.ndarray
    sources_above: bool

    @property
    def are_far_apart(self) -> bool:
        """Whether the gap is more than a shot hole, or an error of levelling, would make."""
        denser = max(self.upper, self.lower, key=len)
        spacing, length = np.median(lengths(denser)), np.ptp(denser[:, 0])
        least = min(0.5 * spacing, 0.02 * length) if self.sources_above else 0.1 * length
        return bool(np.median(self.gaps) > least)


def tiers(picks: Picks) -> Tiers | None:
    """Find whether all the sensors of one kind lie in a gentle row above those of the other."""
    sources, receivers = (distinct(end)[0] for end in (picks.sources, picks.receivers))
    sparse, dense = sorted((sources, receivers), key=len)
    steps = np.abs(np.r_[np.diff(sources, axis=0), np.diff(receivers, axis=0)])
    if len(dense) < 3 or np.any(steps[:, 1] > STEEPEST * steps[:, 0]):
        return None
    x, z = sparse[(sparse[:, 0] >= dense[0, 0]) & (sparse[:, 0] <= dense[-1, 0])].T
    gaps = np.interp(x, *dense.T) - z
    if not len(gaps) or not (np.all(gaps > 0) or np.all(gaps < 0)):
        return None
    upper, lower = (sparse, dense) if gaps[0] > 0 else (dense, sparse)
    return Tiers(upper, lower, np.abs(gaps), upper is sources)


def water_velocity(picks: Picks) -> tuple[float, bool]:
    """Return the likeliest velocity of water, and whether the steepest picks travel at it."""
    metres = METRES[length_unit_of(picks)]
    usual, deviation = _WATER / metres, _WATER_DEVIATION / metres
    steep = np.abs(picks.receivers - picks.sources)[:, -1] > _STEEP_PATH * picks.distance
    if np.sum(steep) < 3:
        return usual, False
    distance, time = picks.distance[steep], picks.time[steep]
    slowness = distance @ time / (distance @ distance)
    scatter = np.sqrt(np.sum((time - slowness * distance) ** 2) / (len(time) - 1))
    doubt = scatter / np.linalg.norm(distance) / slowness**2
    excess, variance = 1 / slowness - usual, deviation**2 + doubt**2
    uniform = scatter < 1.5 * np.median(picks.error[steep]) and doubt < 0.05 * usual
    if not uniform or excess**2 > 2.5**2 * variance:
        return usual, False
    return float(f"{usual + excess * deviation**2 / variance:.4g}"), True
