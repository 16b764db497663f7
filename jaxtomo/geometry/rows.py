"""Rows of sensors, such as a spread or a borehole, and sensors that form none."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Points = Float[np.ndarray, "point axis"]

STEEPEST = 2.5
"""Ground with a steeper slope than this, which is 68°, is a face. Such a row is a borehole."""
_TURN, _LONGEST_STEP = np.cos(np.radians(20)), 3.1
"""A row turns by less than 20° at a sensor, and goes on past two that are missing."""
_STRAIGHT = 0.1
"""A row is straight if it keeps within this share of its length from its chord."""
_ROUND, _MOST_TESTED = 0.35, 200
"""Five neighbours cover an area if they are this wide for their length. So many are tested."""


class Row(NamedTuple):
    """Three or more sensors in a row, from its higher end to its lower."""

    points: Points

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.points[-1] - self.points[0]))

    @property
    def direction(self) -> Float[np.ndarray, " axis"]:
        return (self.points[-1] - self.points[0]) / self.length

    @property
    def step(self) -> float:
        """The mean distance between neighbours."""
        return self.length / (len(self.points) - 1)

    @property
    def dip(self) -> float:
        """The angle of the chord below the horizontal, in degrees."""
        return float(np.degrees(np.arcsin(min(self.direction[-1], 1))))

    @property
    def is_steep(self) -> bool:
        return self.dip > np.degrees(np.arctan(STEEPEST))

    @property
    def is_straight(self) -> bool:
        return bool(self.beside(self.points)[1].max() <= _STRAIGHT * self.length)

    def beside(self, points: Points) -> tuple[Float[np.ndarray, " point"], ...]:
        """Return how far `points` are along the chord's line from its top, and how far off it."""
        along = (points - self.points[0]) @ self.direction
        return along, np.linalg.norm(
            points - self.points[0] - np.outer(along, self.direction), axis=1
        )


def rows_of(points: Points) -> list[Row]:
    """Grow rows from the closest pairs of distinct `points`. No point is in two rows."""
    if len(points) < 3:
        return []
    found = [(index, *_nearest(points, index, 2)[1:]) for index in range(len(points))]
    pairs = sorted(found, key=lambda pair: np.linalg.norm(points[pair[0]] - points[pair[1]]))
    free, rows = np.ones(len(points), bool), []
    for row in map(list, pairs):
        if not free[row].all():
            continue
        free[row] = False
        for _ in range(2):
            while (following := _following(points, row, free)) is not None:
                row.append(following)
                free[following] = False
            row.reverse()
        if len(row) < 3:
            free[row] = True
        else:
            rows.append(Row(points[row if points[row[0], -1] < points[row[-1], -1] else row[::-1]]))
    return rows


def cover_an_area(points: Float[np.ndarray, "point 2"]) -> bool:
    """Say whether most `points` have close neighbours in all directions, and not just in a row."""
    if len(points) < 8:
        return False
    tested = range(0, len(points), 1 + len(points) // _MOST_TESTED)
    groups = points[np.array([_nearest(points, index, 5) for index in tested])]
    long, wide = np.linalg.svd(groups - groups.mean(axis=1, keepdims=True), compute_uv=False).T
    return bool(np.mean(wide > _ROUND * long) > 0.5)


def among(points: Points, others: Points) -> np.ndarray:
    """Mark those of `points` that are rows of `others` too."""
    known = set(map(tuple, others.tolist()))
    return np.array([point in known for point in map(tuple, points.tolist())], bool)


def _nearest(points: Points, index: int, count: int) -> Int[np.ndarray, " neighbour"]:
    """Return the `count` points that are nearest to one, beginning with itself."""
    distance = ((points - points[index]) ** 2).sum(axis=1)
    near = np.argpartition(distance, count - 1)[:count]
    return near[np.argsort(distance[near])]


def _following(points: Points, row: list[int], free: np.ndarray) -> int | None:
    """Find the nearest free point that continues `row` beyond its last one."""
    last = row[-4:]
    heading, offsets = points[last[-1]] - points[last[0]], points - points[last[-1]]
    span, distance = np.linalg.norm(heading), np.linalg.norm(offsets, axis=1)
    ahead = free & (offsets @ heading > _TURN * span * distance)
    ahead &= distance <= _LONGEST_STEP * span / (len(last) - 1)
    return int(np.where(ahead, distance, np.inf).argmin()) if ahead.any() else None
