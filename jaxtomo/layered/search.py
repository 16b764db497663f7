"""Shortest paths on the graph, leg by leg, by min-plus relaxation of whole columns."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.kernel import choose, get, put
from jaxtomo.layered.chord import Point
from jaxtomo.layered.graph import REACH, STAR, Graph
from jaxtomo.layered.route import NONE, Legs
from jaxtomo.layered.segment import Index, Scalar
from jaxtomo.layered.trace import Shot

Field = Float[Array, "padded_column padded_row"]

_LINKED = (4, 6)
"""The columns and rows around a sensor to which it is joined."""

_MOST_SWEEPS = 8


class Track(NamedTuple):
    """A polyline from source to receiver, with a rising measure by which to divide it up."""

    points: Float[Array, "point 3"]
    """x, z and the measure."""
    marks: Int[Array, " leg+1"]
    """The point at which each leg begins, and the last one ends."""


def flood(graph: Graph, shot: Shot, window: Int[Array, " 2"]) -> Float[Array, "leg column row"]:
    """The least time to every node between two columns, at each leg of the shot's route."""
    _, capacity, rows = graph.depth.shape
    blank = jnp.full((capacity + 2 * REACH[0], rows + 2 * REACH[1]), jnp.inf, jnp.float32)
    column, row, links, _, _ = _links(graph, shot.legs.leg(0), (shot.x, shot.z))
    start = lax.dynamic_update_slice(blank, links, (column + REACH[0], row + REACH[1]))
    if shot.legs.most == 1:
        return _relax(graph, shot.legs.leg(0), start, window)[None]

    def flood_leg(number: Index, state: tuple[Array, Field]) -> tuple[Array, Field]:
        leg, following = shot.legs.leg(number), shot.legs.leg(number + 1)
        field = _relax(graph, leg, state[1], window)
        inner = field[REACH[0] : -REACH[0], REACH[1] : -REACH[1]]
        leaving = jnp.take_along_axis(inner, _rows_of(graph, leg, leg.end)[:, None], 1, mode="clip")
        depth = get(graph.curve_depth, leg.end)
        within = (depth >= get(graph.curve_depth, leg.layer)) & (
            depth <= get(graph.curve_depth, leg.layer + 1)
        )
        reflects = (following.layer == leg.layer) | (following.floor == following.layer)
        usable = within & (get(graph.curve_active, leg.end) | ~reflects)
        entry = np.arange(rows) == _rows_of(graph, following, leg.end)[:, None]
        start = jnp.where(entry & usable[:, None], leaving, jnp.inf)
        padded = jnp.pad(start, [(most, most) for most in REACH], constant_values=jnp.inf)
        return put(state[0], number, field), padded

    fields = jnp.zeros((shot.legs.most, *blank.shape), jnp.float32)
    return lax.fori_loop(jnp.int32(0), shot.leg_count, flood_leg, (fields, start))[0]


