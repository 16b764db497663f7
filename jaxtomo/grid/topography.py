"""The topography that the positions of a survey's sensors imply."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial import KDTree, QhullError

from jaxtomo.core.picks import distinct
from jaxtomo.grid.surface import Surface

Points = Float[np.ndarray, "point 3"]

_STEEPEST = 2.5
"""The steepest slope (68°) between two sensors that can both be on the ground."""

_MOST_CENTRES = 1000
"""The most points through which radial basis functions are fitted."""


def on_the_ground(sources: Points, receivers: Points, tolerance: float) -> Points:
    """Return the sensors that are neither in a borehole nor buried. There may be none."""
    kinds = [distinct(end)[0] for end in (receivers, sources)]
    kinds = [
        points[(np.abs(_steep_drop(points, tolerance)) > 0).sum(axis=1) < 2] for points in kinds
    ]
    ground, others = (_uppermost(points, tolerance) for points in sorted(kinds, key=len)[::-1])
    if not len(others):
        return ground
    below = others[:, 2] - _interpolant(ground)(others[:, :2])
    apart = np.asarray(KDTree(ground[:, :2]).query(others[:, :2])[0])
    if len(others) >= 3 and np.mean(below > tolerance) > 0.9:  # shot holes, or the seafloor
        return ground
    if len(others) >= 3 and np.mean(-below > 0.5 * apart + tolerance) > 0.9:
        return others
    return _uppermost(np.r_[ground, others[below <= 0.5 * apart + tolerance]], tolerance)


def surface_over(x: np.ndarray, y: np.ndarray, ground: Points, sensors: Points) -> Surface:
    """Fit a surface through `ground` on these nodes, raised so that no sensor is above it."""
    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    depth = _interpolant(ground)(nodes.reshape(-1, 2)).reshape(len(y), len(x))
    excess = np.maximum(Surface(x, y, depth)(*sensors.T[:2]) - sensors[:, 2], 0)
    rise = np.zeros(depth.shape)
    j, i = (np.interp(sensors[:, a], at, np.arange(len(at))) for a, at in ((1, y), (0, x)))
    for row in (np.floor(j + 1e-6), np.ceil(j - 1e-6)):
        for column in (np.floor(i + 1e-6), np.ceil(i - 1e-6)):
            np.maximum.at(rise, (row.astype(int), column.astype(int)), excess)
    return Surface(x, y, depth - rise)


def _steep_drop(points: Points, tolerance: float) -> Float[np.ndarray, "point neighbour"]:
    """Return how far each point is below its neighbours on the map; zero unless it is steep."""
    if not len(points):
        return np.zeros((0, 1))
    found = KDTree(points[:, :2]).query(points[:, :2], min(len(points), 9))
    apart, index = (np.reshape(part, (len(points), -1)) for part in found)
    below = points[:, 2:] - points[index, 2]
    return below * (np.abs(below) > _STEEPEST * apart + tolerance)


def _uppermost(points: Points, tolerance: float) -> Points:
    """Drop the points that lie steeply below another, and keep only one at each place."""
    kept = _steep_drop(points, tolerance).max(axis=1) <= 0
    kept[KDTree(points[:, :2]).query_pairs(tolerance, output_type="ndarray")[:, 1]] = False
    return points[kept]


def _interpolant(points: Points) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that interpolates the depth of `points` over the map.

    It is exact for a plane, and piecewise linear along a line of sensors.
    """
    centre = points.mean(axis=0)
    size = np.abs(points - centre)[:, :2].max() or 1.0
    places, depth = (points - centre)[:, :2] / size, points[:, 2] - centre[2]
    # A line of sensors says nothing of the slope across it.
    slope = np.linalg.lstsq(places, depth, rcond=0.05)[0]
    depth = depth - places @ slope
    some = np.random.default_rng(0).permutation(len(points))[:_MOST_CENTRES]
    parts: list[Callable] = [RBFInterpolator(places[some], depth[some], kernel="linear")]
    if len(some) < len(points):
        rest = depth - parts[0](places)
        try:
            parts.append(LinearNDInterpolator(places, rest, fill_value=0))
        except QhullError:
            axis = np.ptp(places, axis=0).argmax()
            order = np.argsort(places[:, axis])
            parts.append(lambda at: np.interp(at[:, axis], places[order, axis], rest[order]))

    def at(where: np.ndarray) -> np.ndarray:
        where = (where - centre[:2]) / size
        return centre[2] + where @ slope + sum(part(where) for part in parts)

    return at
