"""A graph over each layer, on which shortest paths show where the first arrivals go.

Its nodes stand in evenly spaced columns, at set shares of the layer's thickness. Each edge is a
straight line within the layer, timed from the slowness where it crosses the columns.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.segment import Index, Scalar, stretched
from jaxtomo.runtime.blocks import map_blocks, map_items, on_cpu
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.fusion import fused
from jaxtomo.runtime.lockstep import either
from jaxtomo.runtime.primitives import get, get_at, greater, lesser, take
from jaxtomo.runtime.sharding import interleaved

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
"""For each number of columns that an edge may span, the numbers of rows that it may span."""
STAR = np.array(
    [(1, 0)] + [(i, s * j) for i, rows in _FAN_OUT.items() for j in rows for s in (1, -1)], np.int32
)
"""The columns and rows from a node to its neighbours on the right, densest near horizontal."""

_SAMPLED: np.ndarray = np.column_stack([STAR, np.abs(STAR).max(axis=1)])
"""`STAR`, with the intervals in which each edge is timed: one for each column or row passed."""

REACH = tuple(int(most) for most in STAR.max(axis=0))
"""The most columns, and the most rows, that an edge spans."""

_MOST_COLUMNS = 4096
_LEAST_COST = 4e-6
"""A time added to each step down, so that float32 times rise in a layer of no thickness."""

Nodes = Float[Array, "layer column row"]


class Grid(NamedTuple):
    """Where the nodes of the graph are."""

    shares: Float[Array, "layer row"]
    """The depth of each row below the top of its layer, as a share of the layer's thickness."""
    row_above: Int[Array, "layer level"]
    """A table of the last row above a share, at evenly spaced square roots of the share."""
    column_index: Int[Array, " column"]
    """The numbers 0, 1, 2, ..., whose length is the padded number of columns."""
    columns: Index
    layers: Index
    """`columns` and `layers` count those that are not padding."""

    @classmethod
    def of(
        cls, shares: Float[Any, "layer row"], capacity: int, columns: Any, layers: Any
    ) -> "Grid":
        xp, levels = namespace(shares, columns), np.linspace(0, 1, 2048) ** 2
        above = [xp.searchsorted(own[1:-1], levels, "right") for own in shares]
        indices = above, np.arange(capacity), columns, layers
        return cls._make([xp.asarray(shares), *(xp.asarray(one, np.int32) for one in indices)])


class Graph(NamedTuple):
    spacing: Scalar
    columns: Index
    curve_depth: Float[Array, "curve column"]
    curve_active: Bool[Array, "curve column"]
    depth: Nodes
    slowness: Nodes
    descent: Nodes
    """The time straight down from the top of the layer."""
    cost: Float[Array, " layer*column*star*row"]
    """The time from a node to each neighbour on its right."""
    anisotropy: Float[Array, " layer"] | None

    def distance(self, layer: Index, dx: Any, dz: Any) -> Any:
        """Return the length that, times the horizontal slowness, gives the time along a line."""
        return jnp.sqrt(dx**2 + stretched(dz, _of_layer(self.anisotropy, layer)) ** 2)


def _of_layer(anisotropy: Float[Array, " layer"] | None, layer: Index) -> Scalar | None:
    return None if anisotropy is None else get(anisotropy, layer)


def build_graph(medium: Medium, grid: Grid) -> Graph:
    """Place the nodes in the present layers, and time the edges."""
    layers = len(grid.shares)
    spacing = medium.frame.width / (grid.columns - 1)
    x = jnp.minimum(grid.column_index * spacing, medium.frame.width)
    curve_depth, active = fused(_sample_curves, medium, x)
    bounds = lax.cummax(curve_depth[: layers + 1], axis=0)
    top, thickness = bounds[:-1, :, None], jnp.diff(bounds, axis=0)[:, :, None]
    depth = top + thickness * grid.shares[:, None, :]

    slowness = fused(_sample_slowness, medium, x, depth, grid)
    steps = jnp.diff(depth) * (slowness[..., 1:] + slowness[..., :-1]) / 2
    steps = stretched(steps, medium.anisotropy_in(jnp.arange(layers)[:, None, None]))
    descent = jnp.pad(jnp.cumsum(steps + _LEAST_COST, axis=-1), ((0, 0), (0, 0), (1, 0)))
    curve_depth = jnp.concatenate([bounds, curve_depth[layers + 1 :]])
    shared = grid, spacing, depth, slowness, medium.anisotropy
    cost = interleaved(_time_edges, shared, layers * len(x)).ravel()
    slowness, descent = slowness.astype(jnp.float32), descent.astype(jnp.float32)
    nodes = depth, slowness, descent
    return Graph(spacing, grid.columns, curve_depth, active, *nodes, cost, medium.anisotropy)


