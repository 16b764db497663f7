"""The regular grid on which a model is written, and the density of rays on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import uniform_filter1d

from jaxtomo.crosswell.box import Box
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.runtime.constant import Constant

Axis = Float[np.ndarray, " point"]

_PLANAR, _THREE_D = (100, 400, 1200), (32, 64, 400)
"""The fewest and the most intervals along the longer side on the map, and the most in depth."""

_RAY_SAMPLES = 256
"""The number of points at which each ray is sampled."""


@dataclass(frozen=True, eq=False)
class Raster:
    """A regular grid with two points in depth for each layer, if that is not too many.

    A planar model has one y.

    Attributes:
        depths: The depth of each surface; NaN outside the box.
        terms: The Chebyshev terms at each place on the map.
        index: Each point's index in a flat table of layers by places. Its layer counts from 1,
            and is 0 outside the model.
    """

    x: Axis
    y: Axis
    z: Axis
    depths: Float[np.ndarray, "surface y x"]
    terms: Float[np.ndarray, "10 place"]
    index: Int[np.ndarray, "z y x"]

    @staticmethod
    def of(model: CrosswellModel) -> "Raster":
        return _raster(model.box, model.surfaces, model.planar)

    def velocity(self, model: CrosswellModel) -> Float[np.ndarray, "z y x"]:
        """Sample a model that has the surfaces for which this grid was made; NaN outside it."""
        slowness = np.pad(np.asarray(model.slowness, float), ((1, 0), (0, 0))) @ self.terms
        return (1 / np.where(slowness > 0, slowness, np.nan)).take(self.index)


@lru_cache(maxsize=2)
def _raster(box: Box, surfaces: Constant, planar: bool) -> Raster:
    u, v = np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-1, 1, 9) * (not planar))
    x, y = box.on_map(u.ravel(), v.ravel())
    depths = surfaces.value @ box.terms(x, y).T
    fewest, most, deepest = _PLANAR if planar else _THREE_D
    half = np.mean(depths[-1] - depths[0]) / (len(depths) - 1) / 2
    top, base = depths[0].min(), depths[-1].max()
    rows = int(np.clip(np.round((base - top) / half), 40, deepest))
    across = np.clip(np.ptp(depths, axis=1).max() * rows / (base - top), fewest, most)
    step = max(np.ptp(x), np.ptp(y)) / across
    x, y = (np.linspace(a.min(), a.max(), round(np.ptp(a) / step) + 1) for a in (x, y))
    # z is at the middles of cells, so that no point lies on a flat surface.
    z = top + (np.arange(rows) + 0.5) * (base - top) / rows

    places = [axis.ravel() for axis in np.meshgrid(x, y)]
    terms, inside = box.terms(*places).T, box.holds(*places)
    depths = surfaces.value @ terms
    # Far from the wells surfaces may cross, and the upper one then takes precedence.
    layer = np.array([np.searchsorted(d, z, "right") for d in np.maximum.accumulate(depths).T]).T
    index = np.where(inside, layer % len(depths), 0) * len(inside) + np.arange(len(inside))
    index = index.reshape(-1, len(y), len(x))
    depths = np.where(inside, depths, np.nan).reshape(-1, len(y), len(x))
    for shared in (x, y, z, depths):
        shared.flags.writeable = False
    return Raster(x, y, z, depths, terms, np.ascontiguousarray(index))


def ray_density(
    model: CrosswellModel, rays: Iterable[Float[np.ndarray, "vertex 3"]], share: float
) -> Float[np.ndarray, "z y x"]:
    """Return the length of ray per unit volume, or area, if `rays` are this `share` of all."""
    points, lengths, rng = [], [], np.random.default_rng(0)
    for ray in rays:
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(ray, axis=0), axis=1))]
        at = (np.arange(_RAY_SAMPLES) + rng.random()) * along[-1] / _RAY_SAMPLES
        points.append([np.interp(at, along, axis) for axis in ray.T[::-1]])
        lengths.append(along[-1] / _RAY_SAMPLES)
    raster = Raster.of(model)
    grid = raster.z, raster.y, raster.x
    steps = np.array([axis[1] - axis[0] if len(axis) > 1 else 1.0 for axis in grid])
    shape, corner = [len(axis) for axis in grid], np.array([axis[0] for axis in grid])
    index = np.rint((np.hstack(points).T - corner) / steps).astype(int)
    inside = np.all((index >= 0) & (index < shape), axis=1)
    cells = np.ravel_multi_index(tuple(index[inside].T), shape)
    total = np.bincount(cells, np.repeat(lengths, _RAY_SAMPLES)[inside], int(np.prod(shape)))
    # Rays fan out from sensors that are several cells apart.
    total = uniform_filter1d(total.reshape(shape), 5, axis=0, mode="constant")
    return np.where(total > 1e-9 * total.max(), total, 0) / (share * steps.prod())
