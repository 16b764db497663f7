"""Between a layered model and a regular grid, differentiably, for wave-equation codes."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.layered.model.layer import LayeredModel


def to_grid(model: LayeredModel, x: ArrayLike, z: ArrayLike) -> Float[Array, "z x"]:
    """P velocity at the points of a grid, differentiable by velocities and by depths.

    A cell that an interface cuts has the mean squared slowness of its parts, so the grid changes
    smoothly as the interface moves. Beyond the model, its outermost velocities carry on.

    Args:
        x, z: The grid's axes, increasing. They are constants under a transformation.
    """
    x, z = _axes(model, x, z)
    middles = (z[1:] + z[:-1]) / 2
    edges = np.r_[2 * z[0] - middles[0], middles, 2 * z[-1] - middles[-1]][:, None]
    points = np.stack(np.meshgrid(np.clip(x, *model.x_range), z), axis=-1).reshape(-1, 2)
    sloth, depth = jnp.zeros((len(z), len(x))), jnp.full(len(x), -jnp.inf)
    left = jnp.ones_like(sloth)
    for number, layer in enumerate(model.layers, 1):
        below = jnp.zeros_like(sloth)
        if number < len(model.layers):
            base = model.interfaces[number]
            nodes, weights = base.weights(x)
            own = (jnp.asarray(base.depth)[nodes] * weights).sum(axis=-1)
            depth = jnp.where(own >= depth, own, depth)
            below = jnp.clip((edges[1:] - depth) / np.diff(edges, axis=0), 0, 1)
        nodes, weights = layer.mesh.weights(points)
        values = (jnp.asarray(layer.velocity)[nodes] ** -2 * weights).sum(axis=-1)
        sloth, left = sloth + (left - below) * values.reshape(sloth.shape), below
    return sloth**-0.5


def from_grid(
    model: LayeredModel, x: ArrayLike, z: ArrayLike, velocity: Float[ArrayLike, "z x"]
) -> LayeredModel:
    """`model` with its velocities taken from a grid, and differentiable by those.

    Interfaces stay where they are. A node beyond its layer, or close to an interface, takes
    the velocity 1.5 cells inside the layer, so that no jump is smeared. Fixed nodes change too.
    """
    x, z = _axes(model, x, z)
    if np.shape(velocity) != (len(z), len(x)):
        raise InputError(
            f"The velocities must have shape (z, x) = {len(z), len(x)}, not {np.shape(velocity)}."
        )
    sloth, parts = jnp.asarray(velocity, float) ** -2, []
    for number, layer in enumerate(model.layers):
        across, down = layer.mesh.nodes.T
        top, base = (
            np.interp(depth, z, np.arange(len(z)))
            for depth in model.interface_depths(across)[number : number + 2]
        )
        margin = np.minimum(1.5, (base - top) / 2)
        top, base = top + margin * (number > 0), base - margin * (number + 1 < len(model.layers))
        rows = np.clip(np.interp(down, z, np.arange(len(z))), top, base)
        columns = np.interp(across, x, np.arange(len(x)))
        parts.append(map_coordinates(sloth, [rows, columns], 1, mode="nearest") ** -0.5)
    return model.with_parameters(jnp.concatenate(parts + [curve.depth for curve in model.movable]))


def _axes(model: LayeredModel, x: ArrayLike, z: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(model, LayeredModel):
        raise InputError(f"Only a layered model is transferred, not a {type(model).__name__}.")
    x, z = np.asarray(x, float), np.asarray(z, float)
    for name, axis in (("x", x), ("z", z)):
        if axis.ndim != 1 or len(axis) < 2 or not np.all(np.diff(axis) > 0):
            raise InputError(f"The grid's `{name}` must be two or more increasing numbers.")
    return x, z
