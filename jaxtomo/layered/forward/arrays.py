"""Sorting picks by source, route and array of receivers, and choosing where to trace rays to."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.frame import local
from jaxtomo.layered.shooting.route import (
    NONE,
    Leeway,
    Place,
    Route,
    adaptable_routes,
    places,
    routes,
)
from jaxtomo.layered.shooting.trace import LINE

Line = tuple[float, float, float]

SCATTERED: Line = (0.0, 0.0, 0.0)


class Motion(NamedTuple):
    """What may change after a survey has been laid out."""

    sources: Literal["together", "apart"] | None = None
    """Whether all picks share one moving source, or each has its own."""
    receivers: bool = False
    interfaces: bool = False


class ReceiverArray(NamedTuple):
    """The picks of one source and one route whose receivers lie along one curve or line.

    Positions are in the frame's coordinates.
    """

    source: Float[np.ndarray, " 2"]
    route: Route
    leeway: Leeway
    leg_count: int
    """How many legs of the route lead to the receivers, as the model is now."""
    target: int
    """The curve, or `LINE`."""
    line: Line
    receivers: Float[np.ndarray, "receiver 2"]
    """The positions, in order along the array."""
    rows: Int[np.ndarray, " member"]
    receiver_of: Int[np.ndarray, " member"]
    """The receiver of each of the picks that `rows` lists."""

    def anchors(self, cell: float) -> Int[np.ndarray, " anchor"]:
        """Choose receivers about `cell` apart to interpolate between, or all if `cell` is 0."""
        if not cell or (self.target == LINE and self.line == SCATTERED):
            return np.arange(len(self.receivers))
        return _thin(self.receivers.tobytes(), self.source.tobytes(), round(cell, 12))


def sort_picks(
    model: LayeredModel, picks: Picks, motion: Motion, *, may_swap: bool, all_on_lines: bool
) -> list[ReceiverArray]:
    """Sort picks into arrays. A pick is in one array for each route that its phase may take.

    The picks must have been through `place_sensors`. Where there are fewer receivers than sources,
    the two change places, by reciprocity, if they `may_swap`. With `all_on_lines`, no
    receiver is left as `SCATTERED`, which no fan can reach.
    """
    ends = [distinct(picks.sources), distinct(picks.receivers)]
    swapped, each = may_swap and len(ends[1][0]) < len(ends[0][0]), np.arange(len(picks))
    if motion.sources:
        ends[0] = picks.sources, each * (motion.sources == "apart")
    if motion.receivers:
        ends[1] = picks.receivers, each
    (sources, source_of), (receivers, receiver_of) = ends[::-1] if swapped else ends
    starts, stops = (
        np.c_[places(model, points), places(model, points, loosely=True)]
        for points in (sources, receivers)
    )
    sources, receivers = local(model, sources), local(model, receivers)
    kinds, kind_of = np.unique(stops, axis=0, return_inverse=True)
    codes, code_of = np.unique(picks.phase, return_inverse=True)

    @cache
    def routes_between(phase: str, start: tuple, stop: tuple) -> tuple[dict[Route, Leeway], Place]:
        # Sensors are where they are listed, unless only their being on an interface gives a route.
        for part in (slice(4), slice(4, 8)):
            pair = Place(*start[part]), Place(*stop[part])
            found = routes(model, phase, *(pair[::-1] if swapped else pair))
            if found:
                break
        ways = [(route, Leeway()) for route in found]
        if any(motion):
            now = [None if moves else one for moves, one in zip(motion, pair, strict=False)]
            ways = adaptable_routes(model, phase, now[::-1] if swapped else now)
        return {route.reversed() if swapped else route: own for route, own in ways}, pair[1]

    members = defaultdict(list)
    keys = (source_of * len(codes) + code_of) * len(kinds) + kind_of.ravel()[receiver_of]
    order = np.argsort(keys, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        source, phase = int(source_of[rows[0]]), str(codes[code_of[rows[0]]])
        start, stop = starts[source].tolist(), stops[receiver_of[rows[0]]].tolist()
        found, place = routes_between(phase, tuple(start), tuple(stop))
        for whole, leeway in found.items():
            route = whole.ending_in(place, leeway.sinks)
            way = source, whole, leeway, len(route.layers)
            if motion.receivers:
                members[*way, LINE, SCATTERED].append(rows)
            elif (curve := place.curve(route.layers[-1])) != NONE:
                members[*way, curve, SCATTERED].append(rows)
            else:
                points = receivers[receiver_of[rows]]
                aimed = all_on_lines or route.rays_only
                lines = _targets(points, sources[source], route) if aimed else _lines(points)
                for line, some in lines:
                    members[*way, LINE, line].append(rows[some])

    arrays = []
    for (source, *way), parts in members.items():
        rows = np.concatenate(parts)
        which, index = np.unique(receiver_of[rows], return_inverse=True)
        arrays.append(ReceiverArray._make([sources[source], *way, receivers[which], rows, index]))
    return arrays


def _lines(points: Float[np.ndarray, "row 2"]) -> Iterator[tuple[Line, np.ndarray]]:
    """Yield the streamers and vertical wells among buried receivers, then all that are left."""
    left = np.arange(len(points))
    for axis in np.argsort([len(np.unique(column)) for column in points.T]):
        values, which, counts = np.unique(
            points[left, axis], return_inverse=True, return_counts=True
        )
        for index in np.flatnonzero(counts >= 8):
            yield (float(axis == 0), float(axis == 1), float(values[index])), left[which == index]
        left = left[counts[which] < 8]
    if len(left):
        yield SCATTERED, left


def _targets(
    points: Float[np.ndarray, "row 2"], source: Float[np.ndarray, " 2"], route: Route
) -> Iterator[tuple[Line, np.ndarray]]:
    """Yield a level or vertical line through each buried receiver, with the receivers on it.

    A ray stops where it first crosses its line. One that may turn in its last leg could cross a
    level line twice, so it gets a vertical one, unless the receiver is more below than beside.
    """
    *earlier, last = route.layers
    may_turn = last == max(route.layers) and earlier[-1:] != [last]
    across, down = np.abs(points - source).T
    vertical = may_turn & (across > 0.1 * down) | route.dives[1]
    lines = np.c_[vertical, ~vertical, np.where(vertical, *points.T)]
    for line in np.unique(lines, axis=0):
        yield tuple(line.tolist()), np.flatnonzero((lines == line).all(axis=1))


@lru_cache(2048)
def _thin(receiver_bytes: bytes, source_bytes: bytes, cell: float) -> Int[np.ndarray, " anchor"]:
    """Choose the anchors of an array.

    Each stage of an inversion asks for the same ones, so positions come as bytes for the cache.
    """
    points, source = np.frombuffer(receiver_bytes).reshape(-1, 2), np.frombuffer(source_bytes)
    # Time curves most sharply close to the source.
    spacing = np.clip(0.2 * np.linalg.norm(points - source, axis=1), 1e-12, cell)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1) / np.minimum(spacing[1:], spacing[:-1])
    wide = steps > 0.5
    kept = np.r_[True, np.diff(np.floor(np.r_[0, np.cumsum(np.minimum(steps, 1))] + 1e-6)) > 0]
    kept |= np.r_[wide, True] | np.r_[True, wide]
    # On rough ground, the receiver farthest off the line between two anchors becomes one too.
    while True:
        anchors = np.flatnonzero(kept)
        interval = np.cumsum(kept) - 1
        a = points[anchors[interval]]
        b = points[anchors[np.minimum(interval + 1, len(anchors) - 1)]]
        chord, offset = b - a, points - a
        off = np.abs(chord[:, 0] * offset[:, 1] - chord[:, 1] * offset[:, 0])
        strays = off > 0.03 * cell * np.linalg.norm(chord, axis=1)
        if not strays.any():
            return anchors
        kept |= strays & (off == np.maximum.reduceat(off, anchors)[interval])
