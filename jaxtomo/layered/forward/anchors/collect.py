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
from jaxtomo.runtime.primitives import get, put

CHUNK = 8
"""Rows are padded to a multiple of this many entries."""

_ENTRIES_PER_RAY = 1024
"""A row with room for this many entries takes about `RAY_BYTES` while it is being computed."""


class Work(NamedTuple):
    """The anchors of one device's gathers."""

    shots: Shot
    leg_counts: Int[Array, "gather anchor"]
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
    stack = empty, jnp.zeros(size, jnp.int32), jnp.ones(size, bool)
    if on_cpu():
        append = partial(_in_turn, solver, stack)
        (buffers, _), found = lax.scan(append, (buffers, jnp.int32(0)), work[:4])
    else:
        buffers, found = _in_blocks(solver, stack, buffers, work, capacity, rays)
    (results, counts, fits), (columns, values) = found, buffers
    return results, Entries(columns[None], values[None], counts), fits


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
    shot, leg_counts, anchors, used = gather

    def append(index: Index, state: tuple) -> tuple:
        ((columns, values), start), stack = state
        own = shot.ending_after(get(leg_counts, index))
        result, row = solver(own, jax.tree.map(lambda leaf: get(leaf, index), anchors))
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
        shots = shots.ending_after(work.leg_counts[gather, anchor])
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
