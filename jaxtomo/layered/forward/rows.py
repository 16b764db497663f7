"""The Fréchet derivatives of all picks, as the product G = W R.

R has a sparse row for each anchor. W interpolates each pick between two anchors.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.sparse import csr_array, diags_array

from jaxtomo.layered.forward.anchors.collect import CHUNK, starts
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.lockstep import with_prefix
from jaxtomo.runtime.primitives import add_at, get, put, scatter_add, sum_few, take, unsigned
from jaxtomo.runtime.sharding import all_gather, sharded, sum_over_shards

Times = Float[Array, " pick"]
Sparse = tuple[Array, Array, Array]
"""The columns, values and counts of the rows."""


class Rows(eqx.Module):
    """The derivatives of times by the velocity at each node, then by the depths of the curves.

    Both parts are padded. The rows of a device's anchors lie one after another, and each is a whole
    number of chunks long.
    """

    columns: Int[Array, "device entry"]
    values: Float[Array, "device entry"]
    counts: Int[Array, "gather anchor"]
    scale: Float[Array, " column"]
    """The factors that convert from the frame's units, and from squared slowness to velocity."""
    between: Int[Array, "2 pick"]
    weights: Float[Array, "2 pick"]
    capacity: int = eqx.field(static=True)
    """The most entries in a row."""
    kept: Any = None
    """The paths, if an inversion is to bend them again."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.weights.shape[1], len(self.scale)

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """Multiply G by `vector`, in plain operations that JAX can transpose."""
        # This goes device by device, since a running sum across devices takes quadratic time.
        counts = self.counts.reshape(len(self.values), -1)
        by_row = jax.vmap(partial(_product, self.scale * vector))(self.columns, self.values, counts)
        return self._to_picks(by_row)

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """Multiply G by `vector`, and skip the padding."""
        return self._to_picks(sharded(_dot_rows, self.scale * vector, self._sparse))

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        """Multiply the transpose of G by `vector`."""
        rows = self._sparse, self._on_anchors(self.weights * vector)
        parts = sharded(_add_rows, jnp.zeros_like(self.scale), rows)
        return self.scale * sum_few(all_gather(parts), 0)

    def normal(self, weight: Times) -> Callable[[Array, Times | None], tuple[Array, Times]]:
        """Return the function (v, d) ↦ (Gᵀ diag(`weight`) t, t), where t = G v + d.

        The delays d may be None. Wᵀ diag(`weight`) W is tridiagonal, since a pick lies between an
        anchor and the next in its gather. So the devices communicate only once, and without delays
        the cost does not depend on the number of picks.
        """
        on_anchors = self._on_anchors
        own, shared = on_anchors(weight * self.weights**2), weight * jnp.prod(self.weights, 0)
        bands = own, on_anchors(jnp.stack([shared, 0 * shared]))
        owners = (
            None if on_cpu() else sharded(lambda _, rows: _owners(rows)[None], (), self._sparse)
        )

        def multiply(vector: Float[Array, " column"], delay: Times | None) -> tuple[Array, Times]:
            added = None if delay is None else on_anchors(self.weights * weight * delay)
            terms = self._sparse, bands, added, owners
            parts = all_gather(sharded(_normal, self.scale * vector, terms))
            by_column, by_row = jnp.split(parts, [len(vector)], axis=1)
            times = self._to_picks(by_row) + (0 if delay is None else delay)
            return self.scale * sum_few(by_column, 0), times

        return multiply

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Return the columns and values of some rows of G. Values in a repeated column add up."""
        read = partial(_read_rows, self.capacity)
        columns, values = sum_over_shards(read, self.between.T[rows], self._sparse)
        values = values * self.scale[columns] * self.weights.T[rows, :, None]
        return columns.reshape(len(rows), -1), values.reshape(len(rows), -1)

    def shards(self) -> Iterator[tuple[Int[np.ndarray, " anchor"], csr_array]]:
        """Yield the anchors of each device of this process, with their rows of R on the host.

        The rows are without `scale`, and may repeat a column.
        """
        anchors = np.arange(self.counts.size).reshape(self.counts.shape)
        for shards in zip(*(array.addressable_shards for array in self._sparse), strict=True):
            columns, values, counts = (np.asarray(shard.data) for shard in shards)
            ends = np.r_[0, np.cumsum(counts)]
            entries = values[0, : ends[-1]].copy(), columns[0, : ends[-1]].copy(), ends
            yield (
                anchors[shards[2].index].ravel(),
                csr_array(entries, (counts.size, len(self.scale))),
            )

    def host_rows(self, rows: Int[np.ndarray, " row"]) -> csr_array:
        """Return some rows of G, if this process holds all the devices."""
        between, weights = (np.asarray(array)[:, rows] for array in (self.between, self.weights))
        places = np.tile(np.arange(len(rows)), 2), between.ravel()
        blend = csr_array((weights.ravel().astype(float), places), (len(rows), self.counts.size))
        parts = [blend[:, anchors] @ own for anchors, own in self.shards()]
        return sum(parts[1:], parts[0]) @ diags_array(np.asarray(self.scale, float))

    def trimmed(self, anchors: Int[np.ndarray, " gather"]) -> "Rows":
        """Return the same rows with less padding, given the number of `anchors` in each gather."""
        needed = self.capacity * int(anchors.reshape(len(self.values), -1).sum(axis=1).max() + 1)
        return _trim(self, needed) if needed < self.values.shape[1] else self

    @property
    def _sparse(self) -> Sparse:
        return self.columns, self.values, self.counts

    def _on_anchors(self, values: Float[Array, "2 pick"]) -> Float[Array, "gather anchor"]:
        sums = scatter_add(self.counts.size, self.between, values)
        return all_gather(sums).reshape(self.counts.shape)

    def _to_picks(self, by_row: Float[Array, "..."]) -> Float[Array, " pick"]:
        by_row = all_gather(by_row)
        first, second = (take(by_row.ravel(), index) for index in self.between)
        return self.weights[0] * first + self.weights[1] * second


