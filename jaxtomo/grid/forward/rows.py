"""The Fréchet derivatives, as weights on the cells that each ray crosses."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.grid.forward.stencil import Shape, locate, strides
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.primitives import get, get_at, put, scatter_add, take
from jaxtomo.runtime.sharding import all_gather, sharded


class SparseRows(eqx.Module):
    """A sparse matrix whose row for each ray weights the corners of some cells of a grid."""

    cells: Int[Array, "ray cell"]
    """The flat index of the first corner of each cell."""
    weights: Float[Array, "ray cell corner"]
    counts: Int[Array, " ray"]
    """The number of cells in use. The weights beyond them are zero."""
    shape: Shape = eqx.field(static=True)

    @classmethod
    def at(cls, shape: Shape, position: tuple, weight: Float[Array, "... point"]) -> "SparseRows":
        """Build the weighted sum of values interpolated at `position`, counted in nodes."""
        cells, fractions = locate(shape, position)
        shares = weight[..., None]
        for axis, fraction in enumerate(fractions):
            far = np.arange(2 ** len(fractions)) >> axis & 1
            shares = shares * (fraction[..., None] * (2.0 * far - 1) + (1.0 - far))
        counts = jnp.full(weight.shape[:-1], weight.shape[-1], jnp.int32)
        return cls(jnp.broadcast_to(cells, weight.shape), shares, counts, shape)

    def merged(self) -> "SparseRows":
        """Merge consecutive entries of a single ray that share a cell, and drop its zeros."""
        weights = materialise(self.weights)
        empty = materialise(jnp.all(weights == 0, axis=1))

        def add(point: Array, state: tuple) -> tuple:
            slot, last, total, cells, sums = state
            cell = jnp.where(get(empty, point), last, get(self.cells, point))
            slot += cell != last
            total = jnp.where(cell == last, total, 0) + get(weights, point)
            return slot, cell, total, put(cells, slot, cell), put(sums, slot, total)

        zeros = jax.tree.map(jnp.zeros_like, (weights[0], self.cells, weights))
        first = jnp.int32(0), self.cells[0], *zeros
        slot, _, _, cells, sums = lax.fori_loop(first[0], jnp.int32(len(weights)), add, first)
        return SparseRows(cells, sums, slot + 1, self.shape)

    @property
    def corners(self) -> Int[np.ndarray, " corner"]:
        """The offset in the flat grid from the first corner of a cell to each of its corners."""
        steps = strides(self.shape)
        far = np.arange(2 ** len(steps))[:, None] >> np.arange(len(steps)) & 1
        return (far @ np.array(steps, int)).astype(np.int32)

    def product(self, vector: Float[Array, " node"]) -> Float[Array, " ray"]:
        return (self.weights * take(vector, self.cells[..., None] + self.corners)).sum(axis=(1, 2))

    def mv(self, vector: Float[Array, " node"]) -> Float[Array, " ray"]:
        """Multiply by `vector`. On the CPU, the padding is skipped."""
        return sharded(_gather, vector, self) if on_cpu() else self.product(vector)

    def rmv(self, vector: Float[Array, " ray"]) -> Float[Array, " node"]:
        zeros = jnp.zeros(math.prod(self.shape))
        if not on_cpu():
            nodes = self.cells[..., None] + self.corners
            return scatter_add(len(zeros), nodes, self.weights * vector[:, None, None])
        return all_gather(sharded(_scatter, zeros, (self, vector))).sum(axis=0)

    def entries(self, rays: Int[Array, " row"]) -> tuple[Array, Array]:
        cells, weights = all_gather((self.cells[rays], self.weights[rays]))
        nodes = cells[..., None] + self.corners
        return nodes.reshape(len(rays), -1), weights.reshape(len(rays), -1)


def _terms(matrix: SparseRows, ray: Array, cell: Array) -> list[tuple[Array, Array]]:
    first = get_at(matrix.cells, ray, cell)
    return [
        (first + by, get_at(matrix.weights, ray, cell, n)) for n, by in enumerate(matrix.corners)
    ]


def _gather(vector: Array, matrix: SparseRows) -> Array:
    def along(ray: Array, totals: Array) -> Array:
        def add(cell: Array, total: Array) -> Array:
            return total + sum(get(vector, node) * by for node, by in _terms(matrix, ray, cell))

        return put(totals, ray, lax.fori_loop(0 * ray, get(matrix.counts, ray), add, jnp.zeros(())))

    rays = len(matrix.cells)
    return lax.fori_loop(jnp.int32(0), jnp.int32(rays), along, jnp.zeros(rays))


def _scatter(total: Array, items: tuple[SparseRows, Array]) -> Array:
    matrix, factors = items

    def along(ray: Array, total: Array) -> Array:
        def add(cell: Array, total: Array) -> Array:
            for node, weight in _terms(matrix, ray, cell):
                total = put(total, node, get(total, node) + factor * weight)
            return total

        factor = get(factors, ray)
        return lax.fori_loop(0 * ray, get(matrix.counts, ray), add, total)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(factors)), along, total)[None]


class Block(eqx.Module):
    """The rows of one phase."""

    picks: Int[Array, " ray"]
    slowness: SparseRows
    depth: SparseRows | None


class Rows(eqx.Module):
    """The derivatives of the times by each node's velocity, then by each depth of the reflector."""

    blocks: tuple[Block, ...]
    order: Int[Array, " pick"]
    """The ray of each pick, counted through all blocks; one past the last for a row of zeros."""
    scale: Float[Array, " column"]
    """The factors that convert from the medium's units, and from slowness to velocity."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.order), len(self.scale)

    @property
    def _nodes(self) -> int:
        return math.prod(self.blocks[0].slowness.shape)

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """Multiply G by `vector`, in plain operations that JAX can transpose."""
        return self._times(SparseRows.product, vector)

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        return self._times(SparseRows.mv, vector)

    def _times(self, multiply: Callable[[SparseRows, Array], Array], vector: Array) -> Array:
        slowness, depth = jnp.split(self.scale * vector, [self._nodes])
        parts = []
        for block in self.blocks:
            part = multiply(block.slowness, slowness)
            parts.append(part if block.depth is None else part + multiply(block.depth, depth))
        return take(jnp.concatenate([*all_gather(parts), jnp.zeros(1)]), self.order)

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        slowness, depth = jnp.split(jnp.zeros_like(self.scale), [self._nodes])
        for block in self.blocks:
            factors = jnp.where(block.picks < 0, 0, vector[block.picks])
            slowness += block.slowness.rmv(factors)
            depth += 0 if block.depth is None else block.depth.rmv(factors)
        return self.scale * jnp.concatenate([slowness, depth])

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Return the columns and values of some rows of G. Values in a repeated column add up."""
        rays, columns, values = self.order[rows], [], []
        for block in self.blocks:
            own = (rays >= 0) & (rays < len(block.picks))
            for matrix, first in ((block.slowness, 0), (block.depth, self._nodes)):
                if matrix is not None:
                    nodes, weights = matrix.entries(rays * own)
                    columns.append(first + nodes)
                    values.append(weights * own[:, None])
            rays = rays - len(block.picks)
        columns = jnp.concatenate(columns, axis=1)
        return columns, jnp.concatenate(values, axis=1) * self.scale[columns]
