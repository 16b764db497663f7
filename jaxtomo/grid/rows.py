"""The Fréchet derivatives, as weighted points along the rays and never as a matrix."""

import math
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.grid.stencil import Shape, blend, corners, strides
from jaxtomo.kernel import get, on_cpu, pick, put, sharded, take


class Cloud(eqx.Module):
    """For each ray, a weighted sum of the values at some points of a grid."""

    cells: Int[Array, "ray point"]
    points: Float[Array, "ray point part"]
    """The way across the cell along each axis, and last the weight."""
    shape: Shape = eqx.field(static=True)

    def product(self, vector: Float[Array, " node"]) -> Float[Array, " ray"]:
        *at, weight = jnp.moveaxis(self.points, -1, 0)
        values = blend(partial(take, vector), strides(self.shape), self.cells, at)
        return (weight * values).sum(axis=1)

    def mv(self, vector: Float[Array, " node"]) -> Float[Array, " ray"]:
        return sharded(_gather, vector, self) if on_cpu() else self.product(vector)

    def rmv(self, vector: Float[Array, " ray"]) -> Float[Array, " node"]:
        zeros = jnp.zeros(math.prod(self.shape))
        if not on_cpu():
            return jax.linear_transpose(self.product, zeros)(vector)[0]
        return sharded(_scatter, zeros, (self, vector)).sum(axis=0)

    def entries(self, rays: Int[Array, " row"]) -> tuple[Array, Array]:
        *at, weight = jnp.moveaxis(self.points[rays], -1, 0)
        nodes, values = zip(
            *corners(strides(self.shape), self.cells[rays], at, weight), strict=True
        )
        return jnp.concatenate(nodes, axis=1), jnp.concatenate(values, axis=1)


def _point(cloud: Cloud, ray: Array, point: Array) -> tuple[Array, list[Array], Array]:
    *at, weight = (pick(cloud.points, ray, point, part) for part in range(cloud.points.shape[2]))
    return pick(cloud.cells, ray, point), at, weight


def _gather(vector: Array, cloud: Cloud) -> Array:
    rays, points = map(jnp.int32, cloud.cells.shape)

    def add(ray: Array, point: Array, total: Array) -> Array:
        cell, at, weight = _point(cloud, ray, point)
        return total + weight * blend(partial(get, vector), strides(cloud.shape), cell, at)

    def along(ray: Array, totals: Array) -> Array:
        return put(totals, ray, lax.fori_loop(0 * rays, points, partial(add, ray), jnp.zeros(())))

    return lax.fori_loop(0 * rays, rays, along, jnp.zeros(len(cloud.cells)))


def _scatter(total: Array, items: tuple[Cloud, Array]) -> Array:
    cloud, factors = items
    rays, points = map(jnp.int32, cloud.cells.shape)

    def add(ray: Array, point: Array, total: Array) -> Array:
        cell, at, weight = _point(cloud, ray, point)
        for node, value in corners(strides(cloud.shape), cell, at, weight * get(factors, ray)):
            total = put(total, node, get(total, node) + value)
        return total

    def along(ray: Array, total: Array) -> Array:
        return lax.fori_loop(0 * rays, points, partial(add, ray), total)

    return lax.fori_loop(0 * rays, rays, along, total)[None]


class Block(eqx.Module):
    """The rows of one phase."""

    picks: Int[Array, " ray"]
    slowness: Cloud
    depth: Cloud | None


class Rows(eqx.Module):
    """Seconds by the velocity at each node, then by the depth of each node of the reflector."""

    blocks: tuple[Block, ...]
    order: Int[Array, " pick"]
    """The ray of each pick, counted through all blocks; one past the last for a row of zeros."""
    scale: Float[Array, " column"]
    """From the medium's units, and from slowness to velocity."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.order), len(self.scale)

    @property
    def _nodes(self) -> int:
        return math.prod(self.blocks[0].slowness.shape)

    def product(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        """G times `vector`, in plain operations that JAX can transpose."""
        return self._times(Cloud.product, vector)

    def mv(self, vector: Float[Array, " column"]) -> Float[Array, " pick"]:
        return self._times(Cloud.mv, vector)

    def _times(self, multiply: Callable[[Cloud, Array], Array], vector: Array) -> Array:
        slowness, depth = jnp.split(self.scale * vector, [self._nodes])
        parts = []
        for block in self.blocks:
            part = multiply(block.slowness, slowness)
            parts.append(part if block.depth is None else part + multiply(block.depth, depth))
        return take(jnp.concatenate([*parts, jnp.zeros(1)]), self.order)

    def rmv(self, vector: Float[Array, " pick"]) -> Float[Array, " column"]:
        slowness, depth = jnp.split(jnp.zeros_like(self.scale), [self._nodes])
        for block in self.blocks:
            factors = jnp.where(block.picks < 0, 0, vector[block.picks])
            slowness += block.slowness.rmv(factors)
            depth += 0 if block.depth is None else block.depth.rmv(factors)
        return self.scale * jnp.concatenate([slowness, depth])

    def entries(self, rows: Int[Array, " row"]) -> tuple[Array, Array]:
        """Columns and values of some rows of G. Values in a repeated column add up."""
        rays, columns, values = self.order[rows], [], []
        for block in self.blocks:
            own = (rays >= 0) & (rays < len(block.picks))
            for cloud, first in ((block.slowness, 0), (block.depth, self._nodes)):
                if cloud is not None:
                    nodes, weights = cloud.entries(rays * own)
                    columns.append(first + nodes)
                    values.append(weights * own[:, None])
            rays = rays - len(block.picks)
        columns = jnp.concatenate(columns, axis=1)
        return columns, jnp.concatenate(values, axis=1) * self.scale[columns]
