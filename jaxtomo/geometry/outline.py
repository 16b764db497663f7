"""Surfaces that are no function of x: a face, and the closed outline of a trunk or a pillar."""

from itertools import groupby

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.geometry.polygons import Points, area, cross, lengths, shortest_tour
from jaxtomo.geometry.rows import STEEPEST, among

MOST_SENSORS = 1000
"""No outline is traced through more sensors than this."""
_WIDEST_GAP, _OPEN = 3.5, 0.65
"""A ring has no gap of over so many usual spacings, or of over this share of its width."""
_WINDING = 1.3
"""A ring is at most this many times as long as a string round it."""
_LOWEST_FACE = 1.9
"""A face is higher than this many spacings of the sensors. A lower one is rough ground."""


def traced(picks: Picks, *, closed: bool) -> Points:
    """Join the sensors of 2-D picks in order along the surface."""
    sensors = distinct(np.r_[picks.sources, picks.receivers])[0]
    chain = sensors[shortest_tour(sensors, closed=closed)]
    chain = oriented(chain, closed=closed)
    return chain if closed else _without_buried_shots(chain, picks)


def oriented(chain: Points, *, closed: bool) -> Points:
    """Return `chain` from left to right along its top, without points that repeat the last."""
    gaps = np.linalg.norm(chain - np.roll(chain, 1, axis=0), axis=1)
    gaps[0] = gaps[0] if closed else np.inf
    chain = chain[gaps > 1e-3 * np.ptp(chain, axis=0).max()]
    if len(chain) < 2 + closed or np.ptp(chain[:, 0]) == 0 or (closed and area(chain) == 0):
        raise InputError(
            "The sensors, or `surface` under [mesh], outline no ground. Give `surface` as points "
            "in order along it, or leave out `geometry`."
        )
    forwards = area(chain) > 0 if closed else chain[0, 0] < chain[-1, 0]
    return chain if forwards else chain[::-1]


def is_ring(polygon: Points) -> bool:
    """Say whether the sensors of a closed `traced` polygon surround an area, with no open side."""
    if len(polygon) < 6:
        return False
    links, angles = lengths(np.r_[polygon, polygon[:1]]), np.linspace(0, np.pi, 90, endpoint=False)
    widths = np.ptp(polygon @ [np.cos(angles), np.sin(angles)], axis=0)
    # By Cauchy's formula, a string round the polygon is π times as long as its mean width.
    return bool(
        links.max() <= min(_WIDEST_GAP * np.median(links), _OPEN * widths.min())
        and links.sum() <= _WINDING * np.pi * widths.mean()
    )


def faces(chain: Points) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Return the top, the foot and the overhang of each steep stretch that has a floor.

    A steep stretch of an open chain from whose foot no ground goes on is a borehole.
    """
    across, down = np.diff(chain, axis=0).T
    steep, spacing = np.abs(down) > STEEPEST * across, np.median(lengths(chain))
    found = []
    for (is_steep, falls), group in groupby(range(len(steep)), lambda n: (steep[n], down[n] > 0)):
        links = list(group)
        first, last = links[0], links[-1] + 1
        top, foot = chain[[first, last] if falls else [last, first]]
        beyond = chain[last + 1 :] if falls else chain[:first][::-1]
        height, outwards = foot[1] - top[1], 1 if falls else -1
        if not is_steep or height < _LOWEST_FACE * spacing or len(beyond) < 2:
            continue
        floor = (beyond[:2] - foot) * [outwards, 1]
        is_level = np.all(
            np.abs(floor[:, 1]) < np.minimum(floor[:, 0], 0.35 * height + spacing / 4)
        )
        # Ground that is all under the top is the floor of a tunnel.
        in_the_open = np.max(outwards * (beyond[:, 0] - top[0])) > 0
        if is_level and in_the_open and (lean := outwards * (top[0] - foot[0])) < 1.5 * height:
            found.append((top, foot, float(lean)))
    return found


def has_slit(chain: Points) -> bool:
    """Say whether a chain goes steeply down and straight back up, as it does along a borehole."""
    across, down = np.diff(chain, axis=0).T
    steep, spacing = np.abs(down) > STEEPEST * across, np.median(lengths(chain))
    turns = np.flatnonzero(steep[1:] & steep[:-1] & (down[:-1] > 0) & (down[1:] < 0)) + 1
    return any(chain[at, 1] - chain[max(at - 3, 0) : at + 4, 1].min() > 3 * spacing for at in turns)


def _without_buried_shots(chain: Points, picks: Picks) -> Points:
    """Drop the shots between two receivers if all of them lie in the ground."""
    shot = ~among(chain, picks.receivers)
    between = np.r_[False, shot[1:-1] & ~shot[:-2] & ~shot[2:], False]
    before, after = np.roll(chain, 1, axis=0), np.roll(chain, -1, axis=0)
    sunk = cross(after - before, chain - before) > 0.02 * ((after - before) ** 2).sum(axis=1)
    return (
        chain[~(between & sunk)] if np.sum(between & sunk) > max(0.6 * between.sum(), 1) else chain
    )
