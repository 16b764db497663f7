"""Shortest paths on the graph, leg by leg, by min-plus relaxation of whole columns."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.bending.graph import REACH, STAR, Graph
from jaxtomo.layered.bending.path import Path
from jaxtomo.layered.shooting.chord import Point
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import map_items, on_cpu
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import either, greatest, least_before, stored, together
from jaxtomo.runtime.primitives import choose, get, get_at, put, unsigned

_LINKED = (4, 6)
"""The number of columns and rows in the block of nodes to which a sensor is joined."""

_MOST_SWEEPS = 8
_BETWEEN_TESTS = 4
"""How many columns a block visits, or nodes it goes back by, in one trip of a loop."""

_MOST_LATE, _MOST_EARLY = 1.08, 1.02
"""The most that a time on the graph is later, and earlier, than its bent path, as factors."""

_STEPS = np.r_[STAR, -STAR, [(0, 1), (0, -1)]].astype(np.int32)
"""The columns and rows from a neighbour to a node."""

_DOWN, _UP, _ENTERED = len(_STEPS) - 2, len(_STEPS) - 1, len(_STEPS)
"""The steps down and up a column, and the mark of a node at which a leg begins."""

_RIM = REACH[1] + 1
"""The rows of padding between two columns of a `Field`, which are more than any edge spans."""

_STEP_BITS, _INFINITE = 63, np.float32(np.inf).view(np.int32)


class Field(NamedTuple):
    """The least time to each node, and which of `_STEPS` led there.

    It begins with the first column of a window, and has `REACH` columns of padding on each side.
    Each column begins with `_RIM` rows of padding, whose time is infinite.
    """

    time: Float[Array, "*leg column row"]
    step: Int[Array, "*leg column row"]


def shortest_times(
    graph: Graph, shot: Shot, window: Int[Array, " 2"], span: int, outward: Bool[Array, ""]
) -> Field:
    """Compute the least time to every node between two columns, on each leg of the shot's route.

    The window has at most `span` columns. If `outward`, a path of several legs may not turn back
    towards its source.
    """
    rows, columns = graph.depth.shape[2], window[0] + np.arange(span, dtype=np.int32)
    unreached = jnp.full((span + 2 * REACH[0], _RIM + rows), jnp.inf, jnp.float32)
    column, row, links, _, _ = _link(graph, shot.legs.leg(0), (shot.x, shot.z))
    start = lax.dynamic_update_slice(unreached, links, (column - window[0] + REACH[0], row + _RIM))
    if shot.legs.size == 1:
        field = _relax(graph, shot.legs.leg(0), start, window, (column, window[1]), _MOST_SWEEPS)
        return jax.tree.map(lambda array: array[None], field)

    def in_window(values: Array, curve: Index) -> Array:
        return jnp.take(get(values, curve), columns, mode="clip")

    def search_leg(number: Index, state: tuple[Field, Array]) -> tuple[Field, Array]:
        leg, following = shot.legs.leg(number), shot.legs.leg(number + 1)
        # A leg between two interfaces seldom doubles back, so one sweep each way will do.
        sweeps = jnp.where(shot.leg_count == 1, _MOST_SWEEPS, 2) * (number < shot.leg_count)
        first = choose(outward & (sweeps == 2), (column, column + _LINKED[0]), tuple(window))
        field = _relax(graph, leg, state[1], window, first, sweeps)
        inner = field.time[REACH[0] : -REACH[0], _RIM:]
        last_row, first_row = map_items(
            lambda column: [_row_of(graph, one, leg.end, column) for one in (leg, following)],
            columns,
        )
        leaving = jnp.take_along_axis(inner, last_row[:, None], 1, mode="clip")
        depth, top, base = (
            in_window(graph.curve_depth, curve) for curve in (leg.end, leg.layer, leg.layer + 1)
        )
        reflects = (following.layer == leg.layer) | (following.floor == following.layer)
        usable = (depth >= top) & (depth <= base)
        usable &= in_window(graph.curve_active, leg.end) | ~reflects
        entry = jnp.where(usable, _RIM + first_row, -1), leaving[:, 0]
        row, time = materialise([jnp.pad(one, REACH[0], constant_values=-1) for one in entry])
        start = jnp.where(
            np.arange(_RIM + rows, dtype=np.int32) == row[:, None], time[:, None], jnp.inf
        )
        return jax.tree.map(lambda a, b: put(a, number, b), state[0], field), start

    shape = shot.legs.size, *unreached.shape
    fields = Field(jnp.zeros(shape, jnp.float32), jnp.zeros(shape, jnp.int32))
    return lax.fori_loop(jnp.int32(0), greatest(shot.leg_count), search_leg, (fields, start))[0]


def backtrack(
    graph: Graph, fields: Field, shot: Shot, origin: Index, receiver: Point
) -> tuple[Path, Float[Array, " 2"]]:
    """Return the shortest path to `receiver`, and its time.

    Before that comes the latest time on the graph at which another route would rule this one out.
    Both are infinite if there is no path. `origin` is the first column of the window of `fields`.
    """
    span, rows = fields.time.shape[1], graph.depth.shape[2]
    size, shift = 2 * span + (rows + 4) * shot.legs.size, REACH[0] - origin
    last = shot.leg_count - 1
    column, row, links, slowness, _ = _link(graph, shot.legs.leg(last), receiver)
    corner = last, column + shift, row + _RIM
    times = (lax.dynamic_slice(fields.time, corner, (1, *_LINKED))[0] + links).ravel()
    best = jnp.argmin(times).astype(jnp.int32)
    total = get(times, best)

    def goes_on(state: tuple) -> Bool[Array, ""]:
        (number, *_), at, _ = state
        return jnp.isfinite(total) & (number >= 0) & (at > 0)

    # All paths of a block write to the same place `at`, even those that have reached their source.
    def step_back(state: tuple) -> tuple:
        (number, column, row, _, marks), at, points = state
        leg, before = shot.legs.leg(number), shot.legs.leg(number - 1)
        step = get_at(fields.step, number, column + shift, row + _RIM)
        x, z = column * graph.spacing, get_at(graph.depth, leg.layer, column, row)
        across, down = get(jnp.asarray(_STEPS), step)
        entered = number - 1, column, _row_of(graph, before, before.end, column)
        node = choose(step == _ENTERED, entered, (number, column - across, row - down))
        if shot.legs.size > 1:
            marks = jnp.where(np.arange(len(marks)) == number, at, marks)
        moved = choose(on_cpu() or goes_on(state), (*node, at - 1, marks), state[0])
        return moved, at - 1, put(points, at, jnp.array([x, z]))

    end = jnp.int32(size - 1)
    points = put(jnp.zeros((size, 2)), end, jnp.array(receiver))
    node = last, column + best // _LINKED[1], row + best % _LINKED[1]
    start = (*node, end - 1, jnp.full(shot.legs.size + 1, end)), end - 1, points
    (number, _, _, at, marks), _, points = together(goes_on, step_back, start, _BETWEEN_TESTS)

    # Sensors closer together than the nodes are better joined directly.
    distance = graph.distance(shot.legs.layer[0], receiver[0] - shot.x, receiver[1] - shot.z)
    *_, at_source, block_size = _link(graph, shot.legs.leg(0), (shot.x, shot.z))
    direct = distance * (slowness + at_source) / 2
    close = (last == 0) & (distance < block_size) & (direct <= total)
    at = jnp.where(close, end - 1, at)
    path = Path(put(marks, 0, at), *put(points, at, jnp.array([shot.x, shot.z])).T)
    # Each end may have gone out of its way by half a column.
    earliest = total / _MOST_LATE - graph.spacing * (slowness + at_source) / 2
    times = jnp.array([earliest / _MOST_EARLY, total])
    return path, jnp.where((number < 0) & (last >= 0), times, jnp.inf)


def _floor_row(graph: Graph, leg: Legs, column: Index) -> Index:
    """Return the deepest row that the leg may visit in a column."""
    layers, _, rows = graph.depth.shape
    deepest = jnp.where(leg.floor == leg.layer, 0, rows - 1).astype(jnp.int32)
    if len(graph.curve_depth) == layers + 1:
        return deepest
    below = get_at(graph.depth, leg.layer, column) - get_at(
        graph.curve_depth, leg.reflector, column
    )
    blocks = (leg.reflector != NONE) & get_at(graph.curve_active, leg.reflector, column)
    blocks &= below[0] <= 0
    return either(blocks, lambda: jnp.argmin(jnp.abs(below)).astype(jnp.int32), lambda: deepest)


def _row_of(graph: Graph, leg: Legs, curve: Index, column: Index) -> Index:
    """Return the row in a column at which the leg touches one of its bounding curves."""
    return jnp.where(curve == leg.layer, 0, _floor_row(graph, leg, column))


def _link(graph: Graph, leg: Legs, point: Point) -> tuple[Index, Index, Array, Scalar, Scalar]:
    """Join `point` to a block of nodes around it.

    Return the block's first column and row, rough times to its nodes, the slowness at the point,
    and the distance to the farthest node.
    """
    x, z = point
    rows = graph.depth.shape[2]
    left = jnp.clip(jnp.floor(x / graph.spacing).astype(jnp.int32), 0, graph.columns - 2)
    share = jnp.clip(x / graph.spacing - left, 0, 1)
    depth, slowness = (
        (1 - share) * array[leg.layer, left] + share * array[leg.layer, left + 1]
        for array in (graph.depth, graph.slowness)
    )
    above = jnp.clip(jnp.sum(depth <= z, dtype=jnp.int32) - 1, 0, rows - 2)
    upper, lower = get(depth, above), get(depth, above + 1)
    share = jnp.clip((z - upper) / jnp.maximum(lower - upper, 1e-12), 0, 1)
    here = (1 - share) * get(slowness, above) + share * get(slowness, above + 1)

    column = jnp.clip(left + 1 - _LINKED[0] // 2, 0, graph.columns - _LINKED[0])
    row = jnp.clip(above + 1 - _LINKED[1] // 2, 0, rows - _LINKED[1])
    depth, slowness = (
        lax.dynamic_slice(array, (leg.layer, column, row), (1, *_LINKED))[0]
        for array in (graph.depth, graph.slowness)
    )
    across = (column + np.arange(_LINKED[0]))[:, None] * graph.spacing - x
    distance = graph.distance(leg.layer, across, depth - z)
    links = leg.vp_ratio * distance * (here + slowness) / 2
    return column, row, links.astype(jnp.float32), leg.vp_ratio * here, distance.max()


def _relax(
    graph: Graph,
    leg: Legs,
    times: Array,
    window: Int[Array, " 2"],
    first: tuple[Index, Index],
    sweeps: Index | int,
) -> Field:
    """Sweep the columns to and fro until no time falls. The first two sweeps start at `first`."""
    (_, capacity, rows), padded = graph.depth.shape, times.shape[1]
    vp_ratio = leg.vp_ratio.astype(jnp.float32)

    # Columns count from the start of the window, so that a block reads the same part of each field.
    def read(array: Array, at: Index) -> Array:
        return _slice(array, (at + REACH[0]) * padded + _RIM, rows)

    def write(array: Array, at: Index, values: Array) -> Array:
        return lax.dynamic_update_slice(array, values, [unsigned((at + REACH[0]) * padded + _RIM)])

    def sweep(state: tuple[Field, Index, Array]) -> tuple[Field, Index, Array]:
        field, count, wanted = state
        leftward = count & 1
        sign = 1 - 2 * leftward
        start = jnp.where(
            count < 2,
            jnp.clip(jnp.where(leftward, first[1], first[0]), *window),
            get(window, leftward),
        )
        start, stop = (sign * (one - window[0]) for one in (start, get(window, 1 - leftward)))
        edges = tuple(get(jnp.asarray(table), leftward) for table in _edges(rows))

        # A column is written at the start of the next visit: a write after a read costs a copy.
        def visit(state: tuple[Index, Field, Field, Array]) -> tuple[Index, Field, Field, Array]:
            number, field, pending, changed = state
            at = sign * number
            field = jax.tree.map(lambda a, b: write(a, at - sign, b), field, pending)
            old, column = jax.tree.map(lambda array: read(array, at), field), at + window[0]
            node = (at + REACH[0]) * padded, (leg.layer * capacity + column) * len(STAR) * rows
            new = _earliest(field.time, graph.cost, vp_ratio, node, edges, rows)
            new = choose(new.time < old.time, new, old)
            # No path may dip below the floor and come back up the column.
            allowed = np.arange(rows) <= _floor_row(graph, leg, column)
            new = new._replace(time=jnp.where(allowed, new.time, jnp.inf))
            new, old = stored((new, old))
            new = _relax_column(new, vp_ratio * get_at(graph.descent, leg.layer, column))
            new = new._replace(time=jnp.where(allowed, new.time, jnp.inf))
            new = choose(wanted & (start <= number) & (number <= stop), new, old)
            return number + 1, field, new, changed | (new.time < old.time * (1 - 1e-3))

        begin = -greatest(jnp.where(wanted, -start, -capacity))
        # One visit more than there are columns, to write the last.
        end = greatest(jnp.where(wanted, stop, -capacity)) + 2
        pending = jax.tree.map(lambda array: read(array, sign * (begin - 1)), field)
        visits = begin, field, pending, jnp.zeros(rows, bool)
        _, field, _, changed = together(lambda now: now[0] < end, visit, visits, _BETWEEN_TESTS)
        return field, count + 1, wanted & ((count < 2) | changed.any()) & (count + 1 < sweeps)

    # The fields are flat meanwhile, since each index of a slice costs as much as its arithmetic.
    field = Field(times.ravel(), jnp.full(times.size, _ENTERED, jnp.int32))
    start = field, jnp.int32(0), (window[1] > window[0]) & (sweeps > 0)
    field = together(lambda state: state[2], sweep, start)[0]
    return Field._make(array.reshape(times.shape) for array in field)


def _earliest(
    times: Array, costs: Array, vp_ratio: Scalar, node: tuple[Index, Index], edges: tuple, rows: int
) -> Field:
    """Return the earliest arrival at each row of a column, along any of the `edges` into it.

    `node` says where the column starts in the flat `times` and in the flat `costs`.
    """

    # Positive floats are ordered like their bits, of which the last few hold the step.
    def try_edge(best: Array, edge: tuple[Index, ...]) -> tuple[Array, None]:
        time, cost = _slice(times, node[0] + edge[0], rows), _slice(costs, node[1] + edge[1], rows)
        bits = lax.bitcast_convert_type(time + vp_ratio * cost, jnp.int32)
        return lax.min(best, bits & ~_STEP_BITS | edge[2]), None

    # On the CPU, a short loop over the rows is only vectorised if it tries several edges.
    unroll = 10 if on_cpu() else True
    best = lax.scan(try_edge, jnp.full(rows, _INFINITE), edges, unroll=unroll)[0]
    time = lax.bitcast_convert_type(lax.min(best | _STEP_BITS, _INFINITE), jnp.float32)
    return Field(time, best & _STEP_BITS)


def _slice(array: Array, first: Index, length: int) -> Array:
    return lax.dynamic_slice(array, [unsigned(first)], [length])


def _edges(rows: int) -> Int[np.ndarray, "3 direction edge"]:
    """Tabulate the edges that lead rightward, and leftward, into a column of so many `rows`.

    The three tables give where their times start in a flat array, where their costs start, and
    their numbers in `_STEPS`. One edge is repeated, to make a round number. An edge from beyond the
    rows reads the cost of some other edge, but adds it to an infinite time.
    """
    index = np.r_[0, : len(STAR)]
    across, down = STAR[index].T
    # An edge is listed at its left end.
    costs = (index - across * len(STAR)) * rows - down, index * rows
    times = _RIM + np.outer([-1, 1], across * (_RIM + rows) + down)
    return np.array([times, costs, (index, index + len(STAR))], np.int32)


def _relax_column(column: Field, descent: Float[Array, " row"]) -> Field:
    """Propagate times down and up one column, which takes a cumulative minimum each way."""
    rises, spans = jnp.diff(column.time), jnp.diff(descent)

    def passed_on(best: Field, sign: int, step: int) -> Field:
        own = column.time - sign * descent
        least = least_before(own, reverse=sign < 0)
        time = least + sign * descent
        return choose((least < own) & (time < best.time), Field(time, jnp.int32(step)), best)

    def unless_slower(best: Field, sign: int, step: int) -> Field:
        helps = jnp.any(sign * rises > spans * 1.001)
        return either(helps, partial(passed_on, best, sign, step), lambda: best)

    return unless_slower(unless_slower(column, 1, _DOWN), -1, _UP)
