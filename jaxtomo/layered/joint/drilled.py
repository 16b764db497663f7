"""Starts with sharp layers that honour the boreholes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.intercepts import LevelLayers
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import MOST_LAYERS
from jaxtomo.layered.joint.logs import logged_beds

_FASTER = 1.4
"""The picks show a refractor below the logs if it is this many times faster than all in them."""


class Drilled(NamedTuple):
    """Level layers, the x and the depths at which holes meet each interface, by its number, and
    whether velocity logs show those layers."""

    level: LevelLayers
    bases: dict[int, tuple[np.ndarray, np.ndarray]]
    logged: bool


def drilled_layers(
    boreholes: Boreholes | None, fitted: Callable[[int], LevelLayers], picks: Picks, count: Any
) -> dict[int, Drilled]:
    """Return the starts that the holes shape, by their number of layers, which is `count` if set.

    `fitted` gives the level layers that explain the `picks` alone.
    """
    if boreholes is None:
        return {}
    met = {}
    for number in np.unique(boreholes.interface[boreholes.interface > 0]).tolist():
        own = boreholes[boreholes.interface == number]
        met[number] = np.sort(own.x), own.depth[np.argsort(own.x)]
    counts = [count] if count else sorted({2, 3, min(max(met, default=1) + 1, MOST_LAYERS)})
    found = {n: Drilled(fitted(n), {}, False) for n in counts if met}
    if beds := logged_beds(boreholes, count or MOST_LAYERS):
        depth = np.sort([np.mean(depths) for _, depths in beds.bases])
        level, rock = LevelLayers(beds.velocity, beds.rise, depth), fitted(3).velocity[-1]
        wanted = count or MOST_LAYERS * (rock > _FASTER * beds.velocity.max())
        if len(level.velocity) < wanted:
            level = _on_rock(level, max(rock, _FASTER * beds.velocity.max()), beds.deepest, picks)
        found[len(level.velocity)] = Drilled(level, dict(enumerate(beds.bases, 1)), True)
    return {n: _through(one, met) for n, one in found.items()}


def _on_rock(level: LevelLayers, velocity: float, deepest: float, picks: Picks) -> LevelLayers:
    """Add a refractor below the `deepest` sample, as deep as the far picks' delay implies."""
    far = picks.distance > 0.7 * picks.distance.max()
    delay = np.median(picks.time[far] - picks.distance[far] / velocity) / 2
    vertical = np.sqrt(level.velocity**-2 - velocity**-2)
    thickness = (delay - np.diff(level.depth, prepend=0) @ vertical[:-1]) / vertical[-1]
    depth = np.r_[level.depth, max(level.depth[-1] + thickness, 1.1 * deepest)]
    return LevelLayers(np.r_[level.velocity, velocity], level.rise, depth)


def _through(start: Drilled, met: dict[int, tuple[np.ndarray, np.ndarray]]) -> Drilled:
    """Move the interfaces that holes have `met` to their depths, and keep the others in order."""
    depth, numbers = start.level.depth, np.arange(1, len(start.level.depth) + 1)
    for number, (_, depths) in met.items():
        limit, free = np.mean(depths) * 1.4 ** (numbers - number), ~np.isin(numbers, [*met])
        kept = np.where(numbers < number, np.minimum(depth, limit), np.maximum(depth, limit))
        depth = np.select([numbers == number, free], [limit, kept], depth)
    return start._replace(level=start.level._replace(depth=np.sort(depth)), bases=start.bases | met)
