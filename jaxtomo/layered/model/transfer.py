"""Differentiable transfer between a layered model and the grid of a wave-equation code."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.constant import namespace


def to_grid(model: LayeredModel, x: ArrayLike, z: ArrayLike) -> Float[Array, "z x"]:
    """Sample the P velocity of a layered model on a grid.

    The result is differentiable with respect to the model's velocities and depths. A cell that an
    interface cuts has the mean squared slowness of its parts, so the grid changes smoothly as the
    interface moves. Beyond the model, its outermost velocities are extended.

    Args:
        model: The model to sample.
        x: The positions of the grid's columns, increasing. JAX must not trace them.
        z: The depths of the grid's rows, positive down and increasing. JAX must not trace them.

    Returns:
        The velocities, in the model's unit, with shape `(len(z), len(x))`.

    Raises:
        InputError: If the model is not layered, or an axis is not two or more increasing numbers.

    Examples:
        The interface at 10 m halves the cells of the middle row.

        >>> model = jt.layer_cake((0, 100), [10, 30], [1000, 2000])
        >>> jt.to_grid(model, [0, 100], [5, 10, 15]).round().tolist()
        [[1000.0, 1000.0], [1265.0, 1265.0], [2000.0, 2000.0]]
    """
    x, z = _axes(model, x, z)
    middles = (z[1:] + z[:-1]) / 2
    edges = np.r_[2 * z[0] - middles[0], middles, 2 * z[-1] - middles[-1]][:, None]
    points = np.stack(np.meshgrid(np.clip(x, *model.x_range), z), axis=-1).reshape(-1, 2)
    slowness2, depth = jnp.zeros((len(z), len(x))), jnp.full(len(x), -jnp.inf)
    below_top = jnp.ones_like(slowness2)
    for number, layer in enumerate(model.layers, 1):
        below_base = jnp.zeros_like(slowness2)
        if number < len(model.layers):
            base = model.interfaces[number]
            nodes, weights = base.weights(x)
            own = (jnp.asarray(base.depth)[nodes] * weights).sum(axis=-1)
            depth = jnp.where(own >= depth, own, depth)
            below_base = jnp.clip((edges[1:] - depth) / np.diff(edges, axis=0), 0, 1)
        nodes, weights = layer.mesh.weights(points)
        values = (jnp.asarray(layer.velocity)[nodes] ** -2 * weights).sum(axis=-1)
        slowness2 = slowness2 + (below_top - below_base) * values.reshape(slowness2.shape)
        below_top = below_base
    return slowness2**-0.5


def from_grid(
    model: LayeredModel, x: ArrayLike, z: ArrayLike, velocity: Float[ArrayLike, "z x"]
) -> LayeredModel:
    """Give a layered model the velocities of a grid.

    The result is differentiable with respect to `velocity`. Interfaces stay where they are. A node
    beyond its layer, or close to an interface, takes the velocity 1.5 cells inside the layer, so
    that no jump is smeared. Fixed nodes change too.

    Args:
        model: The model whose meshes and interfaces are kept.
        x: The positions of the grid's columns, increasing. JAX must not trace them.
        z: The depths of the grid's rows, positive down and increasing. JAX must not trace them.
        velocity: The P velocities, in the model's unit, with shape `(len(z), len(x))`.

    Returns:
        A copy of `model` with the new velocities.

    Raises:
        InputError: If the model is not layered, if an axis is not two or more increasing numbers,
            or if `velocity` has the wrong shape.

    Examples:
        >>> model = jt.layer_cake((0, 100), [30], [1000])
        >>> faster = jt.from_grid(model, [0, 100], [0, 30], np.full((2, 2), 1500))
        >>> float(faster.velocity_at(50, 10).round())
        1500.0
    """
    x, z = _axes(model, x, z)
    if np.shape(velocity) != (len(z), len(x)):
        raise InputError(
            f"The velocities must have shape (z, x) = {len(z), len(x)}, not {np.shape(velocity)}."
        )
    xp, slowness2, parts = namespace(model.interfaces), jnp.asarray(velocity, float) ** -2, []
    for number, layer in enumerate(model.layers):
        across, down = layer.mesh.nodes.T
        top, base = (
            xp.interp(depth, z, np.arange(len(z)))
            for depth in model.interface_depths(across)[number : number + 2]
        )
        margin = xp.minimum(1.5, (base - top) / 2)
        top, base = top + margin * (number > 0), base - margin * (number + 1 < len(model.layers))
        rows = xp.clip(np.interp(down, z, np.arange(len(z))), top, base)
        columns = np.interp(across, x, np.arange(len(x)))
        parts.append(map_coordinates(slowness2, [rows, columns], 1, mode="nearest") ** -0.5)
    return model.with_parameters(jnp.concatenate(parts + [curve.depth for curve in model.movable]))


def _axes(model: LayeredModel, x: ArrayLike, z: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(model, LayeredModel):
        raise InputError(f"Only a layered model is transferred, not a {type(model).__name__}.")
    x, z = np.asarray(x, float), np.asarray(z, float)
    for name, axis in (("x", x), ("z", z)):
        if axis.ndim != 1 or len(axis) < 2 or not np.all(np.diff(axis) > 0):
            raise InputError(f"The grid's `{name}` must be two or more increasing numbers.")
    return x, z
