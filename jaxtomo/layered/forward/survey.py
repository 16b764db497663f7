"""Laying picks out as gathers of fixed shape. This is host code, run once for a mesh."""

from dataclasses import replace
from functools import cache

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import Solver
from jaxtomo.layered.bending.graph import Grid
from jaxtomo.layered.bending.path import MOST_SEGMENTS
from jaxtomo.layered.forward.anchors.bent import COARSE
from jaxtomo.layered.forward.anchors.collect import CHUNK
from jaxtomo.layered.forward.anchors.converge import FINEST
from jaxtomo.layered.forward.anchors.gather import Accuracy, Capacity, Gather
from jaxtomo.layered.forward.arrays import SCATTERED, Motion, ReceiverArray, sort_picks
from jaxtomo.layered.forward.scales import Scales, measure
from jaxtomo.layered.model.known import envelope
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.fan import Density, most_halvings
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.route import Route, as_legs
from jaxtomo.layered.shooting.trace import LINE, Shot
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.padding import pad, shared_size
from jaxtomo.runtime.sharding import dealt, shardable

DENSE = 10_000
"""Above this number of picks, an inversion interpolates between rays unless asked otherwise."""

_LEAST_ENTRIES = 3 << 19
"""The least capacity for derivatives. Most field lines fit it, and so share their programs."""

_SPREAD = 2
"""The number of cells between the anchors of a rough survey."""


class Survey(eqx.Module):
    """Picks as gathers of anchors, the receivers to which a ray is traced.

    Each alternative route of a pick lies between two anchors of one gather, counted over all.
    """

    gathers: Gather
    grid: Grid
    accuracy: Accuracy
    receivers: Float[Array, "pick 2"]
    between: Int[Array, "alternative pick 2"]
    """The two anchors of each route, or -1 where a pick has fewer routes or is padding."""
    capacity: Capacity
    solver: Solver = eqx.field(static=True)
    rough: bool = eqx.field(static=True)
    two_point: bool = eqx.field(static=True)
    converges: bool = eqx.field(static=True, default=False)
    """Whether the paths that are not rays are bent until they are smooth in the model."""

    def converged(self) -> "Survey":
        """Return the same anchors, with the settings whose times can be differenced.

        The graph is finer, and so is the fan, since the earliest rays are those that spread most.
        With coarser ones, the branch that is found may change from one model to the next.
        """
        xp, cell = namespace(self), self.accuracy.cell
        rounding = np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
        # Shooting alone needs every branch, so a fan five times as fine gets five times the rays.
        rays = 2500 if self.solver == "shooting" else 500
        fan = Density._make(xp.array([cell / 5, most_halvings(), rays]))
        miss, gain = xp.maximum(1e-8, 30 * rounding / cell), np.maximum([1e-6, 1e-8], rounding)
        accuracy = Accuracy._make([cell, miss, gain, np.False_, np.zeros(()), fan])
        grid, factor = self.grid.refined()
        gathers = self.gathers._replace(window=self.gathers.window * factor)
        capacity = replace(self.capacity, columns=self.capacity.columns * factor)
        finer = replace(self, gathers=gathers, grid=grid, accuracy=accuracy, capacity=capacity)
        return replace(finer, rough=False, converges=self.two_point)


