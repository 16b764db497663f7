"""Whether the times go round a hollow of the supposed surface, or straight across it."""

from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks
from jaxtomo.geometry.polygons import Points, cross, lengths, project

_MOST_PICKS = 300
_DETOUR, _FEWEST = 1.01, 10
"""Only picks whose way round is this much longer can tell, and so many are needed."""
_DECISIVE = 2.0
"""One kind of path must leave residuals that are this many times smaller than the other's."""


def ways_round(picks: Picks, chain: Points) -> Float[np.ndarray, " pick"]:
    """Return the length of each pick's shortest path that keeps below `chain`.

    The chain is the surface from left to right. A string along it is pulled taut.
    """
    sides = np.diff(chain, axis=0)
    hollow = np.flatnonzero(cross(sides[:-1], sides[1:]) < 0) + 1
    places = np.r_[0, np.cumsum(lengths(chain))][hollow]
    ends = picks.sources, picks.receivers
    found = []
    for *pair, a, b in zip(*ends, *(project(end, chain)[0] for end in ends), strict=True):
        first, last = pair if a < b else pair[::-1]
        between = chain[hollow[(places > min(a, b)) & (places < max(a, b))]]
        path = [first.tolist()]
        for x, z in [*between.tolist(), last.tolist()]:
            while len(path) > 1:
                (x0, z0), (x1, z1) = path[-2:]
                if (x1 - x0) * (z - z1) < (z1 - z0) * (x - x1):
                    break
                path.pop()
            path.append([x, z])
        found.append(lengths(np.array(path)).sum())
    return np.array(found)


def some_picks(picks: Picks) -> Picks:
    """Return few enough of `picks` for `ways_round`, spread evenly over their distances."""
    order = np.lexsort((picks.time, picks.distance))
    return picks[order[:: 1 + len(order) // _MOST_PICKS]]


def above_is(picks: Picks, chain: Points) -> Literal["air", "ground"] | None:
    """Say what the times show to lie in the hollows of `chain`, or None if they do not."""
    picks = some_picks(picks)
    around, depth = ways_round(picks, chain), picks.sources[:, 1] + picks.receivers[:, 1]
    if np.sum(around > _DETOUR * picks.distance) < _FEWEST:
        return None

    def misfit(length: Float[np.ndarray, " pick"]) -> float:
        # Velocity may change with depth, and so with the length of the path.
        terms = np.c_[np.ones(len(depth)), np.log(length), depth - depth.mean()]
        logs = np.log(picks.time)
        return float(np.abs(logs - terms @ np.linalg.lstsq(terms, logs)[0]).mean())

    straight, round_about = misfit(picks.distance), misfit(around)
    if _DECISIVE * straight < round_about:
        return "ground"
    return "air" if _DECISIVE * round_about < straight else None
