"""Sorting picks into gathers of fixed shape. This is host code, run once for a mesh."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.errors import InputError
from jaxtomo.kernel import bucket, deal, pad, shardable
from jaxtomo.layered.bend import MOST_SEGMENTS
from jaxtomo.layered.frame import local
from jaxtomo.layered.gather import Accuracy, Gather
from jaxtomo.layered.graph import Grid
from jaxtomo.layered.intersect import Line
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.route import NONE, Place, Route, as_legs, places, routes
from jaxtomo.layered.scales import measure
from jaxtomo.layered.trace import LINE, Shot
from jaxtomo.picks import Picks

DENSE = 10_000
"""Above this number of picks, times are interpolated between rays unless asked otherwise."""


class Survey(eqx.Module):
    """Picks as gathers of anchors, the receivers to which a ray is traced.

    Each alternative route of a pick lies between two anchors, counted over all gathers.
    """

    gathers: Gather
    grid: Grid
    accuracy: Accuracy
    receivers: Float[Array, "pick 2"]
    between: Int[Array, "alternative pick 2"]
    """-1 where a pick has fewer routes, or is padding."""
    capacity: int = eqx.field(static=True)
    room: int = eqx.field(static=True)
    """The most derivatives for one anchor, and for a whole gather."""


class _Array(NamedTuple):
    """One source, one route and one array of receivers."""

    source: int
    route: Route
    target: int
    line: tuple[float, float, float]


def plan(
    model: LayeredModel,
    picks: Picks,
    *,
    two_point: bool | None = None,
    precision: float = 0.0,
    refinements: int = 0,
) -> Survey:
    """The survey of 2-D `picks` in `model`, as NumPy arrays.

    Args:
        precision: The relative error that will do for a time; 0 for the best.
        refinements: Leave room for the mesh to be split this often, so that the finer surveys
            have the same shapes and need not be compiled anew.
    """
    two_point = len(picks) <= DENSE if two_point is None else two_point
    (sources, source), (receivers, receiver) = (
        distinct(end) for end in (picks.sources, picks.receivers)
    )
    _check_inside(model, sources, "source")
    _check_inside(model, receivers, "receiver")
    swapped = len(receivers) < len(sources)
    if swapped:
        sources, source, receivers, receiver = receivers, receiver, sources, source
    arrays = _arrays(model, picks, (sources, source), (receivers, receiver), swapped)
    sources, receivers = local(model, sources), local(model, receivers)
    scales = measure(model)
    cell = (scales.rough_cell if precision else scales.cell) / model.size
    last_cell = scales.cell / model.size / 2**refinements

    anchored, counts = [], []
    for array, rows in arrays.items():
        which, slot = np.unique(receiver[rows], return_inverse=True)
        lined = not two_point and (array.target != LINE or any(array.line))
        kept = finest = np.arange(len(which))
        if lined:
            kept = finest = _thin(receivers[which], sources[array.source], cell)
        if lined and last_cell < cell:
            finest = _thin(receivers[which], sources[array.source], last_cell)
        counts.append(max(len(kept), len(finest)))
        after = np.searchsorted(kept, slot)
        before = np.where(kept[after] == slot, after, after - 1)
        anchored.append((array, rows, receivers[which[kept]], np.c_[before, after]))

    size = _gather_size(np.array(counts, int))
    count = sum(-(-anchors // size) for anchors in counts)
    total = shardable(bucket(count, 32))
    slots = iter(deal(count, total))
    most_legs = max((len(array.route.layers) for array in arrays), default=1)
    most_legs = 1 if most_legs == 1 else -(-most_legs // 4) * 4
    grid = scales.grid(model, cell * model.size)
    margin = 0.5 * np.ptp(model.z_range) / model.size + 4 * cell
    to_column = (grid.columns - 1) * model.size / np.ptp(model.x_range)

    blank = _Array(0, Route((1,), (False,), (False,), ()), LINE, (0.0, 0.0, 0.0))
    gathers = [_gather(model, blank, sources[0], receivers[:0], size, most_legs, (0, -1))] * total
    between = np.full((1, bucket(len(picks), 2048), 2), -1, np.int32)
    taken, longest, fullest = np.zeros(len(picks), int), 0, 0
    for (array, rows, anchors, pairs), later in zip(anchored, counts, strict=True):
        first = []
        for start in range(0, len(anchors), size):
            some, slot = anchors[start : start + size], next(slots)
            x = np.r_[some[:, 0], sources[array.source, 0]]
            reach = np.array(
                [np.floor((x.min() - margin) * to_column), np.ceil((x.max() + margin) * to_column)]
            )
            window = np.clip(reach, 0, grid.columns - 1)
            gathers[slot] = _gather(
                model, array, sources[array.source], some, size, most_legs, window
            )
            first.append(slot * size)
            entries = scales.entries(
                np.abs(x[:-1] - x[-1]) * model.size, array.route.layers, refinements
            )
            longest, fullest = (
                max(longest, entries.max()),
                max(fullest, entries.mean() * min(size, later)),
            )
        if taken[rows].max() == len(between):
            between = pad(between, len(between) + 1, -1)
        between[taken[rows], rows] = np.array(first)[pairs // size] + pairs % size
        taken[rows] += 1

    capacity = bucket(int(longest), 1024)
    return Survey(
        jax.tree.map(lambda *leaves: np.stack(leaves), *gathers),
        grid,
        _accuracy(cell, precision or (0 if two_point else 1e-5)),
        pad(receivers[receiver], between.shape[1]),  # pyright: ignore
        between,  # pyright: ignore
        capacity=capacity,
        room=2 * capacity + size * bucket(int(0.75 * fullest / size), 384),
    )


def _accuracy(cell: float, precision: float) -> Accuracy:
    rounding = np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    miss = max(3e-2 if precision else 1e-8, 30 * rounding / cell)
    gain = np.clip(precision / 5, max(1e-10, rounding), 1e-4)
    # A polyline of n segments is late by about 1 / 4n² of the time.
    segments = np.clip(0.5 / np.sqrt(precision + 1e-12), 30, MOST_SEGMENTS)
    return Accuracy._make([*np.array([cell, miss, gain]), np.int32(segments)])


def distinct(
    points: Float[np.ndarray, "pick 2"],
) -> tuple[Float[np.ndarray, "sensor 2"], Int[np.ndarray, " pick"]]:
    """The different points, by x and then z, and which of them each is."""
    values, index = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.c_[values.real, values.imag], index


def _check_inside(model: LayeredModel, points: Float[np.ndarray, "sensor 2"], kind: str) -> None:
    outside = points[model.layer_at(points) == 0]
    if len(outside):
        x, z = outside[0]
        depths, (left, right) = model.interface_depths(x), model.x_range
        raise InputError(
            f"The {kind} at x = {x:.10g}, z = {z:.10g} lies outside the model, which spans x = "
            f"{left:.10g} to {right:.10g} and there z = {depths[0]:.10g} to {depths[-1]:.10g} "
            f"({len(outside)} of {len(points)} {kind}s are outside). z is depth, positive down. "
            "Correct the position, or use a model that holds it."
        )


def _groups(keys: Int[np.ndarray, " row"]) -> list[Int[np.ndarray, " member"]]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _arrays(
    model: LayeredModel,
    picks: Picks,
    sources: tuple[np.ndarray, np.ndarray],
    receivers: tuple[np.ndarray, np.ndarray],
    swapped: bool,
) -> dict[_Array, Int[np.ndarray, " row"]]:
    """The picks that each array serves."""
    codes, code = np.unique(picks.phase, return_inverse=True)
    from_places, to_places = (
        np.c_[places(model, end[0]), places(model, end[0], loosely=True)]
        for end in (sources, receivers)
    )
    kinds, kind = np.unique(to_places, axis=0, return_inverse=True)
    kind, points = kind.ravel()[receivers[1]], local(model, receivers[0])

    @cache
    def routes_between(phase: str, start: tuple, end: tuple) -> tuple[list[Route], Place]:
        # Sensors are where they are listed, unless only their being on an interface gives a route.
        for part in (slice(4), slice(4, 8)):
            ends = Place(*start[part]), Place(*end[part])
            if found := routes(model, phase, *(ends[::-1] if swapped else ends)):
                return [route.reversed() if swapped else route for route in found], ends[1]
        return [], Place(*end[:4])

    arrays = defaultdict(list)
    for rows in _groups((sources[1] * len(codes) + code) * len(kinds) + kind):
        source, phase = int(sources[1][rows[0]]), str(codes[code[rows[0]]])
        ends = from_places[source], kinds[kind[rows[0]]]
        found, end = routes_between(phase, *(tuple(place.tolist()) for place in ends))
        for route in found:
            if (curve := end.curve(route.layers[-1])) != NONE:
                arrays[_Array(source, route, curve, (0.0, 0.0, 0.0))].append(rows)
                continue
            for line, members in _lines(points[receivers[1][rows]]):
                arrays[_Array(source, route, LINE, line)].append(rows[members])
    return {array: np.unique(np.concatenate(rows)) for array, rows in arrays.items()}


def _lines(
    points: Float[np.ndarray, "row 2"],
) -> Iterator[tuple[tuple[float, float, float], np.ndarray]]:
    """The streamers and vertical wells among buried receivers, then all that are left over."""
    left = np.arange(len(points))
    for axis in np.argsort([len(np.unique(column)) for column in points.T]):
        values, which, counts = np.unique(
            points[left, axis], return_inverse=True, return_counts=True
        )
        for index in np.flatnonzero(counts >= 8):
            yield (float(axis == 0), float(axis == 1), float(values[index])), left[which == index]
        left = left[counts[which] < 8]
    if len(left):
        yield (0.0, 0.0, 0.0), left


def _thin(
    points: Float[np.ndarray, "receiver 2"], source: Float[np.ndarray, " 2"], cell: float
) -> Int[np.ndarray, " anchor"]:
    """Which receivers of an array, in order, are enough to interpolate the times at the rest."""
    # Time curves most sharply close to the source.
    spacing = np.clip(0.2 * np.linalg.norm(points - source, axis=1), 1e-12, cell)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1) / np.minimum(spacing[1:], spacing[:-1])
    wide = steps > 0.5
    kept = np.r_[True, np.diff(np.floor(np.r_[0, np.cumsum(np.minimum(steps, 1))] + 1e-6)) > 0]
    kept |= np.r_[wide, True] | np.r_[True, wide]
    while True:
        anchors = np.flatnonzero(kept)
        stretch = np.cumsum(kept) - 1
        a, b = points[anchors[stretch]], points[anchors[np.minimum(stretch + 1, len(anchors) - 1)]]
        chord, offset = b - a, points - a
        off = np.abs(chord[:, 0] * offset[:, 1] - chord[:, 1] * offset[:, 0])
        strays = off > 0.03 * cell * np.linalg.norm(chord, axis=1)
        if not strays.any():
            return anchors
        kept |= strays & (off == np.maximum.reduceat(off, anchors)[stretch])


def _gather_size(counts: Int[np.ndarray, " array"]) -> int:
    """The number of anchors in a gather: padding costs memory, and each gather a search."""
    if len(counts) <= 32 and counts.max(initial=0) <= 128:
        return 128
    sizes = np.array([4, 16, 32, 64, 128, 256, 384])
    return int(sizes[np.argmin([(-(-counts // size)).sum() * (size + 200) for size in sizes])])


def _gather(
    model: LayeredModel,
    array: _Array,
    source: np.ndarray,
    anchors: np.ndarray,
    size: int,
    most_legs: int,
    window: tuple[int, int] | np.ndarray,
) -> Gather:
    legs, line = as_legs(model, array.route, most_legs), Line._make(np.array(array.line))
    shot = Shot._make(
        [*source, legs, np.int32(len(array.route.layers)), np.int32(array.target), line]
    )
    return Gather._make(
        [shot, pad(anchors, size), np.int32(len(anchors)), np.array(window, np.int32)]
    )