def plan(
    model: LayeredModel,
    picks: Picks,
    *,
    two_point: bool | None = None,
    precision: float = 0.0,
    refinements: int = 0,
    motion: Motion | None = None,
    solver: Solver | None = None,
) -> Survey:
    """Lay out the survey of 2-D `picks` in `model`, as NumPy arrays.

    Args:
        model: The model, of which only the geometry and Vp/Vs ratios matter.
        picks: The picks, after `place_sensors`.
        two_point: Whether every receiver is an anchor. By default it is, up to `DENSE` picks.
        precision: The relative error that will do for a time; 0 for the best.
        refinements: Leave room for the mesh to be split this often, so that the finer surveys
            have the same shapes and need not be compiled anew.
        motion: Leave room for these sensors to be put elsewhere.
        solver: How the times are found; by default "hybrid".
    """
    two_point = len(picks) <= DENSE if two_point is None else two_point
    chosen: Solver = solver or "hybrid"
    arrays = sort_picks(model, picks, motion, all_on_lines=chosen == "shooting")
    scales = measure(model)
    cell = (scales.rough_cell if precision else scales.cell) / model.size
    last_cell = scales.cell / model.size / 2**refinements
    spacing = 0 if two_point else cell * (_SPREAD if precision else 1)
    anchors = last = [array.anchors(spacing) for array in arrays]
    if last_cell < spacing:
        last = [array.anchors(last_cell) for array in arrays]
    counts = np.array([max(map(len, pair)) for pair in zip(anchors, last, strict=True)], int)
    legs = max((len(array.route.layers) for array in arrays), default=1)
    size, fewest, legs, alternatives = _shape(counts, legs)
    grid = scales.grid(model, cell * model.size)
    moves = any(motion or ())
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
    accuracy, rough = _accuracy(cell, precision, two_point, chosen), bool(precision)
    sizes = _row_capacities(model, scales, arrays, counts, size, refinements, moves, two_point)
    segments, lanes = MOST_SEGMENTS, total * size
    if not on_cpu():
        offset = max((np.abs(a.receivers[:, 0] - a.source[0]).max() for a in arrays), default=0)
        segments = _round_up(np.clip(np.inf if moves else offset / (2 * last_cell) + 1, *COARSE), 4)
        lanes = min(shared_size(counts.sum() + overlap * needed, 32), lanes)
    capacity = Capacity(*sizes, span, segments, -(-lanes // jax.device_count()))
    return Survey(gathers, grid, accuracy, receivers, between, capacity, chosen, rough, two_point)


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
        count, target = np.int32(len(array.route.layers)), np.int32(array.target)
        shot = Shot._make([*array.source, legs, count, target, line, None])
        return Gather._make([shot, pad(anchors, self.size), np.int32(len(anchors)), window])

    def empty(self) -> Gather:
        """Return a gather for padding, which costs next to nothing to solve."""
        route, none = Route((1,), (False,), (False,), ()), np.zeros((0, 2))
        array = ReceiverArray(np.zeros(2), route, LINE, SCATTERED, none, none, none)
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
    two_point: bool,
) -> tuple[int, int]:
    """Estimate `Capacity.row` and `.total`, for arrays of `counts` anchors in gathers of `size`."""
    longest, fullest, total, extent = 0, 0, 0, model.size
    detour = 96 * min(len(model.layers), 3)
    # A converged path along an edge may cross it again and again.
    crossings = two_point * FINEST // 4
    for array, count in zip(arrays, counts, strict=True):
        spans = np.abs(array.receivers[:, 0] - array.source[0]) * extent
        spans = np.full_like(spans, extent) if moves else spans
        entries = scales.entries(spans, array.route.layers, refinements)
        longest = max(longest, entries.max() + detour + 2 * crossings)
        fullest = max(fullest, min(count, size) * entries.max())
        total += count * (entries.mean() + 64 + crossings)
    capacity, devices = _round_up(shared_size(int(longest), 1024), CHUNK), jax.device_count()
    total = shared_size(int(total + (devices - 1) * fullest), _LEAST_ENTRIES)
    return capacity, 2 * capacity + _round_up(total / devices, CHUNK)


def _round_up(value: float, step: int) -> int:
    return int(np.ceil(value / step)) * step


def _accuracy(cell: float, precision: float, two_point: bool, solver: Solver) -> Accuracy:
    rough, precision = precision > 0, precision or (0 if two_point else 1e-5)
    rounding = np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    miss = max(3e-2 if precision else 1e-8, 30 * rounding / cell)
    gain = np.array([max(2 * precision, 1e-6), precision if rough else precision / 5])
    gain = np.clip(gain, max(1e-10, rounding), [1e-3, 5e-4])
    cell, miss, excess = np.array([cell, miss, (15 if rough else 3) * precision])
    # With no bent path to fall back on, a branch that the fan misses would give a late time.
    fan = [cell, most_halvings(), 500] if solver == "shooting" else [2 * cell, 14, 20]
    fan = Density._make(np.array(fan, float))
    return Accuracy._make([cell, miss, gain, np.bool_(rough), excess, fan])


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
