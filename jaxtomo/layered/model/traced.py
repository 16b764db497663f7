"""The velocity of a layered model at points, in operations that JAX can transform."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.runtime.constant import is_traced

_PAIRS_AT_ONCE = 1 << 22
"""The most pairs of a point and a triangle that are compared in one operation."""


def traced_velocity(
    layers: Sequence[tuple[Mesh, Any]],
    interfaces: Sequence[Interface],
    points: Float[Any, "point 2"],
    tolerance: float,
) -> Float[Array, " point"]:
    """Interpolate the velocities of `layers` at `points`; NaN outside the model."""
    x, z = points.T
    depths = lax.cummax(jnp.stack([_depth(curve, x) for curve in interfaces]), axis=0)
    sloth = []
    for mesh, velocity in layers:
        nodes, weights = _weights(mesh, points) if is_traced(points) else mesh.weights(points)
        corners = jnp.asarray(velocity)[nodes]
        sloth.append((jnp.where(corners > 0, corners, jnp.nan) ** -2 * weights).sum(axis=1))
    layer = (z > depths[1:-1] + tolerance).sum(axis=0)
    left, right = interfaces[0].x[[0, -1]]
    outside = jnp.stack([left - x, x - right, depths[0] - z, z - depths[-1]]).max(axis=0)
    velocity = jnp.stack(sloth)[layer, jnp.arange(len(points))] ** -0.5
    return jnp.where(outside <= tolerance, velocity, jnp.nan)


def _depth(curve: Interface, x: Float[Any, " point"]) -> Float[Array, " point"]:
    segment = jnp.clip(jnp.searchsorted(curve.x, x) - 1, 0, len(curve.x) - 2)
    left, width = (jnp.asarray(values)[segment] for values in (curve.x, np.diff(curve.x)))
    nodes, basis = curve.basis()
    cubics = (basis * jnp.asarray(curve.depth)[nodes][:, None]).sum(axis=-1)
    (a, b, c, d), share = cubics[segment].T, (x - left) / width
    return a + share * (b + share * (c + share * d))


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
    return jnp.asarray(mesh.triangles)[cells], barycentric(points, cells)
