"""Solving the anchors of one device's gathers, and packing their sparse rows into one buffer."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import items_at_once, on_cpu, vmapped
from jaxtomo.runtime.primitives import get, put, scatter_add, take

CHUNK = 8
"""Rows are padded to a multiple of this many entries."""

_ENTRIES_PER_RAY = 2048
"""A row with room for this many entries takes about `RAY_BYTES` while it is being computed."""


class Work(NamedTuple):
    """The anchors of one device's gathers."""

    shots: Shot
    anchors: PyTree
    """What is known of each anchor. Its leading axes are the gather and the anchor."""
    used: Int[Array, " gather"]
    """How many anchors of each gather are not padding."""
    cost: Float[Array, "gather anchor"]
    """A guess at how long each takes. Those of like cost share a block."""


Solver = Callable[[Shot, PyTree], tuple[PyTree, Entries]]
"""A function from a shot and one of its anchors to a result and a row."""


def collect(
    solver: Solver, work: Work, empty: PyTree, capacity: int, total: int
) -> tuple[PyTree, Entries, Bool[Array, "gather anchor"]]:
    """Solve the used anchors of each gather. Return the results, the rows, and which rows fit.

    `empty` has the shapes of one gather's results, and a row has room for `capacity` entries. The
    rows follow one another in `total` entries, under a leading axis for this device.
    """
    size = work.cost.shape[1]
    buffers = jnp.zeros(total, jnp.int32), jnp.zeros(total)
    stack = empty, jnp.zeros(size, jnp.int32), jnp.zeros(size, bool)
    if on_cpu():
        append = partial(_in_turn, solver, stack)
        (buffers, _), found = lax.scan(append, (buffers, jnp.int32(0)), work[:3])
    else:
        buffers, found = _in_blocks(solver, stack, buffers, work, capacity)
    (results, counts, fits), (columns, values) = found, buffers
    return results, Entries(columns[None], values[None], counts), fits


