"""The course of a line on the map, whether straight or crooked."""

import math

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.geometry.polygons import Points, lengths, project, simplified

MAX_OFFLINE = 0.05
"""A sensor may lie off the line by at most this fraction of the line's length."""
_NEGLIGIBLE = 0.002
"""A line is straight if projecting it changes no distance by this share of its length."""
_SMOOTHING = 0.005
"""The course ignores wiggles that are smaller than this share of its length."""
_MOST_WINDING = 1.45
"""A line may be this many times as long as its chord, which allows for one right angle."""


def straight_line(picks: Picks) -> tuple[Float[np.ndarray, " 2"], Float[np.ndarray, " 2"]]:
    """Fit a line to the sensors of 3-D picks. Return its first sensor's place and its direction."""
    points = _on_map(picks)
    centre = points.mean(axis=0)
    direction = np.linalg.svd(points - centre, full_matrices=False)[2][0]
    direction = direction * np.sign(direction[np.argmax(np.abs(direction))])
    return centre + ((points - centre) @ direction).min() * direction, direction


def is_near_straight_line(picks: Picks) -> bool:
    origin, direction = straight_line(picks)
    along, aside = ((_on_map(picks) - origin) @ np.c_[direction, direction[::-1] * [-1, 1]]).T
    height = np.ptp(np.r_[picks.sources, picks.receivers][:, 2])
    return bool(np.abs(aside).max() <= MAX_OFFLINE * max(along.max(), height))


def course(picks: Picks) -> Points:
    """Return the corners of a line through the more numerous kind of sensor, and any beyond it."""
    points = _on_map(picks)
    first = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    chord = points[np.linalg.norm(points - first, axis=1).argmax()] - first
    chord = chord * np.sign(chord[np.abs(chord).argmax()])
    spread = max((distinct(end[:, :2])[0] for end in (picks.receivers, picks.sources)), key=len)
    low, high = np.percentile(spread @ chord, [0, 100])
    points = np.r_[spread, points[(points @ chord < low) | (points @ chord > high)]]
    return simplified(points[np.argsort(points @ chord)], _SMOOTHING * math.hypot(*chord))


def is_crooked(picks: Picks) -> bool:
    """Say whether 3-D first arrivals follow one line that no straight line stands in for."""
    offsets = (picks.receivers - picks.sources)[:, :2]
    offset, points = np.linalg.norm(offsets, axis=1), _on_map(picks)
    length = float(np.linalg.norm(np.ptp(points, axis=0)))
    if np.max(offset - np.abs(offsets @ straight_line(picks)[1])) <= _NEGLIGIBLE * length:
        return False
    corners = course(picks)
    # Boreholes and parallel lines make the course steep, or make it zigzag.
    return bool(
        np.all(picks.phase == "first")
        and np.median(offset / np.maximum(picks.distance, 1e-30)) > 0.8
        and np.ptp(np.r_[picks.sources, picks.receivers][:, 2]) < 0.5 * length
        and len(points) > 7
        and lengths(corners).sum() <= _MOST_WINDING * np.linalg.norm(corners[-1] - corners[0])
        and len(corners) <= 2 + len(points) / 2
        and project(points, corners)[1].max() <= MAX_OFFLINE * length
    )


def _on_map(picks: Picks) -> Points:
    return distinct(np.r_[picks.sources, picks.receivers][:, :2])[0]
