"""A synthetic 3-D survey of first arrivals and reflections over a dome."""

from collections.abc import Iterator

import numpy as np

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import MeshSettings
from jaxtomo.grid.inversion.start import from_picks
from jaxtomo.grid.method import METHOD
from jaxtomo.grid.model import GridModel
from jaxtomo.grid.settings import SettingsWithGrid
from jaxtomo.grid.surface import Surface
from jaxtomo.inverse.result import BaseResult
from jaxtomo.protocol.demo import Synthetic, observe


def grid() -> Synthetic:
    """Build a survey of 16 shots into 100 geophones on a hill, in metres.

    The ground holds a slow body, a fast body and a domed reflector.
    """
    shots, geophones = _on_ground(np.linspace(7.5, 172.5, 4)), _on_ground(np.linspace(0, 180, 10))
    pairs = np.repeat(shots, len(geophones), axis=0), np.tile(geophones, (len(shots), 1))
    near = np.linalg.norm(pairs[0] - pairs[1], axis=1) < 130
    sources, receivers = (np.r_[end, end[near]] for end in pairs)
    phase = np.repeat(["first", "1.2"], [len(near), near.sum()])
    geometry = Picks(sources, receivers, error=0.0003, phase=phase)

    # The truth lies on the grid that the inversion will choose, so both use one compiled tracer.
    settings, first = SettingsWithGrid(MeshSettings(depth=110.0)), geometry[: len(near)]
    nodes = from_picks(first.changed(time=first.distance / 1000), settings).model.grid

    def velocity(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        depth = z - nodes.surface(x, y)
        bodies = 0.25 * _bump(x - 125, y - 95, 32) - 0.25 * _bump(x - 50, y - 85, 32)
        return (800 + 22 * depth) * (1 + bodies * _bump(depth - 20, 0, 14))

    dome = Surface(nodes.x, nodes.y, lambda x, y: -25 - 14 * _bump(x - 95, y - 90, 50))
    truth = GridModel(nodes, velocity, dome)
    return Synthetic(observe(METHOD, truth, geometry), truth, settings=settings)


def compare(result: BaseResult, truth: GridModel) -> Iterator[str]:
    """Say in plain lines how far the result is from `truth`, where rays sample it."""
    model, (rays, bounces) = result.model, result.coverage
    error = (model.velocity / truth.velocity_at(*model.grid.nodes) - 1)[rays > 0]
    yield f"Velocity error in the sampled ground: {100 * np.sqrt(np.nanmean(error**2)):.1f} % rms"
    assert truth.reflector is not None
    found = model.reflector
    error = (found.depth - truth.reflector(found.x, found.y[:, None]))[bounces > 0]
    yield f"Depth error of the reflector: {np.sqrt(np.mean(error**2)):.2f} m rms"


def _on_ground(places: np.ndarray) -> np.ndarray:
    x, y = (axis.ravel() for axis in np.meshgrid(places, places))
    return np.c_[x, y, -np.round(100 + 0.03 * x + 7 * _bump(x - 60, y - 110, 60), 2)]


def _bump(x: np.ndarray, y: np.ndarray | float, width: float) -> np.ndarray:
    return np.exp(-(x**2 + y**2) / width**2)


SURVEYS = {"grid": grid}
