"""Collecting the derivatives of one path's time as a sparse row."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.kernel import get, on_cpu, put, unsigned
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.segment import Cell, Index, Scalar

CHUNK = 8
"""Rows are padded to a multiple of this many entries."""


class Entries(NamedTuple):
    """One sparse row, or several."""

    columns: Int[Array, "... entry"]
    values: Float[Array, "... entry"]
    filled: Int[Array, "..."]


def collect(
    function: Callable[[Index], tuple[PyTree, Entries]], count: Index, blank: PyTree, room: int
) -> tuple[PyTree, Entries, Bool[Array, " row"]]:
    """Fill the first `count` rows of `blank` with the first results of `function(index)`.

    Its second results go one after another into `room` entries, with their padded counts. Last
    comes which of them fit.
    """
    size = len(jax.tree.leaves(blank)[0])
    if not on_cpu():
        batch = jax.vmap(function)(jnp.arange(size, dtype=jnp.int32))
        function = lambda index: jax.tree.map(lambda a: get(a, index), batch)  # noqa: E731

    def append(index: Index, state: tuple[PyTree, Array, Array, Index]) -> tuple:
        stack, columns, values, start = state
        result, row = function(index)
        capacity = len(row.columns)
        fits = (row.filled < capacity) & (start + 2 * capacity <= room)
        filled = jnp.where(fits, (row.filled + CHUNK - 1) // CHUNK * CHUNK, 0)
        return (
            jax.tree.map(lambda a, b: put(a, index, b), stack, (result, filled, fits)),
            lax.dynamic_update_slice(columns, row.columns, (start,)),
            lax.dynamic_update_slice(values, jnp.where(fits, row.values, 0), (start,)),
            start + filled,
        )

    stack = blank, jnp.zeros(size, jnp.int32), jnp.zeros(size, bool)
    start = stack, jnp.zeros(room, jnp.int32), jnp.zeros(room), jnp.int32(0)
    (results, counts, fits), columns, values, _ = lax.fori_loop(jnp.int32(0), count, append, start)
    return results, Entries(columns, values, counts), fits


class Row(NamedTuple):
    """Derivatives by squared slowness at nodes, and after those by the depths of curves.

    The nodes of the present cell are held back, and written when the path has left them, so a
    crossing costs one entry and not three. A column may appear more than once.
    """

    columns: Int[Array, " entry"]
    values: Float[Array, " entry"]
    filled: Index
    held_nodes: tuple[Index, ...]
    held_values: tuple[Scalar, ...]

    @classmethod
    def empty(cls, capacity: int) -> "Row":
        none, zero = jnp.int32(-1), jnp.zeros(())
        columns = jnp.zeros(capacity, jnp.int32)
        return cls(columns, jnp.zeros(capacity), jnp.int32(0), (none,) * 3, (zero,) * 3)

    def add_cell(self, cell: Cell, values: tuple[Scalar, ...]) -> "Row":
        """Add the derivatives by the three corners of `cell`."""
        row, totals = self, list(values)
        for node, value in zip(self.held_nodes, self.held_values, strict=True):
            same = [node == corner for corner in cell.nodes]
            totals = [total + jnp.where(s, value, 0) for total, s in zip(totals, same, strict=True)]
            row = row._write(node, value, ~(same[0] | same[1] | same[2]))
        return row._replace(held_nodes=cell.nodes, held_values=tuple(totals))

    def add_curve(self, medium: Medium, piece: Index, x: Scalar, by_depth: Scalar) -> "Row":
        """Add a derivative by a curve's depth at `x`, shared among its nodes (eqs C18-C21)."""
        frame, row = medium.frame, self
        along = x - get(frame.piece_x, piece)[0]
        a, b, c, d = get(frame.piece_basis, piece)
        weights = by_depth * (a + along * (b + along * (c + along * d)))
        for node, weight in zip(get(frame.piece_nodes, piece), weights, strict=True):
            row = row._write(frame.nodes + node, weight, True)
        return row

    def finish(self) -> Entries:
        """The row, with zeros beyond what is filled."""
        row = self
        for node, value in zip(self.held_nodes, self.held_values, strict=True):
            row = row._write(node, value, True)
        return Entries(row.columns, row.values, row.filled)

    def _write(self, column: Index, value: Scalar, wanted: Bool[Array, ""] | bool) -> "Row":
        wanted = wanted & (value != 0)
        return self._replace(
            columns=put(self.columns, unsigned(self.filled), jnp.where(wanted, column, 0)),
            values=put(self.values, unsigned(self.filled), jnp.where(wanted, value, 0)),
            filled=self.filled + wanted,
        )
