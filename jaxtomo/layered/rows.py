"""The Fréchet derivatives of all picks, as G = W R: a sparse row a path, and two weights a pick."""

import dataclasses
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.kernel import (
    add_up,
    each,
    everywhere,
    from_owners,
    get,
    on_cpu,
    put,
    sharded,
    sum_few,
    take,
    unsigned,
)
from jaxtomo.layered.row import CHUNK


class Rows(eqx.Module):
    """Seconds by velocity at each node, then by the depth of each node of each curve; padded.

    The rows of a gather's anchors lie one after another, each a whole number of chunks.
    """

    columns: Int[Array, "gather entry"]
    values: Float[Array, "gather entry"]
    counts: Int[Array, "gather anchor"]
    scale: Float[Array, " column"]
    """From the frame's units, and from squared slowness to velocity."""
    between: Int[Array, "2 pick"]
    weights: Float[Array, "2 pick"]
    capacity: int = eqx.field(static=True)
    """The most entries in a row."""
    split: bool = eqx.field(static=True, default=True)
    """Whether the gathers are divided among the devices."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.weights.shape[1], len(self.scale)

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """G times `vector`, in plain operations that JAX can transpose."""
        terms = self.values * take(self.scale * vector, self.columns)
        return self._to_picks(
            add_up(self.counts.size, self._owners(), terms.reshape(-1, CHUNK).sum(axis=1))
        )

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """G times `vector`. On the CPU, padding is skipped."""
        if not on_cpu():
            return self.product(vector)
        return self._to_picks(self._by_row(vector))

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        """G transposed times `vector`."""
        if not on_cpu():
            return jax.linear_transpose(self.product, self.scale)(vector)[0]
        return self._by_column(add_up(self.counts.size, self.between, self.weights * vector))

    def normal(self, weight: Float[Array, " pick"]) -> Callable[[Array], Array]:
        """The product with Gᵀ diag(`weight`) G, at a cost that does not depend on the picks.

        Wᵀ diag(`weight`) W is tridiagonal, since a pick lies between an anchor and the next.
        """
        if not on_cpu():
            return lambda vector: self.rmv(weight * self.mv(vector))
        size, (first, second) = self.counts.size, self.between
        own = add_up(size, self.between, weight * self.weights**2)
        shared = add_up(size, first, weight * self.weights[0] * self.weights[1])
        following = (
            jnp.zeros(size, second.dtype).at[first].max(jnp.where(first == second, 0, second))
        )

        def multiply(vector: Float[Array, " column"]) -> Float[Array, " column"]:
            times = everywhere(self._by_row(vector)).ravel()
            pulled = own * times + shared * take(times, following)
            return self._by_column(pulled + add_up(size, following, shared * times))

        return multiply

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Columns and values of some rows of G. Values in a repeated column add up."""
        anchor, own = self.between.T[rows], (self.columns, self.values, self.counts)
        read = partial(_read_rows, self.capacity)
        columns, values = from_owners(read, anchor, own) if self.split else read(anchor, own, 0)
        values = values * self.scale[columns] * self.weights.T[rows, :, None]
        return columns.reshape(len(rows), -1), values.reshape(len(rows), -1)

    def trimmed(self, anchors: Int[np.ndarray, " gather"]) -> "Rows":
        """The same rows with less padding, for gathers that have so many `anchors`.

        Only `product` and `entries` may be used on the result, which is not shardable.
        """
        if jax.process_count() > 1:
            return self
        kept = np.flatnonzero(anchors) if anchors.any() else np.zeros(1, int)
        return _trim(self, kept, int(anchors.max(initial=1)) * self.capacity)

    def _by_row(self, vector: Float[Array, " column"]) -> Float[Array, "gather anchor"]:
        return sharded(_dot_rows, self.scale * vector, (self.columns, self.values, self.counts))

    def _by_column(self, by_row: Float[Array, " row"]) -> Float[Array, " column"]:
        rows = self.columns, self.values, self.counts, by_row.reshape(self.counts.shape)
        parts = sharded(_add_rows, jnp.zeros_like(self.scale), rows)
        return self.scale * sum_few(everywhere(parts), 0)

    def _owners(self) -> Int[Array, " chunk"]:
        """The anchor, counted over all gathers, to which each chunk belongs."""
        first = _starts(self.columns, self.counts) // CHUNK
        return (
            jnp.cumsum(add_up(self.columns.size // CHUNK + 1, first, jnp.ones_like(first)))[:-1] - 1
        )

    def _to_picks(self, by_row: Float[Array, "..."]) -> Float[Array, " pick"]:
        by_row = everywhere(by_row)
        first, second = (take(by_row.ravel(), index) for index in self.between)
        return self.weights[0] * first + self.weights[1] * second


@partial(jax.jit, static_argnums=2)
def _trim(rows: Rows, kept: Int[Array, " gather"], entries: int) -> Rows:
    size = rows.counts.shape[1]
    gather, anchor = jnp.divmod(rows.between, size)
    return dataclasses.replace(
        rows,
        columns=rows.columns[kept, :entries],
        values=rows.values[kept, :entries],
        counts=rows.counts[kept],
        between=jnp.searchsorted(kept, gather) * size + anchor,
        split=False,
    )


def _read_rows(
    capacity: int, anchor: Int[Array, "..."], rows: tuple[Array, Array, Array], first: Array | int
) -> tuple[Array, Array]:
    """The entries of the anchors that are in `rows`, whose gathers count from `first`; or zeros."""
    columns, values, counts = rows
    anchor, within = anchor[..., None] - first * counts.shape[1], jnp.arange(capacity)
    entry = _starts(columns, counts).ravel()[anchor] + within
    held = (anchor >= 0) & (anchor < counts.size) & (within < counts.ravel()[anchor])
    return jnp.where(held, columns.ravel()[entry], 0), jnp.where(held, values.ravel()[entry], 0)


def _starts(columns: Array, counts: Array) -> Int[Array, "gather anchor"]:
    """The first entry of each row, counted over all gathers."""
    return (
        jnp.cumsum(counts, axis=1) - counts + jnp.arange(len(columns))[:, None] * columns.shape[1]
    )


def _chunk(columns: Array, values: Array, gather: Array, start: Array) -> zip:
    corner = unsigned(gather), unsigned(start)
    columns, values = (lax.dynamic_slice(a, corner, (1, CHUNK))[0] for a in (columns, values))
    return zip(unsigned(columns), values, strict=True)


def _dot_rows(vector: Float[Array, " column"], rows: tuple[Array, Array, Array]) -> Array:
    columns, values, counts = rows

    def dot_gather(gather: Array) -> Array:
        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            entries = _chunk(columns, values, gather, state[0])
            return state[0] + CHUNK, state[1] + sum(
                value * get(vector, column) for column, value in entries
            )

        def dot(start: Array, count: Array) -> tuple[Array, Array]:
            end = start + count
            return lax.while_loop(lambda state: state[0] < end, add, (start, jnp.zeros(())))

        return lax.scan(dot, jnp.int32(0), get(counts, gather))[1]

    return each(dot_gather, jnp.arange(len(counts), dtype=jnp.int32))


def _add_rows(total: Float[Array, " column"], rows: tuple[Array, Array, Array, Array]) -> Array:
    columns, values, counts, factors = rows

    def add_gather(gather: Array, total: Array) -> Array:
        def add_row(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            end, factor = state[0] + row[0], row[1]

            def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
                start, total = state
                for column, value in _chunk(columns, values, gather, start):
                    total = put(total, column, get(total, column) + factor * value)
                return start + CHUNK, total

            return lax.while_loop(lambda state: state[0] < end, add, state), None

        return lax.scan(
            add_row, (jnp.int32(0), total), (get(counts, gather), get(factors, gather))
        )[0][1]

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(counts)), add_gather, total)[None]
