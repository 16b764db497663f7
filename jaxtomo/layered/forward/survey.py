"""Laying picks out as gathers of fixed shape. This is host code, run once for a mesh."""

from dataclasses import replace
from functools import cache
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.phase import parse_phase
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Solver
from jaxtomo.layered.bending.bend import Effort
from jaxtomo.layered.bending.divide import Corners
from jaxtomo.layered.bending.graph import Grid
from jaxtomo.layered.forward.anchors.collect import CHUNK
from jaxtomo.layered.forward.anchors.gather import Accuracy, Capacity, Gather
from jaxtomo.layered.forward.arrays import SCATTERED, Motion, ReceiverArray, sort_picks
from jaxtomo.layered.forward.scales import Scales, corners, measure
from jaxtomo.layered.model.known import envelope
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.fan import Density, most_halvings
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.route import Leeway, Route, as_legs, touching
from jaxtomo.layered.shooting.trace import LINE, Shot
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.padding import pad, shared_size
from jaxtomo.runtime.sharding import dealt, shardable

DENSE = 10_000
"""Above this number of picks, an inversion interpolates between rays unless asked otherwise."""

_LEAST_ENTRIES = 3 << 19
"""The least capacity for derivatives. Most field lines fit it, and so share their programs."""

TOLERANCE = 1e-4
"""The share of its time by which a bent path may be late, unless its survey is rough."""

_SETTLED = 3e-10
"""The bending of a smooth survey stops at this gain, which a finite difference does not feel.

A rough one stops at its tolerance, and any other at a thirtieth of that.
"""

_MOST_PARTS = 48, 288
"""The most parts in a path, besides eight for each leg: if its survey is rough, and if not."""

_SPREAD = 2
"""The number of cells between the anchors of a rough survey."""


class Survey(eqx.Module):
    """Picks as gathers of anchors, the receivers to which a ray is traced.

    Each alternative route of a pick lies between two anchors of one gather, counted over all.
    """

    gathers: Gather
    grid: Grid
    corners: Corners | np.ndarray
    accuracy: Accuracy
    receivers: Float[Array, "pick 2"]
    between: Int[Array, "alternative pick 2"]
    """The two anchors of each route, or -1 where a pick has fewer routes or is padding."""
    capacity: Capacity
    solver: Solver = eqx.field(static=True)
    rough: bool = eqx.field(static=True)
    two_point: bool = eqx.field(static=True)
    motion: Motion = eqx.field(static=True)
    labelled: bool = eqx.field(static=True)
    """Whether any pick is not a first arrival, and so may be a ray of no least time."""
    adapts: bool = eqx.field(static=True)
    """Whether a sensor may be in another layer than when the survey was laid out."""

    @property
    def finest_vertices(self) -> int:
        """The most vertices in a path, were the survey not rough."""
        return self.capacity.vertices + self.rough * (_MOST_PARTS[1] - _MOST_PARTS[0])

    def roomier(self) -> "Survey":
        """Return the same survey with twice the room for derivatives."""
        row, total = 2 * self.capacity.row, 2 * self.capacity.total
        return replace(self, capacity=replace(self.capacity, row=row, total=total))

    def converged(self) -> "Survey":
        """Return the same anchors, with smooth times."""
        if not self.rough:
            return self
        capacity = replace(self.capacity, vertices=self.finest_vertices)
        accuracy = _accuracy(
            self.accuracy.cell, None, True, self.gathers.shot.legs.size, self.solver
        )
        # A time jumps a little where a ray is found, and first arrivals need none.
        solver = "bending" if self.solver == "hybrid" and not self.labelled else self.solver
        return replace(self, accuracy=accuracy, capacity=capacity, rough=False, solver=solver)


