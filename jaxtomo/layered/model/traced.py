"""The velocity of a layer at points, in operations that JAX can transform."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.runtime.constant import is_traced

_PAIRS_AT_ONCE = 1 << 22
"""The most pairs of a point and a triangle that are compared in one operation."""
_ON_EDGE = 1e-6
"""A weight this far below zero is rounding in float32, and keeps its derivative by the point."""


def traced_velocity(
    mesh: Mesh, velocity: Float[Any, " node"], points: Float[Any, "point 2"]
) -> Float[Array, " point"]:
    """Interpolate the velocity at `points`; NaN beside a node where it is not positive."""
    nodes, weights = _weights(mesh, points) if is_traced(points) else mesh.weights(points)
    corners = jnp.asarray(velocity)[nodes]
    return (jnp.where(corners > 0, corners, jnp.nan) ** -2 * weights).sum(axis=1) ** -0.5


def _weights(
    mesh: Mesh, points: Float[Array, "point 2"]
) -> tuple[Int[Array, "point 3"], Float[Array, "point 3"]]:
    """Do what `Mesh.weights` does for traced points, by trying every triangle."""
    gradients, first = jnp.asarray(mesh.gradients), jnp.asarray(mesh.corners[:, 0])

    def barycentric(point: Array, cell: Any) -> Array:
        offset = point - first[cell]
        return (gradients[cell] * offset[..., None, :]).sum(axis=-1) + np.array([1, 0, 0])

    def locate(point: Array) -> Array:
        return barycentric(point, slice(None)).min(axis=1).argmax()

    at_once = max(_PAIRS_AT_ONCE // len(first), 1)
    cells = lax.map(locate, lax.stop_gradient(points), batch_size=at_once)
    weights = barycentric(points, cells)
    weights = jnp.where(weights < -_ON_EDGE, 0, weights)
    return jnp.asarray(mesh.triangles)[cells], weights / weights.sum(axis=1, keepdims=True)
