"""One row of sensors above another, and whether there is water between them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.units import METRES, length_unit_of
from jaxtomo.geometry.polygons import Points, lengths
from jaxtomo.geometry.rows import STEEPEST

_WATER, _WATER_DEVIATION = 1480.0, 30.0
"""The velocity of sound in lakes and seas in m/s, and how much it varies among them."""
_STEEP_PATH = 0.6
"""A path that falls by this share of its length is too steep for a refraction to come first."""
_LEVEL = 0.1
"""Sensors that float differ in depth by less than this share of the water's."""
_FEWEST_STEEP = 3
"""A velocity and its scatter need this many picks."""
_DEVIATIONS = 2.5
"""A velocity that is this many standard deviations from that of water is not water's."""


class Tiers(NamedTuple):
    """The sensors of the upper and the lower kind, and the vertical gaps between the two."""

    upper: Points
    lower: Points
    gaps: np.ndarray
    sources_above: bool

    @property
    def are_level(self) -> bool:
        """Whether the upper sensors are as level as the surface of water."""
        spread = np.ptp(self.upper[:, 1])
        return len(self.upper) > 1 and bool(spread < _LEVEL * np.median(self.gaps))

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


def is_ocean_bottom(picks: Picks, two: Tiers) -> bool:
    """Say whether the upper sensors lie at sea level, z = 0, and the times allow water below them.

    Steep first arrivals must travel at the speed of water. Wide-angle picks seldom have any, but
    none of their phases can be quicker than a vertical path through the water.
    """
    if not two.are_level or np.abs(two.upper[:, 1]).max() > _LEVEL * np.median(two.gaps):
        return False
    if np.sum(direct := _steep(picks) & (picks.phase == "first")) >= _FEWEST_STEEP:
        return water_velocity(picks[direct])[1]
    fastest = (_WATER + _DEVIATIONS * _WATER_DEVIATION) / METRES[length_unit_of(picks)]
    fall = np.abs(picks.receivers - picks.sources)[:, -1]
    return bool(np.all(picks.time + _DEVIATIONS * picks.error > fall / fastest))


def _steep(picks: Picks) -> Bool[np.ndarray, " pick"]:
    return np.abs(picks.receivers - picks.sources)[:, -1] > _STEEP_PATH * picks.distance


def water_velocity(picks: Picks) -> tuple[float, bool]:
    """Return the likeliest velocity of water, and whether the steepest picks travel at it."""
    metres = METRES[length_unit_of(picks)]
    usual, deviation = _WATER / metres, _WATER_DEVIATION / metres
    if np.sum(steep := _steep(picks)) < _FEWEST_STEEP:
        return usual, False
    distance, time = picks.distance[steep], picks.time[steep]
    slowness = distance @ time / (distance @ distance)
    scatter = np.sqrt(np.sum((time - slowness * distance) ** 2) / (len(time) - 1))
    doubt = scatter / np.linalg.norm(distance) / slowness**2
    excess, variance = 1 / slowness - usual, deviation**2 + doubt**2
    uniform = scatter < 1.5 * np.median(picks.error[steep]) and doubt < 0.05 * usual
    if not uniform or excess**2 > _DEVIATIONS**2 * variance:
        return usual, False
    return float(f"{usual + excess * deviation**2 / variance:.4g}"), True
