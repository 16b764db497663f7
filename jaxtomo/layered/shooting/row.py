"""Collecting the derivatives of one path's time as a sparse row."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.segment import Cell, Index, Scalar
from jaxtomo.runtime.primitives import choose, get, put, sum_few, unsigned


class Entries(NamedTuple):
    """One sparse row, or several. The first `filled` entries of each are in use."""

    columns: Int[Array, "... entry"]
    values: Float[Array, "... entry"]
    filled: Int[Array, "..."]


class Row(NamedTuple):
    """The derivatives of a time by squared slowness at the nodes, then by the depths of curves.

    Those by the anisotropy of each layer come last.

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
        """Add the derivatives by the three corners of `cell`.

        It must be the last cell or a neighbour of that, unless the row has since been `flushed`.
        """
        totals, left = list(values), (jnp.int32(0), jnp.zeros(()))
        if cell.factors:
            totals = [value * factor for value, factor in zip(values, cell.factors, strict=True)]
        for node, value in zip(self.held_nodes, self.held_values, strict=True):
            same = [node == corner for corner in cell.nodes]
            totals = [total + jnp.where(s, value, 0) for total, s in zip(totals, same, strict=True)]
            left = choose(same[0] | same[1] | same[2], left, (node, value))
        row = self._write(left[0], left[1], True)
        return row._replace(held_nodes=cell.nodes, held_values=tuple(totals))

    def flushed(self, wanted: Bool[Array, ""] | bool = True) -> "Row":
        """Write the nodes that are held back, if that is `wanted`."""
        row = self
        for node, value in zip(self.held_nodes, self.held_values, strict=True):
            row = row._write(node, value, wanted)
        return row._replace(held_values=tuple(jnp.where(wanted, 0, v) for v in self.held_values))

    def add_curve(self, medium: Medium, piece: Index, x: Scalar, by_depth: Scalar) -> "Row":
        """Add a derivative by a curve's depth at `x`, shared among its nodes (eqs C18-C21)."""
        return self.add_piece(medium, piece, by_depth * powers_along(medium, piece, x))

    def add_piece(self, medium: Medium, piece: Index, by_cubic: Float[Array, " 4"]) -> "Row":
        """Add the derivatives by the four coefficients of a piece's cubic."""
        frame, row = medium.frame, self
        weights = sum_few(by_cubic[:, None] * get(frame.piece_basis, piece), 0)
        for node, weight in zip(get(frame.piece_nodes, piece), weights, strict=True):
            row = row._write(frame.nodes + node, weight, True)
        return row

    def add_anisotropy(self, medium: Medium, layer: Index, value: Scalar) -> "Row":
        """Add the derivative by the anisotropy of a layer."""
        return self._write(medium.frame.nodes + medium.frame.depths + layer, value, True)

    def finish(self) -> Entries:
        """Return all the entries, padded with zeros."""
        row = self.flushed()
        return Entries(row.columns, row.values, row.filled)

    def _write(self, column: Index, value: Scalar, wanted: Bool[Array, ""] | bool) -> "Row":
        wanted = wanted & (value != 0)
        return self._replace(
            columns=put(self.columns, unsigned(self.filled), jnp.where(wanted, column, 0)),
            values=put(self.values, unsigned(self.filled), jnp.where(wanted, value, 0)),
            filled=self.filled + wanted,
        )


def powers_along(medium: Medium, piece: Index, x: Scalar) -> Float[Array, " 4"]:
    """Return the powers 0 to 3 of the distance from the left end of `piece` to `x`."""
    along = x - get(medium.frame.piece_x, piece)[0]
    return jnp.array([1, along, along**2, along**3])
