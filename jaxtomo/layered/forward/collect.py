"""Packing the sparse rows of all the gathers on one device into one buffer."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index
from jaxtomo.runtime.fusion import on_cpu
from jaxtomo.runtime.primitives import put

CHUNK = 8
"""Rows are padded to a multiple of this many entries."""

Solver = Callable[[PyTree], Callable[[Index], tuple[PyTree, Entries]]]
"""A function that takes a gather, and returns one from an anchor to its result and row."""


def collect(
    solver: Solver, gathers: PyTree, used: Int[Array, " gather"], empty: PyTree, total: int
) -> tuple[PyTree, Entries, Bool[Array, "gather anchor"]]:
    """Solve the `used` anchors of each gather. Return the results, the rows, and which rows fit.

    `empty` has the shapes of one gather's results. The rows follow one another in `total` entries,
    under a leading axis for this device.
    """
    size = len(jax.tree.leaves(empty)[0])
    buffers = jnp.zeros(total, jnp.int32), jnp.zeros(total)
    if on_cpu():
        stack = empty, jnp.zeros(size, jnp.int32), jnp.zeros(size, bool)
        append = partial(_in_turn, solver, stack)
        (buffers, _), found = lax.scan(append, (buffers, jnp.int32(0)), (gathers, used))
    else:
        anchors = jnp.arange(size, dtype=jnp.int32)
        results, rows = jax.vmap(lambda gather: jax.vmap(solver(gather))(anchors))(gathers)
        buffers, *packed = _at_once(buffers, rows, anchors < used[:, None])
        found = results, *packed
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


def _in_turn(solver: Solver, stack: PyTree, state: tuple, gather: tuple[PyTree, Index]) -> tuple:
    """Solve one gather's anchors one by one, and append their rows. This suits the CPU."""
    function = solver(gather[0])

    def append(index: Index, state: tuple) -> tuple:
        ((columns, values), start), stack = state
        result, row = function(index)
        fits = (row.filled < len(row.columns)) & (start + 2 * len(row.columns) <= len(columns))
        filled = jnp.where(fits, _padded(row.filled), 0)
        columns = lax.dynamic_update_slice(columns, row.columns, (start,))
        values = lax.dynamic_update_slice(values, jnp.where(fits, row.values, 0), (start,))
        stack = jax.tree.map(lambda a, b: put(a, index, b), stack, (result, filled, fits))
        return ((columns, values), start + filled), stack

    return lax.fori_loop(jnp.int32(0), gather[1], append, (state, stack))


def _at_once(buffers: tuple[Array, Array], rows: Entries, used: Array) -> tuple:
    """Scatter all rows into the buffers in one operation. This suits accelerators."""
    total, within = len(buffers[0]), jnp.arange(rows.columns.shape[-1])
    fits = used & (rows.filled < len(within))
    first = starts(jnp.where(fits, _padded(rows.filled), 0))
    fits &= first + 2 * len(within) <= total
    counts = jnp.where(fits, _padded(rows.filled), 0)
    place = jnp.where(within < counts[..., None], first[..., None] + within, total)
    filled = (a.at[place].set(b, mode="drop") for a, b in zip(buffers, rows[:2], strict=True))
    return tuple(filled), counts, fits


def _padded(filled: Array) -> Array:
    return (filled + CHUNK - 1) // CHUNK * CHUNK
