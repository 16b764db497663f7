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

Times = Float[Array, " pick"]
Sparse = tuple[Array, Array, Array]
"""The columns, values and counts of some gathers."""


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
        return self._to_picks(sharded(_dot_rows, self.scale * vector, self._sparse))

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        """G transposed times `vector`."""
        if not on_cpu():
            return jax.linear_transpose(self.product, self.scale)(vector)[0]
        rows = self._sparse, self._on_anchors(self.weights * vector)
        parts = sharded(_add_rows, jnp.zeros_like(self.scale), rows)
        return self.scale * sum_few(everywhere(parts), 0)

    def normal(self, weight: Times) -> Callable[[Array, Times | None], tuple[Array, Times]]:
        """From a vector v and delays d, if any: Gᵀ diag(`weight`) t, and that t = G v + d.

        Wᵀ diag(`weight`) W is tridiagonal, since a pick lies between an anchor and the next in its
        gather. So the devices meet only once, and without delays the picks cost nothing.
        """
        on_anchors = self._on_anchors
        own, shared = on_anchors(weight * self.weights**2), weight * jnp.prod(self.weights, 0)
        bands = own, on_anchors(jnp.stack([shared, 0 * shared]))

        def multiply(vector: Float[Array, " column"], delay: Times | None) -> tuple[Array, Times]:
            if not on_cpu():
                times = self.mv(vector) + (0 if delay is None else delay)
                return self.rmv(weight * times), times
            added = None if delay is None else on_anchors(self.weights * weight * delay)
            parts = everywhere(sharded(_normal, self.scale * vector, (self._sparse, bands, added)))
            by_column, by_row = jnp.split(parts, [len(vector)], axis=1)
            times = self._to_picks(by_row) + (0 if delay is None else delay)
            return self.scale * sum_few(by_column, 0), times

        return multiply

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Columns and values of some rows of G. Values in a repeated column add up."""
        anchor, own = self.between.T[rows], self._sparse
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

    @property
    def _sparse(self) -> Sparse:
        return self.columns, self.values, self.counts

    def _on_anchors(self, values: Float[Array, "2 pick"]) -> Float[Array, "gather anchor"]:
        sums = add_up(self.counts.size, self.between, values)
        return everywhere(sums).reshape(self.counts.shape)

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
    capacity: int, anchor: Int[Array, "..."], rows: Sparse, first: Array | int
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


def _chunk(rows: Sparse, gather: Array, start: Array) -> zip:
    corner = unsigned(gather), unsigned(start)
    columns, values = (lax.dynamic_slice(a, corner, (1, CHUNK))[0] for a in rows[:2])
    return zip(unsigned(columns), values, strict=True)


def _dot_gather(vector: Array, rows: Sparse, gather: Array) -> Float[Array, " anchor"]:
    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = (value * get(vector, column) for column, value in _chunk(rows, gather, state[0]))
        return state[0] + CHUNK, state[1] + sum(terms)

    def dot(start: Array, count: Array) -> tuple[Array, Array]:
        end = start + count
        return lax.while_loop(lambda state: state[0] < end, add, (start, jnp.zeros(())))

    return lax.scan(dot, jnp.int32(0), get(rows[2], gather))[1]


def _add_gather(total: Array, rows: Sparse, gather: Array, factors: Array) -> Array:
    def add_row(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
        end, factor = state[0] + row[0], row[1]

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            start, total = state
            for column, value in _chunk(rows, gather, start):
                total = put(total, column, get(total, column) + factor * value)
            return start + CHUNK, total

        return lax.while_loop(lambda state: state[0] < end, add, state), None

    return lax.scan(add_row, (jnp.int32(0), total), (get(rows[2], gather), factors))[0][1]


def _gathers(rows: Sparse) -> Int[Array, " gather"]:
    return jnp.arange(len(rows[2]), dtype=jnp.int32)


def _dot_rows(vector: Float[Array, " column"], rows: Sparse) -> Float[Array, "gather anchor"]:
    return each(partial(_dot_gather, vector, rows), _gathers(rows))


def _add_rows(total: Float[Array, " column"], scaled: tuple[Sparse, Array]) -> Array:
    rows, factors = scaled

    def add(total: Array, gather: tuple[Array, Array]) -> tuple[Array, None]:
        return _add_gather(total, rows, *gather), None

    return lax.scan(add, total, (_gathers(rows), factors))[0][None]


def _normal(vector: Float[Array, " column"], terms: tuple[Sparse, tuple, Array | None]) -> Array:
    """One device's share of the product, followed by its rows times `vector`."""
    rows, bands, added = terms

    def pull(total: Array, gather: tuple) -> tuple[Array, Array]:
        number, (own, shared), added = gather
        times = _dot_gather(vector, rows, number)
        factors = own * times + shared * jnp.roll(times, -1) + jnp.roll(shared * times, 1)
        return _add_gather(total, rows, number, factors + (0 if added is None else added)), times

    total, times = lax.scan(pull, jnp.zeros_like(vector), (_gathers(rows), bands, added))
    return jnp.concatenate([total, times.ravel()])[None]
