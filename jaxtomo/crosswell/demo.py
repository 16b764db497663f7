"""A demo in metres: three deviated wells on a fold's steep limb, as at the paper's Cymric field."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.figures.scene import Scene
from jaxtomo.crosswell.inversion.start import thin_layers
from jaxtomo.crosswell.method import METHOD
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.well import Well
from jaxtomo.inverse.result import BaseResult
from jaxtomo.protocol.demo import Synthetic, observe

SURVEYED = np.arange(0.0, 451, 50)
DEVIATIONS = {
    "A": ((-14.0, -12.0, 0.0), 0.016 * SURVEYED, 40 + 0.06 * SURVEYED),
    "B": ((44.0, -2.0, 0.0), 0.02 * SURVEYED, 300 - 0.08 * SURVEYED),
    "C": ((-2.0, 38.0, 0.0), 0.018 * SURVEYED, 120 + 0.12 * SURVEYED),
}
"""The head of each well, and its inclination and azimuth at the `SURVEYED` measured depths."""

WELLS = {name: Well.from_deviation(a, SURVEYED, b, c) for name, (a, b, c) in DEVIATIONS.items()}
SENSORS = np.arange(250.0, 351, 2.5)
ERROR = 5e-5

_TOPS = np.array([222, 236, 247, 255, 269, 278, 290, 297, 311, 322, 330, 343, 356.0])
_JUMPS = np.array([180, -260, 330, -180, 240, -380, 220, 200, -300, 340, -160, 220, -200.0])


def relief(x: Any, y: Any) -> Any:
    """Return how much deeper the beds lie than at x = y = 0. They dip at about 60°."""
    down_dip = 0.9 * x + 0.436 * y
    return 1.6 * down_dip + 0.005 * down_dip**2


def true_velocity(x: Any, y: Any, z: Any) -> Any:
    level = z - relief(x, y)
    beds = sum(
        jump * (1 + np.tanh((level - top) / 1.5)) / 2
        for top, jump in zip(_TOPS, _JUMPS, strict=True)
    )
    return (1750 + beds) * (1 + 0.001 * (y - x))


def geometry() -> Picks:
    """Return picks from every sensor of each well to every sensor of the later wells."""
    first, second = (md.ravel() for md in np.meshgrid(SENSORS, SENSORS, indexing="ij"))
    names = np.repeat(list(combinations(WELLS, 2)), len(first), axis=0)
    sources, receivers = (
        np.concatenate([WELLS[name].at(md) for name in wells[:: len(md)]]).round(3)
        for wells, md in zip(names.T, (first, second), strict=True)
    )
    extra = {"source_well": names[:, 0], "receiver_well": names[:, 1]}
    return Picks(sources, receivers, error=ERROR, extra=extra)


def horizon_picks() -> dict[str, Float[np.ndarray, "well 3"]]:
    """Return the points at which the tops of some of the beds meet the wells."""
    paths = [well.at(np.linspace(100, 450, 351)) for well in WELLS.values()]
    levels = [path[:, 2] - relief(*path.T[:2]) for path in paths]
    horizons = {}
    for number, top in enumerate(_TOPS[1::3], 1):
        pairs = zip(paths, levels, strict=True)
        points = [[np.interp(top, level, axis) for axis in path.T] for path, level in pairs]
        horizons[f"Top {number}"] = np.array(points)
    return horizons


def crosswell() -> Synthetic:
    """Make the survey. Its start has only the planes that horizon picks in three wells give."""
    picks = geometry()
    start = thin_layers(picks, horizon_picks(), velocity=1900.0)
    x, y = (axis.ravel() for axis in start.box.on_map(*np.mgrid[-1:1:9j, -1:1:9j]))
    sensors, fit = np.r_[picks.sources, picks.receivers], np.linalg.pinv(start.box.terms(x, y)).T
    levels = sensors[:, 2] - relief(*sensors.T[:2])
    depths = np.linspace(levels.min() - 3, levels.max() + 3, len(start.slowness) + 1)[:, None]
    depths = depths + relief(x, y)
    slowness = 1 / true_velocity(x, y, (depths[:-1] + depths[1:]) / 2)
    truth = CrosswellModel(start.box, depths @ fit, slowness @ fit)
    return Synthetic(observe(METHOD, truth, picks), truth, start)


def compare(result: BaseResult, truth: CrosswellModel) -> Iterator[str]:
    """Say in one line how far the result is from `truth`."""
    points = np.concatenate(list(Scene.of(result).panels.values()), axis=1)
    error = result.model.velocity_at(*points) / truth.velocity_at(*points) - 1
    yield f"Velocity error between the wells: {100 * np.sqrt(np.nanmean(error**2)):.1f} % rms"


SURVEYS = {"crosswell": crosswell}