def plan(
    model: LayeredModel,
    picks: Picks,
    *,
    two_point: bool | None = None,
    rough: float | None = None,
    smooth: bool = False,
    refinements: int = 0,
    motion: Motion = Motion(),  # noqa: B008
    may_swap: bool = True,
    solver: Solver | None = None,
) -> Survey:
    """Lay out the survey of 2-D `picks` in `model`, as NumPy arrays.

    Args:
        model: The model, of which only the geometry and Vp/Vs ratios matter.
        picks: The picks, after `place_sensors`.
        two_point: Whether every receiver is an anchor. By default it is, up to `DENSE` picks.
        rough: The tolerance of a rough survey, as a share of the time.
        smooth: Whether paths are to settle, so that their times are smooth in the model.
        refinements: Leave room for the mesh to be split this often, so that the finer surveys
            have the same shapes and need not be compiled anew.
        motion: Leave room for these sensors, or the interfaces, to be put elsewhere.
        may_swap: Whether paths may be traced from the receivers.
        solver: How the times are found; by default "hybrid".
    """
    two_point = len(picks) <= DENSE if two_point is None else two_point
    chosen: Solver = solver or "hybrid"
    motion = motion._replace(interfaces=motion.interfaces and len(model.layers) > 1)
    arrays = sort_picks(model, picks, motion, may_swap=may_swap, all_on_lines=chosen == "shooting")
    scales = measure(model)
    cell = (scales.rough_cell if rough else scales.cell) / model.size
    last_cell = scales.cell / model.size / 2**refinements
    spacing = 0 if two_point else cell * (_SPREAD if rough else 1)
    anchors = last = [array.anchors(spacing) for array in arrays]
    if last_cell < spacing:
        last = [array.anchors(last_cell) for array in arrays]
    counts = np.array([max(map(len, pair)) for pair in zip(anchors, last, strict=True)], int)
    legs = max((len(array.route.layers) for array in arrays), default=1)
    size, fewest, legs, alternatives = _shape(counts, legs)
    grid = scales.grid(model, cell * model.size, 1 if rough else 2)
    moves = any(motion[:2])
    builder = _Builder(model, legs, size, grid, 1.0 if moves else cell)

    # The gathers of one array share an anchor, so that no pick lies between two gathers.
    overlap = int(not two_point)
    needed = int(np.ceil(np.maximum(counts - overlap, 1) / (size - overlap)).sum())
    # The padding of a large survey costs more in memory than it saves in compiling.
    total = shardable(shared_size(needed, fewest) if needed <= 256 else _round_up(needed, 64))
    firsts = [np.arange(0, max(len(kept) - overlap, 1), size - overlap) for kept in anchors]
    pieces = [
        (array, array.receivers[kept[start : start + size]])
        for array, kept, starts in zip(arrays, anchors, firsts, strict=True)
        for start in starts
    ]
    gathers, slots = [builder.empty()] * total, dealt(_by_work(pieces), total)
    for slot, piece in zip(slots, pieces, strict=True):
        gathers[slot] = builder.gather(*piece)
    receivers = pad(np.zeros((0, 2)), shared_size(len(picks), 2048))
    taken = np.zeros(len(picks), int)
    between = pad(np.zeros((0, *receivers.shape), np.int32), alternatives, -1)
    for array, kept, starts in zip(arrays, anchors, firsts, strict=True):
        own, slots = np.split(slots, [len(starts)])
        after = np.searchsorted(kept, array.receiver_of)
        before = after - (kept[after] != array.receiver_of)
        shift = (own * size - starts)[np.searchsorted(starts, before, "right") - 1]
        between = pad(between, taken[array.rows].max() + 1, -1)
        between[taken[array.rows], array.rows] = np.c_[before + shift, after + shift]
        receivers[array.rows] = array.receivers[array.receiver_of]
        taken[array.rows] += 1

    gathers, span = jax.tree.map(lambda *leaves: np.array(leaves), *gathers), len(grid.column_index)
    if legs > 1:
        widest = (np.diff(gathers.window).max() + 2) * cell / last_cell
        span = min(span, shared_size(int(widest), 128))
    sizes = _row_capacities(model, scales, arrays, counts, size, refinements, moves)
    own, accuracy = corners(model), _accuracy(cell, rough, smooth, legs, chosen)
    offset = max((np.ptp(np.r_[a.receivers[:, 0], a.source[0]]) for a in arrays), default=0)
    passed = _most_passed(own, 1 if moves else offset + builder.margins.max())
    # On the CPU, most field lines have one size, and so share their programs.
    passed, lanes = shared_size(passed + 1, 128) if on_cpu() else passed, total * size
    vertices = _round_up(max(int(accuracy.effort.parts) + passed, 64 + legs) + 1, 16)
    if not on_cpu():
        lanes = min(shared_size(counts.sum() + overlap * needed, 32), lanes)
    capacity = Capacity(*sizes, span, vertices, -(-lanes // jax.device_count()))
    kinds = {
        getattr(one, "kind", None) for code in np.unique(picks.phase) for one in parse_phase(code)
    }
    buried = not all(touching(model, end)[0].all() for end in (picks.sources, picks.receivers))
    adapts = moves or (motion.interfaces and buried)
    flags = bool(rough), two_point, motion._replace(interfaces=False), kinds != {"first"}, adapts
    return Survey(gathers, grid, own, accuracy, receivers, between, capacity, chosen, *flags)


def _most_passed(corners: Float[np.ndarray, "layer corner"], reach: float) -> int:
    """Return the most corners, of any layers, that lie within `reach` of each other."""
    x = np.unique(corners[corners < np.inf])
    return int(np.max(np.searchsorted(x, x + reach, "right") - np.arange(len(x)), initial=0))


def _by_work(pieces: list[tuple[ReceiverArray, np.ndarray]]) -> Int[np.ndarray, " gather"]:
    """Sort the anchors of gathers by their route, and then by the sum of their offsets."""
    keys = [
        (array.route.layers, float(np.abs(anchors - array.source).sum().round(6)))
        for array, anchors in pieces
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), int)


class _Builder:
    """A maker of gathers that all have the same shapes."""

    def __init__(self, model: LayeredModel, legs: int, size: int, grid: Grid, cell: float) -> None:
        self.size, self.last_column = size, int(grid.columns) - 1
        self.as_legs = cache(lambda route: as_legs(model, route, legs))
        # A dipping reflector or a fast body can draw a path beyond its source or receiver.
        floors = [envelope(model.interfaces, n)[1] for n in range(len(model.layers))]
        bases = np.maximum.accumulate([one.known_depth.max() for one in (model.surface, *floors)])
        self.margins = 0.5 * (bases - model.z_range[0]) / model.size + 4 * cell
        self.per_length = self.last_column * model.size / np.ptp(model.x_range)

    def gather(self, array: ReceiverArray, anchors: Float[np.ndarray, "anchor 2"]) -> Gather:
        x = np.r_[anchors[:, 0], array.source[0]]
        margin = self.margins[max(array.route.layers)]
        reach = np.array([x.min() - margin, x.max() + margin]) * self.per_length
        ends = np.floor(reach + 1e-6) + np.arange(2)
        window = np.clip(ends, 0, self.last_column).astype(np.int32)
        legs, line = self.as_legs(array.route), Line._make(np.array(array.line))
        count, target = np.int32(array.leg_count), np.int32(array.target)
        shot = Shot._make([*array.source, legs, count, target, line, None])
        leeway = Leeway(*np.array([*array.leeway[:2], len(array.route.layers)], np.int32))
        used, counts = np.int32(len(anchors)), np.full(self.size, count)
        return Gather._make([shot, pad(anchors, self.size), used, window, counts, leeway])

    def empty(self) -> Gather:
        """Return a gather for padding, which costs next to nothing to solve."""
        route, none = Route((1,), (False,), (False,), ()), np.zeros((0, 2))
        array = ReceiverArray(np.zeros(2), route, Leeway(), 1, LINE, SCATTERED, none, none, none)
        gather = self.gather(array, none)
        return gather._replace(window=0 * gather.window)


def _row_capacities(
    model: LayeredModel,
    scales: Scales,
    arrays: list[ReceiverArray],
    counts: Int[np.ndarray, " array"],
    size: int,
    refinements: int,
    moves: bool,
) -> tuple[int, int]:
    """Estimate `Capacity.row` and `.total`, for arrays of `counts` anchors in gathers of `size`."""
    longest, fullest, total, extent = 0, 0, 0, model.size
    detour = 96 * min(len(model.layers), 3)
    for array, count in zip(arrays, counts, strict=True):
        spans = np.abs(array.receivers[:, 0] - array.source[0]) * extent
        spans = np.full_like(spans, extent) if moves else spans
        entries = scales.entries(spans, array.route.layers, refinements)
        longest = max(longest, entries.max() + detour)
        fullest = max(fullest, min(count, size) * entries.max())
        total += count * (entries.mean() + 64)
    capacity, devices = _round_up(shared_size(int(longest), 1024), CHUNK), jax.device_count()
    total = shared_size(int(total + (devices - 1) * fullest), _LEAST_ENTRIES)
    return capacity, 2 * capacity + _round_up(total / devices, CHUNK)


def _round_up(value: float, step: int) -> int:
    return int(np.ceil(value / step)) * step


def _accuracy(cell: Any, rough: float | None, smooth: bool, legs: int, solver: Solver) -> Accuracy:
    xp, rounding = namespace(cell), np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    miss = xp.maximum(3e-2 if rough else 1e-8, 30 * rounding / cell)
    # With no bent path to fall back on, a branch that the fan misses would give a late time.
    finer = 5 if smooth else 1
    fan = [cell / finer, most_halvings(), 500 * finer]
    fan = fan if solver == "shooting" else [2 * cell, 14, 20]
    tolerance = max(rough or 0, TOLERANCE)
    gain = max(_SETTLED, 4 * rounding) if smooth else tolerance / (1 if rough else 30)
    cell, *shares = xp.array([cell, tolerance, gain])
    effort = Effort._make([*shares, np.int32(_MOST_PARTS[not rough] + 8 * legs)])
    return Accuracy._make(
        [cell, effort, np.bool_(rough), miss, Density._make(xp.array(fan, float))]
    )


def _shape(counts: Int[np.ndarray, " array"], legs: int) -> tuple[int, int, int, int]:
    """Choose the anchors in a gather, and the fewest gathers, legs and routes of a pick.

    On the CPU, field lines over two or three layers all have one shape, and share their programs.
    """
    if on_cpu() and 1 < legs <= 8 and np.sum(-(-counts // 63)) <= 128:
        return 64, 128, 8, 3
    return _gather_size(counts), 32, 1 if legs == 1 else _round_up(legs, 4), 1


def _gather_size(counts: Int[np.ndarray, " array"]) -> int:
    """Choose the number of anchors in a gather. Padding costs memory, and each gather a search."""
    if len(counts) <= 32 and counts.max(initial=0) <= 128:
        return shared_size(max(counts.max(initial=0), 2), 128)
    sizes = np.array([4, 16, 32, 64, 128, 256, 384])
    return int(sizes[np.argmin([(-(-counts // size)).sum() * (size + 200) for size in sizes])])
