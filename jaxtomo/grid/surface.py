"""A surface whose depth is bilinear between its own nodes: the ground, or the reflector."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.runtime.constant import Constant, is_traced, namespace


@refusing_tracers
class Surface(eqx.Module):
    """The ground or a reflector, as a depth that is bilinear between evenly spaced nodes.

    The surface is level beyond its last nodes.

    Args:
        x: The positions of the nodes in x.
        y: The positions of the nodes in y; None, or a single value, for a surface that is the same
            at all y.
        depth: The depths, positive down: an array on `(y, x)`, one value, or a function of x and y.

    Raises:
        InputError: If an axis is uneven, or the depths are not finite or have the wrong shape.

    Examples:
        >>> dipping = jt.grid.Surface([0, 100], None, [20, 30])
        >>> dipping([50, 200]).tolist()
        [25.0, 30.0]
    """

    depth: Float[Array | np.ndarray, "y x"]
    _x: Constant = eqx.field(static=True)
    _y: Constant = eqx.field(static=True)

    def __init__(self, x: ArrayLike, y: ArrayLike | None, depth: ArrayLike | Callable) -> None:
        self._x, self._y = even_axis("x", x), even_axis("y", 0.0 if y is None else y)
        values = depth(self.x, self.y[:, None]) if callable(depth) else depth
        self.depth = on_nodes("depth", values, (len(self.y), len(self.x)))

    @property
    def x(self) -> Float[np.ndarray, " x"]:
        """The positions of the nodes in x."""
        return self._x.value

    @property
    def y(self) -> Float[np.ndarray, " y"]:
        """The positions of the nodes in y."""
        return self._y.value

    def __call__(self, x: ArrayLike, y: ArrayLike = 0.0) -> Float[np.ndarray, "..."]:
        """Interpolate the depth at points of the map.

        Args:
            x: The x of the points.
            y: The y of the points, which is broadcast with `x`.

        Returns:
            The depth at each point, positive down.
        """
        return interpolate(self.depth, (self.y, self.x), (y, x))


def interpolate(values: ArrayLike, axes: tuple, points: tuple) -> Float[Any, "..."]:
    """Interpolate multilinearly. Beyond the end of an axis, the last value holds."""
    xp, pairs = namespace(values, points), zip(points, axes, strict=True)
    index = [xp.interp(xp.asarray(p, float), axis, np.arange(len(axis))) for p, axis in pairs]
    index = xp.broadcast_arrays(*index)
    sample = map_coordinates if xp is np else jax.scipy.ndimage.map_coordinates
    found = sample(xp.asarray(values, float), [a.ravel() for a in index], order=1, mode="nearest")
    return xp.reshape(found, index[0].shape)


def rising_axis(name: str, values: ArrayLike) -> Constant:
    axis = np.atleast_1d(np.asarray(values, float))
    if axis.ndim != 1 or not len(axis) or not np.isfinite(axis).all() or np.any(np.diff(axis) <= 0):
        raise InputError(f"`{name}` must be one row of finite positions, each above the last.")
    return Constant(axis)


def even_axis(name: str, values: ArrayLike) -> Constant:
    axis = rising_axis(name, values)
    steps = np.diff(axis.value)
    if len(steps) and np.ptp(steps) > 1e-4 * steps.mean():
        raise InputError(
            f"`{name}` must be evenly spaced, but its steps run from {steps.min():g} to "
            f"{steps.max():g}. Use numpy.linspace."
        )
    return axis


def on_nodes(name: str, values: object, shape: tuple[int, ...]) -> Array | np.ndarray:
    """Broadcast `values` to the nodes' `shape`. They may leave out a y axis with a single node."""
    array = values if isinstance(values, Array) and is_traced(values) else np.array(values, float)
    if shape[-2] == 1 and array.ndim == len(shape) - 1:
        array = array[..., None, :]
    try:
        array = array * np.ones(shape)
    except (ValueError, TypeError):
        array = np.zeros(0)
    if array.shape != shape:
        axes = ("z", "y", "x")[-len(shape) :]
        raise InputError(
            f"`{name}` must have the shape {shape} of ({', '.join(axes)}), not {np.shape(values)}."  # pyright: ignore[reportArgumentType, reportCallIssue]
        )
    if not is_traced(array) and not np.isfinite(array).all():
        raise InputError(f"`{name}` must be finite at every node.")
    return array