@partial(jax.jit, static_argnums=1)
def _trim(rows: Rows, size: int) -> Rows:
    return dataclasses.replace(rows, columns=rows.columns[:, :size], values=rows.values[:, :size])


def _read_rows(
    capacity: int, anchor: Int[Array, "..."], rows: Sparse, device: Array
) -> tuple[Array, Array]:
    """Return the entries of those anchors whose rows this `device` holds, and zeros for others."""
    (columns,), (values,), counts = rows
    anchor, within = anchor[..., None] - device * counts.size, jnp.arange(capacity)
    entry = starts(counts).ravel()[anchor] + within
    held = (anchor >= 0) & (anchor < counts.size) & (within < counts.ravel()[anchor])
    return jnp.where(held, columns[entry], 0), jnp.where(held, values[entry], 0)


def _product(vector: Array, columns: Array, values: Array, counts: Array) -> Array:
    """Multiply one device's rows by `vector`."""
    return add_at(len(counts), _owners((columns, values, counts)), _terms(vector, columns, values))


def _terms(vector: Array, columns: Array, values: Array) -> Float[Array, " chunk"]:
    return (values * take(vector, columns)).reshape(-1, CHUNK).sum(axis=1)


def _owners(rows: Sparse) -> Int[Array, " chunk"]:
    """Return the row to which each chunk of one device belongs."""
    counts = rows[2].ravel()
    begun = add_at(rows[0].size // CHUNK + 1, starts(counts) // CHUNK, jnp.ones_like(counts))
    return jnp.cumsum(begun[:-1], dtype=jnp.int32) - 1


class _Block(NamedTuple):
    """The entries of one device that are in use, which a GPU or a TPU multiplies all at once."""

    columns: Int[Array, " entry"]
    values: Float[Array, " entry"]
    owners: Int[Array, " chunk"]
    rows: int

    @classmethod
    def apply(cls, function: Callable[["_Block"], Array], rows: Sparse, owners: Array) -> Array:
        def first(size: int) -> Array:
            entries = rows[0][0, :size], rows[1][0, :size], owners.ravel()[: size // CHUNK]
            return function(cls(*entries, rows[2].size))

        return with_prefix(first, rows[2].sum(), rows[0].size, CHUNK)

    def dot(self, vector: Float[Array, " column"]) -> Float[Array, " row"]:
        return scatter_add(self.rows, self.owners, _terms(vector, self.columns, self.values))

    def add(self, factors: Float[Array, "..."], size: int) -> Float[Array, " column"]:
        terms = self.values.reshape(-1, CHUNK) * take(factors.ravel(), self.owners)[:, None]
        return scatter_add(size, self.columns, terms)


def _chunk(rows: Sparse, start: Array) -> zip:
    columns, values = (lax.dynamic_slice(a.ravel(), [unsigned(start)], [CHUNK]) for a in rows[:2])
    return zip(unsigned(columns), values, strict=True)


def _dot(vector: Array, rows: Sparse, start: Array, counts: Array) -> tuple[Array, Array]:
    """Multiply by `vector` the rows that begin at `start`. Return their end, and the products."""

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = (value * get(vector, column) for column, value in _chunk(rows, state[0]))
        return state[0] + CHUNK, state[1] + sum(terms)

    def dot(start: Array, count: Array) -> tuple[Array, Array]:
        end = start + count
        return lax.while_loop(lambda state: state[0] < end, add, (start, jnp.zeros(())))

    return lax.scan(dot, start, counts)


def _add(total: Array, rows: Sparse, start: Array, counts: Array, factors: Array) -> Array:
    """Add to `total` the rows that begin at `start`, each multiplied by its factor."""

    def add_row(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
        end, factor = state[0] + row[0], row[1]

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            start, total = state
            for column, value in _chunk(rows, start):
                total = put(total, column, get(total, column) + factor * value)
            return start + CHUNK, total

        return lax.while_loop(lambda state: state[0] < end, add, state), None

    return lax.scan(add_row, (start, total), (counts, factors))[0][1]


def _dot_rows(vector: Float[Array, " column"], rows: Sparse) -> Float[Array, " anchor"]:
    if not on_cpu():
        return _Block.apply(lambda block: block.dot(vector), rows, _owners(rows))
    return _dot(vector, rows, jnp.int32(0), rows[2].ravel())[1]


def _add_rows(total: Float[Array, " column"], scaled: tuple[Sparse, Array]) -> Array:
    rows, factors = scaled
    if not on_cpu():
        return _Block.apply(lambda block: block.add(factors, len(total)), rows, _owners(rows))[None]
    return _add(total, rows, jnp.int32(0), rows[2].ravel(), factors.ravel())[None]


def _normal(vector: Float[Array, " column"], terms: tuple) -> Array:
    """Return one device's share of the normal product, followed by its rows times `vector`."""
    rows, bands, added, owners = terms

    def weighted(times: Array, bands: tuple[Array, Array], added: Array | None) -> Array:
        own, shared = bands
        factors = own * times + shared * jnp.roll(times, -1, -1) + jnp.roll(shared * times, 1, -1)
        return factors if added is None else factors + added

    def all_gathers(block: _Block) -> Array:
        times = block.dot(vector)
        factors = weighted(times.reshape(rows[2].shape), bands, added)
        return jnp.concatenate([block.add(factors, len(vector)), times])[None]

    def add_gather(state: tuple[Array, Array], gather: tuple) -> tuple[tuple[Array, Array], Array]:
        (total, start), (counts, *weights) = state, gather
        end, times = _dot(vector, rows, start, counts)
        factors = weighted(times, *weights)
        return (_add(total, rows, start, counts, factors), end), times

    if not on_cpu():
        return _Block.apply(all_gathers, rows, owners)
    start = jnp.zeros_like(vector), jnp.int32(0)
    (total, _), times = lax.scan(add_gather, start, (rows[2], bands, added))
    return jnp.concatenate([total, times.ravel()])[None]