def update(
    solver: Callable[[Shot, PyTree, PyTree], PyTree],
    work: Work,
    wanted: Bool[Array, "gather anchor"],
    known: PyTree,
) -> PyTree:
    """Replace what is `known` of each `wanted` anchor by `solver(shot, anchor, known)`."""
    size, count = wanted.shape[1], wanted.size
    anchors, wanted, flat = jax.tree.map(
        lambda leaf: leaf.reshape(count, *leaf.shape[2:]), (work.anchors, wanted, known)
    )

    def arguments(read: Callable, index: Index) -> tuple:
        shot = jax.tree.map(lambda leaf: read(leaf, index // size), work.shots)
        return shot, *jax.tree.map(lambda leaf: read(leaf, index), (anchors, flat))

    def skip(index: Index) -> Index:
        return lax.while_loop(lambda at: (at < count) & ~get(wanted, at), lambda at: at + 1, index)

    def in_turn(state: tuple[Index, PyTree]) -> tuple[Index, PyTree]:
        index, found = state
        new = solver(*arguments(get, index))
        return skip(index + 1), jax.tree.map(lambda a, b: put(a, index, b), found, new)

    if on_cpu():
        start = skip(jnp.int32(0)), flat
        found = lax.while_loop(lambda state: state[0] < count, in_turn, start)[1]
    else:
        order, total = jnp.argsort(jnp.where(wanted, -work.cost.ravel(), jnp.inf)), wanted.sum()
        width = items_at_once(count, queued=True)

        def in_block(number: Index, found: PyTree) -> PyTree:
            # The last block is filled by repeating the last anchor.
            index = order[jnp.minimum(number * width + jnp.arange(width), total - 1)]
            new = vmapped(lambda one: solver(*one), arguments(take, index))
            return jax.tree.map(lambda a, b: a.at[index].set(b), found, new)

        found = lax.fori_loop(0, -(-total // width), in_block, flat)
    return jax.tree.map(lambda new, old: new.reshape(old.shape), found, known)


def starts(counts: Int[Array, "*row"]) -> Int[Array, "*row"]:
    """Return the entry at which each of one device's rows begins."""
    return jnp.cumsum(counts, dtype=jnp.int32).reshape(counts.shape) - counts


def row_reader(entries: Entries, capacity: int) -> Callable[[Index, Index], Entries]:
    """Return a function from the start and the length of one of a device's rows to that row."""

    def read(start: Index, filled: Index) -> Entries:
        columns, values = (lax.dynamic_slice(a[0], [start], [capacity]) for a in entries[:2])
        return Entries(columns, values, filled)

    return read


def _in_turn(solver: Solver, stack: PyTree, state: tuple, gather: tuple) -> tuple:
    """Solve one gather's anchors one by one, and append their rows. This suits the CPU."""
    shot, anchors, used = gather

    def append(index: Index, state: tuple) -> tuple:
        ((columns, values), start), stack = state
        result, row = solver(shot, jax.tree.map(lambda leaf: get(leaf, index), anchors))
        fits = (row.filled < len(row.columns)) & (start + 2 * len(row.columns) <= len(columns))
        filled = jnp.where(fits, _padded(row.filled), 0)
        columns = lax.dynamic_update_slice(columns, row.columns, (start,))
        values = lax.dynamic_update_slice(values, jnp.where(fits, row.values, 0), (start,))
        stack = jax.tree.map(lambda a, b: put(a, index, b), stack, (result, filled, fits))
        return ((columns, values), start + filled), stack

    return lax.fori_loop(jnp.int32(0), used, append, (state, stack))


def _in_blocks(solver: Solver, stack: PyTree, buffers: tuple, work: Work, capacity: int) -> tuple:
    """Solve vmapped blocks of anchors, from the costliest down. No block holds only padding."""
    (gathers, size), total = work.cost.shape, len(buffers[0])
    used = jnp.arange(size) < work.used[:, None]
    order, count = jnp.argsort(jnp.where(used, -work.cost, jnp.inf).ravel()), work.used.sum()
    width = items_at_once(used.size, max(capacity / _ENTRIES_PER_RAY, 1), queued=True)
    within = jnp.arange(capacity)

    def append(number: Index, state: tuple) -> tuple:
        buffers, start, found = state
        rank = number * width + jnp.arange(width)
        gather, anchor = jnp.divmod(order[jnp.minimum(rank, count - 1)], size)
        shots = jax.tree.map(lambda leaf: leaf[gather], work.shots)
        anchors = jax.tree.map(lambda leaf: leaf[gather, anchor], work.anchors)
        results, rows = vmapped(lambda one: solver(*one), (shots, anchors))
        fits = (rank < count) & (rows.filled < capacity)
        first = start + starts(jnp.where(fits, _padded(rows.filled), 0))
        fits &= first + 2 * capacity <= total
        filled = jnp.where(fits, _padded(rows.filled), 0)
        place = jnp.where(within < filled[:, None], first[:, None] + within, total)
        buffers = jax.tree.map(lambda a, b: a.at[place].set(b, mode="drop"), buffers, rows[:2])
        at, new = (
            (jnp.where(rank < count, gather, gathers), anchor),
            ((results, filled, fits), first),
        )
        found = jax.tree.map(lambda a, b: a.at[at].set(b, mode="drop"), found, new)
        return buffers, start + filled.sum(dtype=jnp.int32), found

    found = jax.tree.map(lambda a: jnp.broadcast_to(a, (gathers, *a.shape)), (stack, stack[1]))
    state = buffers, jnp.int32(0), found
    buffers, end, (found, first) = lax.fori_loop(0, -(-count // width), append, state)

    # The rows lie in the order of their cost, and are moved into that of their anchors.
    wanted, entry = starts(found[1]).ravel(), jnp.arange(total, dtype=jnp.int32)
    shift = jnp.cumsum(scatter_add(total, wanted, jnp.diff(first.ravel() - wanted, prepend=0)))
    return tuple(jnp.where(entry < end, array[entry + shift], 0) for array in buffers), found


def _padded(filled: Array) -> Array:
    return (filled + CHUNK - 1) // CHUNK * CHUNK
