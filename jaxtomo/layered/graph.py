"""A graph over each layer, on which shortest paths show where the first arrivals go.

Its nodes stand in evenly spaced columns, at set shares of the layer's thickness. Each edge costs
the exact time along it, so every path on the graph is a real one.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.kernel import deal, each, fused, get, put, shardable, spread
from jaxtomo.layered.chord import mean_slowness
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.segment import Index, Scalar

_FAN_OUT = {
    1: (1, 2, 3, 5, 8, 15),
    2: (1, 3),
    3: (1, 2),
    4: (1,),
    5: (2,),
    6: (1,),
    9: (1,),
    14: (1,),
}
STAR = np.array(
    [(1, 0)] + [(i, s * j) for i, rows in _FAN_OUT.items() for j in rows for s in (1, -1)], np.int32
)
"""The columns and rows from a node to its neighbours on the right; richest near the horizontal."""

REACH = tuple(int(most) for most in STAR.max(axis=0))

_LEAST_COST = 4e-6
"""Keeps times rising along a path, in single precision, through a layer of no thickness."""


class Grid(NamedTuple):
    """Where the nodes of the graph are."""

    shares: Float[Array, "layer row"]
    column_index: Int[Array, " column"]
    """0, 1, 2, ...: its length is the padded number of columns."""
    columns: Index


class Graph(NamedTuple):
    spacing: Scalar
    columns: Index
    curve_depth: Float[Array, "curve column"]
    curve_active: Bool[Array, "curve column"]
    depth: Float[Array, "layer column row"]
    slowness: Float[Array, "layer column row"]
    descent: Float[Array, "layer column row"]
    """Time straight down from the top of the layer."""
    cost: Float[Array, "2 layer column star row"]
    """Time to a node from each neighbour on its left, and from each on its right."""


def build_graph(medium: Medium, grid: Grid) -> Graph:
    """Place the nodes in the present layers, and time the edges."""
    (layers, rows), capacity = grid.shares.shape, len(grid.column_index)
    spacing = medium.frame.width / (grid.columns - 1)
    x = jnp.minimum(grid.column_index * spacing, medium.frame.width)
    curve_depth, active = fused(_sample_curves, medium, x)
    bounds = lax.cummax(curve_depth[: layers + 1], axis=0)
    top, thickness = bounds[:-1, :, None], jnp.diff(bounds, axis=0)[:, :, None]
    depth = top + thickness * grid.shares[:, None, :]

    count = layers * capacity
    slots = deal(shardable(count))[:count]
    items = np.zeros(shardable(count), np.int32)
    items[slots] = np.arange(count)
    found = spread(_time_column, (medium, depth, spacing, grid.columns), jnp.asarray(items))
    slowness, edges = (a[slots].reshape(layers, capacity, *a.shape[1:]) for a in found)

    leftward, down = edges[:, :, :-1], edges[:, :, -1, :-1]
    column = np.arange(capacity, dtype=np.int32)[:, None, None] - STAR[:, :1]
    row = np.arange(rows, dtype=np.int32) - STAR[:, 1:]
    star = np.arange(len(STAR), dtype=np.int32)[:, None]
    rightward = leftward[:, jnp.maximum(column, 0), star, jnp.clip(row, 0, rows - 1)]
    rightward = jnp.where(jnp.asarray(column >= 0) & (row >= 0) & (row < rows), rightward, jnp.inf)
    descent = jnp.pad(jnp.cumsum(down + _LEAST_COST, axis=-1), ((0, 0), (0, 0), (1, 0)))
    curve_depth = jnp.concatenate([bounds, curve_depth[layers + 1 :]])
    cost = jnp.stack([rightward, leftward])
    return Graph(spacing, grid.columns, curve_depth, active, depth, slowness, descent, cost)


def _sample_curves(medium: Medium, x: Float[Array, " column"]) -> tuple[Array, Array]:
    def sample(curve: Index, x: Scalar) -> tuple[Scalar, Array]:
        piece = medium.piece_at(curve, x)
        return piece.depth(x), piece.active

    curves = jnp.arange(len(medium.frame.piece_range), dtype=jnp.int32)
    return each(lambda curve: each(partial(sample, curve), x), curves)


def _time_column(
    shared: tuple[Medium, Float[Array, "layer column row"], Scalar, Index], item: Index
) -> tuple[Float[Array, " row"], Float[Array, "star+1 row"]]:
    """Slowness in one column, and the times to the neighbours on the right and just below."""
    medium, all_depths, spacing, columns = shared
    _, capacity, rows = all_depths.shape
    layer, column = lax.div(item, jnp.int32(capacity)), lax.rem(item, jnp.int32(capacity))
    ahead = jnp.minimum(column + np.arange(REACH[0] + 1, dtype=np.int32), capacity - 1)
    depth = all_depths[layer, ahead]
    top, base = depth[:, 0], depth[:, -1]
    steps = jnp.asarray(np.r_[STAR, [(0, 1)]].astype(np.int32))
    across = steps[:, 0]
    between = jnp.arange(REACH[0] + 1) / jnp.maximum(across, 1)[:, None]
    x = column * spacing

    def time_node(row: Index, found: tuple[Array, Array]) -> tuple[Array, Array]:
        z = get(depth[0], row)
        cell = medium.locate(layer, x, z)
        to_row = row + steps[:, 1]
        to_z = depth[across, jnp.clip(to_row, 0, rows - 1)]
        line = z + between * (to_z - z)[:, None]
        inside = (line >= top - 1e-3 * spacing) & (line <= base + 1e-3 * spacing) | (between > 1)
        # Nothing travels along a layer that has pinched out.
        thick = (base - top > 1e-4 * spacing)[across] | (base[0] - top[0] > 1e-4 * spacing)
        exists = (to_row >= 0) & (to_row < rows) & (column + across < columns)
        exists &= inside.all(axis=1) & thick | (across == 0)

        def time_edge(edge: tuple[Array, Index, Scalar]) -> Scalar:
            exists, across, to_z = edge
            dx, dz = jnp.where(exists, across * spacing, 0), jnp.where(exists, to_z - z, 0)
            mean = mean_slowness(medium, cell, (x, z), (x + dx, z + dz))
            return jnp.where(exists, mean * jnp.sqrt(dx**2 + dz**2), jnp.inf)

        slowness = jnp.sqrt(medium.cell(cell).sloth_at(x, z))
        times = each(time_edge, (exists, across, to_z))
        return put(found[0], row, slowness), put(found[1], row, times)

    blank = jnp.ones(rows, jnp.float32), jnp.full((rows, len(steps)), jnp.inf, jnp.float32)
    used = jnp.where(column < columns, rows, 0).astype(jnp.int32)
    slowness, times = lax.fori_loop(jnp.int32(0), used, time_node, blank)
    return slowness, times.T
