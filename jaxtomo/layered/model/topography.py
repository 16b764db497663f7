"""The ground surface as the sensors of a survey outline it, and depth below that surface."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.geometry.rows import STEEPEST, among
from jaxtomo.layered.model.interface import Interface

Points = Float[np.ndarray, "point 2"]


def surface_points(picks: Picks, buried: Points | None = None) -> Points | None:
    """Return the sensors that lie on the ground, sorted by x, or None if all are in boreholes.

    `buried` lists sensors that are known to be below it.
    """
    kinds = distinct(picks.receivers)[0], distinct(picks.sources)[0]
    tolerance = 1e-6 * np.ptp(np.concatenate(kinds), axis=0).max()
    sunk = [in_borehole(kind) | (buried is not None and among(kind, buried)) for kind in kinds]
    holes = np.concatenate([kind[own] for kind, own in zip(kinds, sunk, strict=True)])
    sets = [kind[~own] for kind, own in zip(kinds, sunk, strict=True)]
    ground, others = sets if len(sets[0]) >= min(len(sets[1]), 3) else sets[::-1]
    if not len(ground):
        return None
    ground = _uppermost(ground, tolerance)
    x, z = others.T
    below = z - np.interp(x, *ground.T)
    within = (x >= ground[0, 0]) & (x <= ground[-1, 0])
    to_nearest = _to_nearest(x, ground[:, 0])
    if within.sum() >= 3 and np.all(below[within] > tolerance):
        # All of these are buried, so those beyond the spread are presumably as deep as the rest.
        others = others[~within] - [0, np.median(below[within])]
    else:
        others = others[below <= np.where(within, 0.5, 1) * to_nearest + tolerance]
    points = _uppermost(np.r_[ground, others], tolerance)
    above = holes[holes[:, 1] < np.interp(holes[:, 0], *points.T)]
    return _uppermost(np.r_[points, above], tolerance)


def ground_points(picks: Picks, buried: Points | None = None) -> Points | None:
    """Merge the picks' topography with the sensors on the ground. Return None without either."""
    traced, given = surface_points(picks, buried), picks.topography
    if given is None:
        return traced
    sensors = distinct(np.r_[picks.sources, picks.receivers])[0]
    tolerance = 1e-6 * np.ptp(sensors, axis=0).max()
    if traced is not None:
        x, z = traced.T
        sunk = z - np.interp(x, *given.T) > 0.5 * _to_nearest(x, given[:, 0]) + tolerance
        given = _one_at_each_x(np.r_[given, traced[~sunk]], tolerance)
    above = sensors[sensors[:, 1] < np.interp(sensors[:, 0], *given.T) - tolerance]
    return _one_at_each_x(np.r_[given, above], tolerance)


def corners_between(
    x: Float[np.ndarray, " point"], left: float, right: float
) -> Float[np.ndarray, " corner"]:
    """Return `left`, those of the sorted `x` that lie between the two sides, and `right`."""
    margin = 1e-9 * (right - left)
    return np.r_[left, x[(x > left + margin) & (x < right - margin)], right]


def polyline(points: Points, left: float, right: float) -> Interface:
    """Build the fixed polyline from `left` to `right` through `points`, and level beyond them."""
    x = corners_between(points[:, 0], left, right)
    z = np.interp(x, *points.T)
    bends = np.abs(np.diff(np.diff(z) / np.diff(x))) > 1e-7
    kept = np.r_[True, bends, True]
    return Interface(x[kept], z[kept], kinks=True, fixed=True)


class Relief:
    """Depth below a curve, measured from an ever smoother copy of it as the depth grows.

    Soil follows every bump of the ground, while deeper rock follows only the hills.
    """

    def __init__(self, curve: Interface) -> None:
        self.curve = curve
        self.x = np.linspace(curve.x[0], curve.x[-1], 1025)
        self.widths = (self.x[1] - self.x[0]) * 2.0 ** np.arange(8)
        z = curve(self.x)
        extended = np.pad(z, 1024, "reflect", reflect_type="odd")
        self.smoothed = [gaussian_filter1d(extended, 2**n)[1024:-1024] for n in range(8)]

    def level(self, x: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return the z that lies `depth` below the curve at `x`."""
        x, depth = np.broadcast_arrays(x, depth)
        curves = np.array([self.curve(x)] + [np.interp(x, self.x, z) for z in self.smoothed])
        position = np.interp(depth / 2, np.r_[0, self.widths], np.arange(len(curves)))
        blend = np.maximum(1 - np.abs(np.subtract.outer(np.arange(len(curves)), position)), 0)
        return (blend * curves).sum(axis=0) + depth

    def depth(self, points: Points) -> Float[np.ndarray, " point"]:
        """Return the depth of each point below the curve, by inverting `level` iteratively."""
        x, z = points.T
        depth = z - self.curve(x)
        for _ in range(6):
            depth = depth + 0.8 * (z - self.level(x, depth))
        return depth


def in_borehole(points: Points) -> Bool[np.ndarray, " point"]:
    """Mark those `points`, sorted by x, that lie in a steep, fairly even row of three or more."""
    step = np.abs(np.diff(points, axis=0))
    steep = step[:, 1] > STEEPEST * step[:, 0]
    length = np.linalg.norm(step, axis=1)
    even = np.maximum(length[1:], length[:-1]) < 4 * np.minimum(length[1:], length[:-1])
    middle = np.zeros(len(points), bool)
    middle[1:-1] = steep[1:] & steep[:-1] & even
    return middle | np.r_[False, middle[:-1]] | np.r_[middle[1:], False]


def _to_nearest(x: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the distance from each of `x` to the nearest of `known`, which must be sorted."""
    return np.abs(x - known[np.searchsorted(known[:-1] + np.diff(known) / 2, x)])


def _one_at_each_x(points: Points, tolerance: float) -> Points:
    """Sort `points` by x, and keep only the highest of those that share an x."""
    points = points[np.argsort(points[:, 0])]
    starts = np.flatnonzero(np.r_[True, np.diff(points[:, 0]) > tolerance])
    return np.minimum.reduceat(points, starts)


def _uppermost(points: Points, tolerance: float) -> Points:
    """Sort `points` by x, and drop those that lie steeply or directly below another."""
    points = points[np.lexsort(points.T[::-1])]
    x, z = (points - points[0]).T
    from_left = np.minimum.accumulate(z - STEEPEST * x) + STEEPEST * x
    from_right = np.minimum.accumulate((z + STEEPEST * x)[::-1])[::-1] - STEEPEST * x
    points = points[z <= np.minimum(from_left, from_right) + tolerance]
    return points[np.r_[True, np.diff(points[:, 0]) > tolerance]]
