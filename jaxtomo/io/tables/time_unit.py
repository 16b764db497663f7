"""Telling whether times of no stated unit can be seconds.

Metres over milliseconds give the same numbers as kilometres over seconds, so the apparent velocity
alone cannot tell. A survey with such velocities must also make sense at the scale of kilometres.
"""

import numpy as np

from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.core.units import METRES

_SLOWEST = 20.0  # m/s: below shear waves in peat, and above any velocity in km/s or ft/ms
_FASTEST = 14.0  # km/s, at the base of the mantle
_WIDEST = 3000.0  # km: no profile is longer
_TWO_WAY = 30.0  # s: two-way time through the thickest crust
_RADAR = 0.025, 0.31  # m/ns: from below that in water to that in air
_ULTRASOUND = 1e-4, 1e-2  # m/µs: from loose soil to beyond any rock


def apparent_velocity(picks: Picks) -> float:
    """Return the median of distance over time among the usable picks; NaN if there are none."""
    used = (picks.status == Status.OK) & (picks.distance > 0)
    with np.errstate(over="ignore"):
        return float(np.median(picks.distance[used] / picks.time[used])) if used.any() else np.nan


def length_unit(picks: Picks) -> str:
    """Return "m" or "km", whichever suits the apparent velocity; "" if no pick is usable."""
    velocity = apparent_velocity(picks)
    return "" if np.isnan(velocity) else "km" if velocity < _SLOWEST else "m"


def is_radar_in_nanoseconds(velocity: float, length_unit: str = "") -> bool:
    """Say whether an apparent velocity is that of radar, if its times are nanoseconds."""
    return _RADAR[0] <= velocity * METRES.get(length_unit, 1.0) <= _RADAR[1]


def other_units(velocity: float, length_unit: str = "") -> str:
    """Name the units of time in which an apparent velocity that is too slow would make sense."""
    metres, unit = METRES.get(length_unit, 1.0), length_unit or "m"
    hints = ["For milliseconds give --time-unit ms."]
    if _ULTRASOUND[0] <= velocity * metres <= _ULTRASOUND[1]:
        hints.append(
            f"For microseconds give --time-unit us, which makes it {1e6 * velocity:.0f} {unit}/s."
        )
    if is_radar_in_nanoseconds(velocity, length_unit):
        hints.append(
            f"For radar in nanoseconds give --time-unit ns: {velocity:.3g} {unit}/ns suits it."
        )
    return " ".join(hints)


def doubt_seconds(picks: Picks, length_unit: str = "") -> str:
    """Return a clause that says why the times cannot be seconds, or "" if they can."""
    metres = METRES.get(length_unit, 1.0)
    if not apparent_velocity(picks) * metres < _SLOWEST:
        return ""
    picks = picks[picks.status == Status.OK]
    distance, time = picks.distance, picks.time
    # A reflection takes its time even at no offset, so its apparent velocity has no lower limit.
    direct = picks.phase == "first"
    slowest = _SLOWEST / (metres if length_unit else METRES["km"])
    if np.median(time - distance / slowest - np.where(direct, 0, _TWO_WAY)) > 0:
        return "too slow for any ground"
    if length_unit or time.max() < 1:
        return ""

    if apparent_velocity(picks) > _FASTEST:
        return "too slow for m/s and too fast for km/s"
    if distance.max() > _WIDEST:
        return "too slow for m/s, while the distances are too long for kilometres"
    shallower = np.minimum(picks.sources[:, -1], picks.receivers[:, -1])
    if np.median(shallower) < -9 or np.median(shallower) > 15:
        return "too slow for m/s, while the sensors are too high or deep for kilometres"
    # The water wave, or a crustal wave delayed by sediments, would have come by then.
    first = np.minimum(distance / 1.4 + 2, distance / 3.2 + 8)
    if np.mean(time > np.where(direct, first, distance / 1.4 + _TWO_WAY)) > 0.2:
        return "too slow for m/s, and the arrivals are too late for as many kilometres"
    return ""