def _sample_curves(medium: Medium, x: Float[Array, " column"]) -> tuple[Array, Array]:
    def sample(curve: Index, x: Scalar) -> tuple[Scalar, Array]:
        piece = medium.piece_at(curve, x)
        return piece.depth(x), piece.active

    curves = jnp.arange(len(medium.frame.piece_range), dtype=jnp.int32)
    return map_items(lambda curve: map_items(partial(sample, curve), x), curves)


def _sample_slowness(medium: Medium, x: Float[Array, " column"], depth: Nodes, grid: Grid) -> Nodes:
    """Return the slowness at the nodes, or 1 in the padding."""
    _, capacity, rows = depth.shape

    def sample(node: Index) -> Scalar:
        layer, column = jnp.divmod(lax.div(node, jnp.int32(rows)), capacity)

        def look() -> Scalar:
            point = get(x, column), get(depth.ravel(), node)
            return jnp.sqrt(medium.cell(medium.locate(layer, *point)).sloth_at(*point))

        return either((column < grid.columns) & (layer < grid.layers), look, lambda: jnp.ones(()))

    return map_items(sample, jnp.arange(depth.size, dtype=jnp.int32)).reshape(depth.shape)


def _time_edges(
    shared: tuple[Grid, Scalar, Nodes, Nodes, Array | None], numbers: Int[Array, " column"]
) -> Float[Array, "column star row"]:
    """Compute `Graph.cost` by the trapezium rule, for some columns counted through all layers.

    An edge that does not exist costs infinity.
    """
    grid, spacing, depth, slowness, anisotropy = shared
    _, capacity, rows = depth.shape
    row, levels = np.arange(rows, dtype=np.int32), grid.row_above.shape[1]

    def time_edge(layer: Index, column: Index, across: Any, down: Any, count: Any) -> Array:
        shares, to_row = get(grid.shares, layer), jnp.clip(row + down, 0, rows - 1)
        start, end = get_at(depth, layer, column), get_at(depth, layer, column + across)
        rise = take(end, to_row) - start

        def sample(step: Index) -> Float[Array, " row"]:
            def at(column: Index) -> Float[Array, " row"]:
                own, values = get_at(depth, layer, column), get_at(slowness, layer, column)
                below, thickness = start + rise * (step / count) - own[0], own[-1] - own[0]
                share = lesser(greater(below / (thickness + 1e-30), 0), 1)
                level = (jnp.sqrt(share) * (levels - 1)).astype(jnp.int32)
                above = take(get(grid.row_above, layer), level)
                (a, b), (u, v) = (
                    (take(one, above), take(one, above + 1)) for one in (shares, values)
                )
                stray = greater(-below, below - thickness) > 1e-3 * spacing
                return jnp.where(stray, jnp.inf, u + (share - a) / (b - a) * (v - u))

            def between() -> Float[Array, " row"]:
                near = jnp.clip(row + step * jnp.sign(down), 0, rows - 1)
                left, part = jnp.divmod(across * step, count)
                u, v = (take(get_at(slowness, layer, column + left + k), near) for k in (0, 1))
                return u + (v - u) * (part / count)

            if on_cpu():
                return lax.cond(count == across, lambda: at(column + step), between)
            return at(column + step) if count == across else between()

        ends = get_at(slowness, layer, column)
        ends += take(get_at(slowness, layer, column + across), to_row)
        if on_cpu():
            total = lax.fori_loop(
                jnp.int32(1), count, lambda at, so_far: so_far + sample(at), ends / 2
            )
        else:
            total = ends / 2 + jax.vmap(sample)(jnp.arange(1, count, dtype=jnp.int32)).sum(axis=0)
        mean = total / count
        # Nothing travels along a layer that has pinched out.
        thick = greater(start[-1] - start[0], end[-1] - end[0]) > 1e-4 * spacing
        exists = (to_row == row + down) & (column + across < grid.columns) & thick
        height = stretched(rise, _of_layer(anisotropy, layer))
        return jnp.where(exists, mean * jnp.sqrt((across * spacing) ** 2 + height**2), jnp.inf)

    def of_column(number: Index) -> Float[Array, "star row"]:
        edge = partial(time_edge, *jnp.divmod(number, capacity))
        if on_cpu():
            return lax.map(lambda one: edge(*one), _SAMPLED).astype(jnp.float32)
        # An edge and its mirror image have as many samples, so no lane computes another's.
        mirrored = [
            jax.vmap(partial(edge, across, count=count))(np.array([down, -down], np.int32))
            for across, down, count in _SAMPLED[1::2]
        ]
        return jnp.concatenate([edge(*_SAMPLED[0])[None], *mirrored]).astype(jnp.float32)

    def unless_padding(number: Index) -> Float[Array, "star row"]:
        used = (number // capacity < grid.layers) & (number % capacity < grid.columns)
        no_edges = partial(jnp.full, (len(STAR), rows), jnp.inf, jnp.float32)
        return lax.cond(used, partial(of_column, number), no_edges)

    return map_blocks(unless_padding if on_cpu() else of_column, numbers)