def backtrack(
    graph: Graph, fields: Float[Array, "leg column row"], shot: Shot, receiver: Point
) -> tuple[Track, Bool[Array, ""]]:
    """The shortest path to `receiver`, measured in time, and whether there is one."""
    _, capacity, rows = graph.depth.shape
    size = capacity + (rows + 4) * shot.legs.most
    last = shot.leg_count - 1
    column, row, links, slowness, _ = _links(graph, shot.legs.leg(last), receiver)
    corner = last, column + REACH[0], row + REACH[1]
    times = (lax.dynamic_slice(fields, corner, (1, *_LINKED))[0] + links).ravel()
    best = jnp.argmin(times).astype(jnp.int32)
    total = get(times, best)
    steps = jnp.asarray(np.r_[STAR, -STAR, [(0, 1), (0, -1)]].astype(np.int32))

    def hop(state: tuple[Index, Index, Index, Index, Track]) -> tuple:
        number, column, row, at, track = state
        leg = shot.legs.leg(number)
        place = (leg.layer, column, row)
        around = fields[number, column + REACH[0] - steps[:, 0], row + REACH[1] - steps[:, 1]]
        time = fields[number, column + REACH[0], row + REACH[1]]
        vertical = graph.descent[leg.layer, column, jnp.clip(row - steps[-2:, 1], 0, rows - 1)]
        cost = graph.cost[:, leg.layer, column, :, row].ravel()
        cost = jnp.concatenate([cost, jnp.abs(vertical - graph.descent[place])])
        via = jnp.where(around < time, around + leg.stretch.astype(jnp.float32) * cost, jnp.inf)
        best = jnp.argmin(via)
        point = jnp.array([column * graph.spacing, graph.depth[place], time])
        track = Track(put(track.points, at, point), put(track.marks, number, at))
        back = get(steps, best)
        onward = number, column - back[0], row - back[1]
        # A time that no neighbour explains came from the leg before, or from the source.
        before = shot.legs.leg(number - 1)
        entered = number - 1, column, get(_rows_of(graph, before, before.end), column)
        explained = get(via, best) <= time * (1 + 2e-6) + 1e-6
        return *choose(explained, onward, entered), at - 1, track

    end = jnp.int32(size - 1)
    track = Track(
        put(jnp.zeros((size, 3)), end, jnp.array([*receiver, total])),
        jnp.full(shot.legs.most + 1, end),
    )
    found = jnp.isfinite(total)
    number, _, _, at, track = lax.while_loop(
        lambda state: found & (state[0] >= 0) & (state[3] > 0),
        hop,
        (last, column + best // _LINKED[1], row + best % _LINKED[1], end - 1, track),
    )

    # Sensors closer together than the nodes are better joined directly.
    distance = jnp.sqrt((receiver[0] - shot.x) ** 2 + (receiver[1] - shot.z) ** 2)
    at_source = _links(graph, shot.legs.leg(0), (shot.x, shot.z))
    direct = distance * (slowness + at_source[3]) / 2
    close = (last == 0) & (distance < at_source[4]) & (direct <= total)
    at = jnp.where(close, end - 1, at)
    origin = jnp.array([shot.x, shot.z, 0])
    return Track(put(track.points, at, origin), put(track.marks, 0, at)), found & (number < 0)


def _floor_rows(graph: Graph, leg: Legs) -> Int[Array, " column"]:
    """The deepest row that the leg may visit in each column."""
    layers, capacity, rows = graph.depth.shape
    deepest = jnp.full(capacity, jnp.where(leg.floor == leg.layer, 0, rows - 1), jnp.int32)
    if len(graph.curve_depth) == layers + 1:
        return deepest
    below = get(graph.depth, leg.layer) - get(graph.curve_depth, leg.floater)[:, None]
    blocks = (leg.floater != NONE) & get(graph.curve_active, leg.floater) & (below[:, 0] <= 0)
    return jnp.where(blocks, jnp.argmin(jnp.abs(below), axis=1).astype(jnp.int32), deepest)


def _rows_of(graph: Graph, leg: Legs, curve: Index) -> Int[Array, " column"]:
    """The row in each column at which the leg touches one of its bounding curves."""
    return jnp.where(curve == leg.layer, 0, _floor_rows(graph, leg))


def _links(graph: Graph, leg: Legs, point: Point) -> tuple[Index, Index, Array, Scalar, Scalar]:
    """A block of nodes around `point`: its first column and row, and rough times to its nodes.

    Then the slowness at the point, and the size of the block.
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
    distance = jnp.sqrt(across**2 + (depth - z) ** 2)
    links = leg.stretch * distance * (here + slowness) / 2
    return column, row, links.astype(jnp.float32), leg.stretch * here, distance.max()


def _relax(graph: Graph, leg: Legs, field: Field, window: Int[Array, " 2"]) -> Field:
    """Sweep the columns to and fro until no time falls any more."""
    rows = graph.depth.shape[2]
    floor = _floor_rows(graph, leg)
    stretch = leg.stretch.astype(jnp.float32)
    star, nought = jnp.asarray(STAR), jnp.int32(0)

    def sweep(state: tuple[Field, Index, Array]) -> tuple[Field, Index, Array]:
        field, count, _ = state
        leftward = count & 1
        sign = 1 - 2 * leftward

        def visit(step: Index, state: tuple[Field, Array]) -> tuple[Field, Array]:
            field, changed = state
            column = get(window, leftward) + sign * step

            def times_at(across: Index | int, down: Index | int) -> Array:
                corner = column + REACH[0] - sign * across, REACH[1] - sign * down
                return lax.dynamic_slice(field, corner, (1, rows), allow_negative_indices=False)[0]

            def offer(index: Index, best: Array) -> Array:
                corner = leftward, leg.layer, column, index, nought
                size = (1, 1, 1, 1, rows)
                cost = lax.dynamic_slice(graph.cost, corner, size, allow_negative_indices=False)
                return jnp.minimum(best, times_at(*get(star, index)) + stretch * cost.ravel())

            old = times_at(0, 0)
            new = lax.fori_loop(nought, jnp.int32(len(STAR)), offer, old)
            new = _relax_column(new, stretch * graph.descent[leg.layer, column])
            new = jnp.where(np.arange(rows) <= get(floor, column), new, jnp.inf)
            corner = column + REACH[0], jnp.int32(REACH[1])
            field = lax.dynamic_update_slice(field, new[None], corner, allow_negative_indices=False)
            return field, changed | jnp.any(new < old * (1 - 1e-3))

        length = window[1] - window[0] + 1
        field, changed = lax.fori_loop(nought, length, visit, (field, count == 0))
        return field, count + 1, changed

    start = field, nought, jnp.array(True)
    return lax.while_loop(lambda state: state[2] & (state[1] < _MOST_SWEEPS), sweep, start)[0]


def _relax_column(times: Float[Array, " row"], descent: Float[Array, " row"]) -> Float[Array, " row"]:
    """Let times travel up and down one column."""

    def pass_on(step: Index, state: tuple[Array, Scalar, Scalar]) -> tuple[Array, Scalar, Scalar]:
        times, carried, level = state
        row = jnp.abs(step)
        here = get(descent, row)
        carried = jnp.minimum(get(times, row), carried + jnp.abs(here - level))
        return put(times, row, carried), carried, here

    last = jnp.int32(len(times) - 1)
    return lax.fori_loop(-last, last + 1, pass_on, (times, times[-1], descent[-1]))[0]
