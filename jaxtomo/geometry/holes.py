"""Which sensors are in boreholes, at any angle."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.geometry.air import above_is
from jaxtomo.geometry.polygons import lengths
from jaxtomo.geometry.rows import STEEPEST, Points, Row, among, rows_of

_LEVEL, _HILLSIDE, _LOOSE_GROUND = 10.0, 30.0, 45.0
"""Dips in degrees: a row below the first is level, a hillside is seldom steeper than the second,
and loose ground cannot stand above the third."""
_MANY = 500
_NEAR_HOLE = 0.3
"""Shots within this share of a hole's depth from it show nothing of the ground to the side."""


class Holes(NamedTuple):
    """The rows of sensors that are in boreholes, and those that may as well be on two slopes."""

    certain: list[Row]
    doubtful: list[Row]


def points_of(rows: list[Row], axes: int = 2) -> Points:
    return (
        distinct(np.concatenate([row.points for row in rows]))[0] if rows else np.zeros((0, axes))
    )


def find_holes(picks: Picks) -> Holes:
    """Find the rows that are steep, lie under other sensors, or are only ever shot across."""
    kinds = [distinct(end)[0] for end in (picks.sources, picks.receivers)]
    sensors = distinct(np.concatenate(kinds))[0]
    # A long, flat spread holds no hole, and would be slow to search.
    spans = [np.ptp(points, axis=0) for points in kinds]
    flat = [len(a) > _MANY and b[-1] < 0.05 * b.max() for a, b in zip(kinds, spans, strict=True)]
    rows = [
        row for a, is_flat in zip(kinds, flat, strict=True) if not is_flat for row in rows_of(a)
    ]
    buried = [row.is_steep or _is_covered(row, sensors) for row in rows]
    holes = [row for row, is_buried in zip(rows, buried, strict=True) if is_buried]
    sloping = [
        row
        for row, is_buried in zip(rows, buried, strict=True)
        if not is_buried and row.dip > _LEVEL and row.is_straight
    ]
    if not sloping:
        return Holes(holes, [])

    axes = sensors.shape[1]
    uppermost = sensors[~among(sensors, points_of(holes, axes))]
    above = above_is(picks, uppermost) if axes == 2 and len(uppermost) > 2 else None
    if above is not None:
        return Holes(holes + sloping * (above == "ground"), [])
    crossed = [row for row in sloping if _is_only_shot_across(row, picks)]
    others = sensors[~among(sensors, points_of(holes + crossed, axes))]
    crossed = [row for row in crossed if not _goes_on(row, others)]
    holes += [row for row in crossed if row.dip >= _LOOSE_GROUND]
    # A gentler row is a hole only if the survey is all transmission.
    gentle = [row for row in crossed if row.dip < _LOOSE_GROUND]
    down_holes = points_of(holes + gentle, axes)
    if min(map(len, kinds)) < 3 or not any(among(kind, down_holes).all() for kind in kinds):
        return Holes(holes, [])
    headings = np.array([row.direction[:-1] for row in gentle]).reshape(len(gentle), axes - 1)
    if np.any(headings @ headings.T < 0) and not len(others):
        return Holes(holes, gentle)
    return Holes(holes + [row for row in gentle if row.dip >= _HILLSIDE], [])


def is_one_hole(picks: Picks) -> bool:
    """Say whether 2-D picks are in one hole, from shots in it or too few or near to see beside it.

    By reciprocity, the sources may as well be in the hole, and the receivers at its top.
    """
    sensors = distinct(np.r_[picks.sources, picks.receivers])[0]
    sensors = sensors[np.argsort(sensors[:, 1], kind="stable")]
    depth = sensors[:, 1] - sensors[0, 1]
    deep = depth > 0.1 * depth[-1]
    if np.sum(deep) < 3:
        return False
    hole, (across, down) = Row(sensors[deep]), np.abs(np.diff(sensors[deep], axis=0)).T
    wander = across.sum() - abs(hole.points[-1, 0] - hole.points[0, 0])
    if np.any(across > down + 0.01 * hole.step) or wander > 0.1 * hole.length:
        return False
    aside = hole.beside(sensors[~deep])[1]
    if not hole.is_steep and np.any(
        among(picks.sources, hole.points) & among(picks.receivers, hole.points)
    ):
        return False  # This is a line down a steep slope.
    far = aside > _NEAR_HOLE * depth[-1]
    alone = min(len(distinct(end)[0]) for end in (picks.sources, picks.receivers)) == 1
    return alone or not far.any()


def _is_covered(row: Row, sensors: Points) -> bool:
    """Say whether a quarter of a row lies steeply below other sensors, by more than its step."""
    tested = row.points[:: 1 + len(row.points) // 50]
    height = tested[:, None, -1] - sensors[:, -1]
    aside = np.linalg.norm(tested[:, None, :-1] - sensors[:, :-1], axis=-1)
    others = ~among(sensors, row.points)
    covered = (others & (height > np.maximum(STEEPEST * aside, row.step))).any(axis=1)
    return len(row.points) > 3 and bool(covered.mean() >= 0.25)


def _is_only_shot_across(row: Row, picks: Picks) -> bool:
    """Say whether the picks of a row come from the side, and none from along it below its top."""
    ends = picks.sources, picks.receivers
    others = np.concatenate([ends[1 - end][among(ends[end], row.points)] for end in (0, 1)])
    along, aside = row.beside(others)
    in_line = aside < max(0.05 * row.length, 0.5 * lengths(row.points).min())
    return in_line.mean() < 0.5 and not np.any(in_line & (along > 0.15 * row.length))


def _goes_on(row: Row, others: Float[np.ndarray, "other axis"]) -> bool:
    """Say whether any of `others` continues the ground from the foot of a row."""
    near = np.linalg.norm(others - row.points[-1], axis=1) < 3 * row.step
    return bool(np.any(near & (row.beside(others)[0] > 0.9 * row.length)))
