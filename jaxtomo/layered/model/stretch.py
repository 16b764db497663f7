"""A velocity gradient between boundaries that JAX traces, on a mesh that does not move."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.layered.model.hang import Values, between, graded, mesh_thickness
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.mesh import Mesh

_GROWTH, _LEVEL_GROWTH = 0.01, 0.004
"""Each row is this much thicker than the one above, since deep layers tend to be thick.

That makes up to 400 rows, or 1,000 between level boundaries, which need only two columns.
"""
_EVEN_DEPTH = 0.02
"""Rows are of about one thickness down to this share of the model's height."""
_MOST_CONTRAST = 0.2
"""The most by which velocity may change in a row. Times in that row are then 1 % late."""


def covering_mesh(
    top: Interface, base: Interface, x: Values, limits: tuple[float, float], *, graded_rows: bool
) -> Mesh:
    """Build a lattice over all the room between `top` and `base`, with fine rows or with one."""
    if not graded_rows:
        return between(top, base, x, np.array([0.0, 1.0]), limits)
    growth = _LEVEL_GROWTH if len(x) == 2 else _GROWTH
    depth = top.known_depth.min() - limits[0] + _EVEN_DEPTH * (limits[1] - limits[0])
    first = growth * depth / mesh_thickness(top, base, x, limits).max()
    return between(top, base, x, graded(first, 1, 1 + growth), limits)


def stretched(
    mesh: Mesh,
    x: Values,
    top: Interface,
    base: Interface,
    limits: tuple[float, float],
    velocities: tuple[Any, Any],
) -> Float[Array, " node"]:
    """Compute the velocities of a `covering_mesh`, which run linearly from `top` to `base`."""
    z = mesh.nodes[:, 1].reshape(-1, len(x))[1:-1]
    share = (z - top(x)) / mesh_thickness(top, base, x, limits)
    return jnp.pad(_at_shares(share, *velocities), ((1, 1), (0, 0)), "edge").ravel()


@jax.jit
def _at_shares(
    share: Float[Array, "row column"], upper: Any, lower: Any
) -> Float[Array, "row column"]:
    """Compute the velocity at shares of a layer's thickness; NaN if the rows cannot follow it.

    A head wave runs far along a boundary, so the velocity there must not depend on where the
    boundary cuts the cells. Within a cell of it, on both sides, squared slowness therefore follows
    one straight line through the boundary's own value, which the mesh interpolates exactly.
    """

    def sloth(share: Any) -> Array:
        return (upper + jnp.clip(share, 0, 1) * (lower - upper)) ** -2.0

    down, across = (jnp.abs(step) for step in jnp.gradient(share))
    cell, ends = jnp.minimum(down + across, 0.5), (upper**-2.0, lower**-2.0)
    by_top = ends[0] + share / cell * (sloth(cell) - ends[0])
    by_base = ends[1] + (1 - share) / cell * (sloth(1 - cell) - ends[1])
    found = jnp.where(share < cell, by_top, jnp.where(share > 1 - cell, by_base, sloth(share)))
    # Far from the layer the lines would reach zero. This limit lies beyond any cell that it cuts.
    found = jnp.clip(found, jnp.minimum(*ends) / 2, 2 * jnp.maximum(*ends))
    contrast = down * jnp.abs(lower - upper) * jnp.sqrt(sloth(share))
    coarse = jnp.any((jnp.abs(share - 0.5) < 0.5 + down) & (contrast > _MOST_CONTRAST))
    return jnp.where((upper > 0) & (lower > 0) & ~coarse, found**-0.5, jnp.nan)
