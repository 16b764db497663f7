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
from jaxtomo.runtime.lockstep import greatest
from jaxtomo.runtime.primitives import get, put, take

CHUNK = 8
"""Rows are padded to a multiple of this many entries."""

_ENTRIES_PER_RAY = 1024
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
    most: int | None = None
    """How many anchors a block should have room for, if that is fewer than all of them."""

    def width(self, rays: float = 1) -> int:
        """Return the anchors in a block, if each takes the memory of so many `rays`."""
        return items_at_once(min(self.most or self.cost.size, self.cost.size), rays)


Solver = Callable[[Shot, PyTree], tuple[PyTree, Entries]]
"""A function from a shot and one of its anchors to a result and a row."""


def collect(
    solver: Solver, work: Work, empty: PyTree, capacity: int, total: int, rays: float = 1
) -> tuple[PyTree, Entries, Bool[Array, "gather anchor"]]:
    """Solve the used anchors of each gather. Return the results, the rows, and which rows fit.

    `empty` has the shapes of one gather's results, and a row has room for `capacity` entries. The
    rows follow one another in `total` entries, under a leading axis for this device. Solving an
    anchor takes the memory of so many `rays`.
    """
    size = work.cost.shape[1]
    buffers = jnp.zeros(total, jnp.int32), jnp.zeros(total)
    stack = empty, jnp.zeros(size, jnp.int32), jnp.zeros(size, bool)
    if on_cpu():
        append = partial(_in_turn, solver, stack)
        (buffers, _), found = lax.scan(append, (buffers, jnp.int32(0)), work[:3])
    else:
        buffers, found = _in_blocks(solver, stack, buffers, work, capacity, rays)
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
        width = work.width()

        def in_block(number: Index, found: PyTree) -> PyTree:
            # The last block is filled by repeating the last anchor.
            rank = number * width + jnp.arange(width)
            index = order[jnp.minimum(rank, total - 1)]
            new = vmapped(lambda one: solver(*one), arguments(take, index))
            return _placed(found, jnp.where(rank < total, index, count), new)

        found = lax.fori_loop(0, greatest(-(-total // width)), in_block, flat)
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


def _in_blocks(
    solver: Solver, stack: PyTree, buffers: tuple, work: Work, capacity: int, rays: float
) -> tuple:
    """Solve vmapped blocks of anchors, and append their rows. No block holds only padding."""
    (gathers, size), total = work.cost.shape, len(buffers[0])
    used = (jnp.arange(size) < work.used[:, None]).ravel()
    order, count = jnp.flatnonzero(used, size=len(used)), work.used.sum()
    width = work.width(max(capacity / _ENTRIES_PER_RAY, rays))
    within = jnp.arange(0, capacity, CHUNK, dtype=jnp.int32)

    def append(number: Index, state: tuple) -> tuple:
        buffers, start, found = state
        rank = number * width + jnp.arange(width)
        index = order[jnp.minimum(rank, count - 1)]
        gather, anchor = jnp.divmod(index, size)
        shots = jax.tree.map(lambda leaf: leaf[gather], work.shots)
        anchors = jax.tree.map(lambda leaf: leaf[gather, anchor], work.anchors)
        results, rows = vmapped(lambda one: solver(*one), (shots, anchors))
        fits = (rank < count) & (rows.filled < capacity)
        first = start + starts(jnp.where(fits, _padded(rows.filled), 0))
        fits &= first + 2 * capacity <= total
        filled = jnp.where(fits, _padded(rows.filled), 0)
        place = jnp.where(within < filled[:, None], first[:, None] + within, total) // CHUNK
        chunks = tuple(array.reshape(-1, CHUNK) for array in rows[:2])
        found = _placed(found, jnp.where(rank < count, index, len(used)), (results, filled, fits))
        return _placed(buffers, place.ravel(), chunks), start + filled.sum(dtype=jnp.int32), found

    found = jax.tree.map(lambda leaf: jnp.tile(leaf, (gathers, *[1] * (leaf.ndim - 1))), stack)
    state = tuple(array.reshape(-1, CHUNK) for array in buffers), jnp.int32(0), found
    buffers, _, found = lax.fori_loop(0, greatest(-(-count // width)), append, state)
    found = jax.tree.map(lambda leaf: leaf.reshape(gathers, size, *leaf.shape[1:]), found)
    return tuple(array.ravel() for array in buffers), found


def _placed(old: PyTree, index: Int[Array, " row"], new: PyTree) -> PyTree:
    """Put the rows of `new` at `index` in `old`, and drop those that lie beyond its end."""
    return jax.tree.map(lambda a, b: a.at[index].set(b, mode="drop", unique_indices=True), old, new)


def _padded(filled: Array) -> Array:
    return (filled + CHUNK - 1) // CHUNK * CHUNK
