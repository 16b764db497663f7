"""The Fréchet derivatives of all picks, as G = W R: a sparse row a path, and two weights a pick."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.kernel import each, get, on_cpu, put, sharded


class Rows(eqx.Module):
    """Seconds by velocity at each node, then by the depth of each node of each curve; padded."""

    columns: Int[Array, "gather anchor entry"]
    values: Float[Array, "gather anchor entry"]
    counts: Int[Array, "gather anchor"]
    scale: Float[Array, " column"]
    """From the frame's units and squared slowness (eq. C16)."""
    between: Int[Array, "pick 2"]
    weights: Float[Array, "pick 2"]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.weights), len(self.scale)

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """G times `vector`, in plain operations that JAX can transpose."""
        return self._to_picks((self.values * (self.scale * vector)[self.columns]).sum(axis=-1))

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """G times `vector`. On the CPU, padding is skipped."""
        if not on_cpu():
            return self.product(vector)
        rows = self.columns, self.values, self.counts
        return self._to_picks(sharded(_dot_rows, self.scale * vector, rows))

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        """G transposed times `vector`."""
        by_row = jnp.zeros(self.counts.size).at[self.between].add(self.weights * vector[:, None])
        by_row, zeros = by_row.reshape(self.counts.shape), jnp.zeros_like(self.scale)
        if not on_cpu():
            return self.scale * zeros.at[self.columns].add(self.values * by_row[..., None])
        rows = self.columns, self.values, self.counts, by_row
        return self.scale * sharded(_add_rows, zeros, rows).sum(axis=0)

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Columns and values of some rows of G. Values in a repeated column add up."""
        gather, anchor = jnp.divmod(self.between[rows], self.counts.shape[1])
        columns = self.columns[gather, anchor]
        values = self.values[gather, anchor] * self.scale[columns] * self.weights[rows, :, None]
        return columns.reshape(len(rows), -1), values.reshape(len(rows), -1)

    def _to_picks(self, by_row: Float[Array, "gather anchor"]) -> Float[Array, " pick"]:
        return (self.weights * by_row.ravel()[self.between]).sum(axis=-1)


def _dot_rows(vector: Float[Array, " column"], rows: tuple[Array, Array, Array]) -> Array:
    columns, values, counts = rows

    def dot(row: tuple[Array, Array]) -> Array:
        first = row[0] * columns.shape[-1]

        def add(entry: Array, total: Array) -> Array:
            return total + get(values.ravel(), entry) * get(vector, get(columns.ravel(), entry))

        return lax.fori_loop(first, first + row[1], add, jnp.zeros(()))

    return each(dot, (jnp.arange(counts.size), counts.ravel())).reshape(counts.shape)


def _add_rows(total: Float[Array, " column"], rows: tuple[Array, Array, Array, Array]) -> Array:
    columns, values, counts, factors = rows

    def add_row(row: Array, total: Array) -> Array:
        first, factor = row * columns.shape[-1], get(factors.ravel(), row)

        def add(entry: Array, total: Array) -> Array:
            column = get(columns.ravel(), entry)
            return put(total, column, get(total, column) + factor * get(values.ravel(), entry))

        return lax.fori_loop(first, first + get(counts.ravel(), row), add, total)

    return lax.fori_loop(0, counts.size, add_row, total)[None]
