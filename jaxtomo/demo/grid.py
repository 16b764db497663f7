"""First arrivals and reflections over a dome, in 3-D."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxtomo.demo import Synthetic, observe
from jaxtomo.grid.model import Grid, GridModel
from jaxtomo.grid.surface import Surface
from jaxtomo.picks import Picks
from jaxtomo.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def grid() -> Synthetic:
    """16 shots into 100 geophones on a hillside, over a slow and a fast body and a dome; in metres."""
    x = np.linspace(-10.0, 190, 41)

    def bump(x: np.ndarray, y: np.ndarray, east: float, north: float, width: float) -> np.ndarray:
        return np.exp(-((x - east) ** 2 + (y - north) ** 2) / width**2)

    ground = Surface(x, x, lambda x, y: -100 - 0.03 * x - 5 * bump(x, y, 60, 120, 70))

    def velocity(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        depth = z - ground(x, y)
        bodies = 0.2 * bump(x, y, 125, 95, 32) - 0.2 * bump(x, y, 50, 85, 32)
        return (800 + 22 * depth) * (1 + bodies * np.exp(-(((depth - 16) / 13) ** 2)))

    dome = Surface(x, x, lambda x, y: -25 - 14 * bump(x, y, 95, 90, 50))
    truth = GridModel(Grid(x, x, np.linspace(0, 100, 26), ground), velocity, dome)

    def on_ground(places: np.ndarray) -> np.ndarray:
        east, north = (axis.ravel() for axis in np.meshgrid(places, places))
        return np.c_[east, north, np.ceil(1000 * ground(east, north)) / 1000]

    shots, geophones = on_ground(np.linspace(7.5, 172.5, 4)), on_ground(np.linspace(0, 180, 10))
    pairs = np.repeat(shots, len(geophones), axis=0), np.tile(geophones, (len(shots), 1))
    near = np.linalg.norm(pairs[0] - pairs[1], axis=1) < 130
    sources, receivers = (np.r_[end, end[near]] for end in pairs)
    phase = np.repeat(["first", "1.2"], [len(near), near.sum()])
    return Synthetic(observe(truth, Picks(sources, receivers, error=0.0003, phase=phase)), truth)


def true_figure(result: Result, truth: GridModel) -> "Figure":
    from jaxtomo.plot.grid import Scene, section_figure

    return section_figure(Scene.of(result), truth)


def compare(result: Result, truth: GridModel) -> Iterator[str]:
    """Plain lines on how far the result is from `truth`, where rays sample it."""
    model, (rays, bounces) = result.model, result.coverage
    error = (model.velocity / truth.velocity_at(*model.grid.nodes) - 1)[rays > 0]
    yield f"Velocity error in the sampled ground: {100 * np.sqrt(np.nanmean(error**2)):.1f} % rms"
    assert truth.reflector is not None
    found = model.reflector
    error = (found.depth - truth.reflector(found.x, found.y[:, None]))[bounces > 0]
    yield f"Depth error of the reflector: {np.sqrt(np.mean(error**2)):.2f} m rms"
