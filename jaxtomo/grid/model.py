"""Velocity at the nodes of a grid, and a reflector that is independent of them."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.grid.surface import Surface, even_axis, interpolate, on_nodes, rising_axis
from jaxtomo.inverse.statics import Statics
from jaxtomo.runtime.constant import Constant, is_traced, namespace

_ROUNDING = 2e-5
"""The grid's `tolerance`, as a fraction of its longest side."""
_THINNEST = 1e-5
"""The least thickness of a level, as a fraction of the grid's height."""


@refusing_tracers
class Grid:
    """The nodes of a model, in vertical columns that hang from the ground.

    All lengths are in the unit of the picks.

    Args:
        x: The evenly spaced positions of the columns in x.
        y: The evenly spaced positions of the columns in y. With None, or a single value, the model
            is 2-D.
        z: The increasing depths of the levels, positive down and at any spacing. With a `surface`
            they are counted from it, and must start at 0.
        surface: The topography, as a depth. Without it the levels are flat, and z is plain depth.

    Raises:
        InputError: If an axis does not increase, x or y is uneven, or x or z has only one node.

    Examples:
        >>> grid = jt.grid.Grid(np.linspace(0, 100, 11), None, [0, 5, 15, 30])
        >>> grid.shape, grid.spacing
        ((4, 1, 11), 10.0)
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike | None, z: ArrayLike, surface: Surface | None = None
    ) -> None:
        axes = even_axis("x", x), even_axis("y", 0.0 if y is None else y), rising_axis("z", z)
        self.x, self.y, self.z = (axis.value for axis in axes)
        if min(len(self.x), len(self.z)) < 2:
            raise InputError("A grid needs two nodes or more in x and in z.")
        if np.diff(self.z).min() < _THINNEST * np.ptp(self.z):
            raise InputError(f"Levels must be at least {_THINNEST:g} of the grid's height apart.")
        if surface is not None and self.z[0] != 0:
            raise InputError(
                f"With a `surface`, z is the depth below it and must start at 0, not {self.z[0]:g}."
            )
        self.surface = ground = Surface(0.0, None, 0.0) if surface is None else surface
        if len(self.y) == 1 < len(ground.y):
            raise InputError("A grid with one node in y needs a `surface` with one node in y.")
        self._key = (*axes, *map(Constant, (ground.x, ground.y, ground.depth)))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._key == other._key

    def __repr__(self) -> str:
        return f"<Grid: {len(self.x)} × {len(self.y)} × {len(self.z)} nodes>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an array of values on the nodes, in the order `(z, y, x)`."""
        return len(self.z), len(self.y), len(self.x)

    @property
    def spacing(self) -> float:
        """The distance between columns; the smaller one if it differs between x and y."""
        return float(min(axis[1] - axis[0] for axis in (self.x, self.y) if len(axis) > 1))

    @property
    def size(self) -> float:
        """The length of the grid's longest side."""
        return float(max(np.ptp(axis) for axis in (self.x, self.y, self.z)))

    @property
    def tolerance(self) -> float:
        """The distance within which a sensor counts as on the ground, or at another sensor."""
        return _ROUNDING * self.size

    @property
    def nodes(self) -> tuple[Float[np.ndarray, "z y x"], ...]:
        """The x, y and depth of every node, as three arrays. The depth includes the topography."""
        z, y, x = np.meshgrid(self.z, self.y, self.x, indexing="ij")
        return x, y, z + self.surface(self.x, self.y[:, None])

    def sample(self, values: ArrayLike, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> np.ndarray:
        """Interpolate values on the nodes trilinearly.

        Args:
            values: An array with the grid's `shape`.
            x: The x of the points. The three coordinates are broadcast together.
            y: The y of the points, which a 2-D grid ignores.
            z: The depth of the points, positive down. It is not counted from the surface.

        Returns:
            The value at each point, or NaN outside the grid.
        """
        xp = namespace(values, x, y, z)
        x, y, z = (xp.asarray(axis, float) for axis in (x, y, z))
        axes, points = (self.z, self.y, self.x), (z - self.surface(x, y), y, x)
        found = interpolate(values, axes, points)
        for axis, point in zip(axes, points, strict=True):
            beyond = xp.abs(point - xp.clip(point, axis[0], axis[-1]))
            found = xp.where((beyond > self.tolerance) & (len(axis) > 1), np.nan, found)
        return found


@refusing_tracers
class GridModel(eqx.Module):
    """A model whose slowness is trilinear between nodes (eq. 1), with at most one reflector.

    Args:
        grid: The nodes.
        velocity: The velocities, in the picks' unit of length per second: an array on `(z, y, x)`,
            one value, or a function of x, y and depth.
        reflector: A `Surface`, or one depth for a flat reflector with a node in each column.
            Velocity does not jump there, and first arrivals pass through it.
        source_statics: The delays in seconds that are added to the times from each source.
        receiver_statics: The delays in seconds that are added to the times at each receiver.

    Raises:
        InputError: If a velocity is not positive, or the reflector leaves the grid.

    Examples:
        >>> grid = jt.grid.Grid([0, 50, 100], None, [0, 20, 40])
        >>> model = jt.grid.GridModel(grid, lambda x, y, z: 800 + 20 * z, reflector=30.0)
        >>> model.velocity_at(25, 0, [0, 20]).round().tolist()
        [800.0, 1200.0]
        >>> model.parameters.shape  # nine velocities and three depths
        (12,)
    """

    method: ClassVar[str] = "grid"
    grid: Grid = eqx.field(static=True)
    velocity: Float[Array | np.ndarray, "z y x"]
    reflector: Surface | None
    source_statics: Statics | None
    receiver_statics: Statics | None

    def __init__(
        self,
        grid: Grid,
        velocity: ArrayLike | Callable,
        reflector: Surface | float | None = None,
        source_statics: Statics | None = None,
        receiver_statics: Statics | None = None,
    ) -> None:
        self.grid = grid
        values = velocity(*grid.nodes) if callable(velocity) else velocity
        self.velocity = on_nodes("velocity", values, grid.shape)
        if not (reflector is None or isinstance(reflector, Surface)):
            reflector = Surface(grid.x, grid.y, reflector)
        self.reflector = reflector
        self.source_statics, self.receiver_statics = source_statics, receiver_statics

    def __check_init__(self) -> None:
        check(self)

    @property
    def tolerance(self) -> float:
        """The distance within which two positions count as the same, as in `Grid.tolerance`."""
        return self.grid.tolerance

    @property
    def parameters(self) -> Float[Array, " parameter"]:
        """The velocities and then the reflector's depths, as one flat array."""
        parts = [part.ravel() for part in _parts(self)]
        return jnp.concatenate(parts) if is_traced(*parts) else jnp.asarray(self.host_parameters)

    @property
    def host_parameters(self) -> Float[np.ndarray, " parameter"]:
        """The `parameters` as a new NumPy array, in double precision whatever JAX is set to."""
        return np.concatenate([np.asarray(part, float).ravel() for part in _parts(self)])

    def with_parameters(self, parameters: Any) -> "GridModel":
        """Return the same model with other parameters.

        Args:
            parameters: A flat array in the order of `parameters`. It may be traced.

        Returns:
            A new model with the same grid and the same statics.

        Raises:
            InputError: If the array has the wrong shape.
        """
        parts = _parts(self)
        ends = np.cumsum([0] + [part.size for part in parts])
        if np.shape(parameters) != (ends[-1],):
            raise InputError(
                f"The model has {ends[-1]} parameters, not an array of {np.shape(parameters)}."
            )
        values = parameters if is_traced(parameters) else np.array(parameters, dtype=float)
        new = [values[ends[i] : ends[i + 1]].reshape(part.shape) for i, part in enumerate(parts)]
        return eqx.tree_at(_parts, self, new)

    def velocity_at(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Float[Any, "..."]:
        """Interpolate the velocity at points. JAX may trace the model and the points.

        Args:
            x: The x of the points. The three coordinates are broadcast together.
            y: The y of the points, which a 2-D model ignores.
            z: The depth of the points, positive down.

        Returns:
            The velocity at each point, or NaN outside the model.
        """
        return 1 / self.grid.sample(1 / namespace(self).asarray(self.velocity, float), x, y, z)


def _parts(model: GridModel) -> list[Any]:
    return [model.velocity] + ([] if model.reflector is None else [model.reflector.depth])


def reflector_limits(grid: Grid, reflector: Surface) -> Float[np.ndarray, "2 y x"]:
    """Return the depths of the grid's top and base at the reflector's nodes."""
    return grid.surface(reflector.x, reflector.y[:, None]) + grid.z[[0, -1], None, None]


def overhang(grid: Grid, reflector: Surface) -> Float[Any, "y x"]:
    """Return how far each node of the reflector lies outside the grid. JAX may trace its depths."""
    xp = namespace(reflector)
    depth = xp.asarray(reflector.depth)
    return xp.abs(depth - xp.clip(depth, *reflector_limits(grid, reflector)))


def check(model: GridModel) -> None:
    """Refuse velocities that are not positive and a reflector outside the grid, unless traced."""
    grid, reflector = model.grid, model.reflector
    if not is_traced(model.velocity) and not np.all(np.asarray(model.velocity) > 0):
        raise InputError("`velocity` must be positive at every node.")
    if reflector is None:
        return
    if len(grid.y) == 1 < len(reflector.y):
        raise InputError("A grid with one node in y needs a reflector with one node in y.")
    if is_traced(reflector.depth):
        return
    if not np.all((beyond := overhang(grid, reflector)) <= grid.tolerance):
        depth, (top, base) = np.asarray(reflector.depth), reflector_limits(grid, reflector)
        j, i = worst = np.unravel_index(np.argmax(beyond), depth.shape)
        raise InputError(
            f"The reflector leaves the grid at {np.sum(beyond > grid.tolerance)} of its "
            f"{depth.size} nodes: at x = {reflector.x[i]:.10g}, y = {reflector.y[j]:.10g} it lies "
            f"at {depth[worst]:.6g}, and the grid spans z = {top[worst]:.6g} to {base[worst]:.6g}. "
            "z is depth, positive down. Move the reflector, or make the grid deeper."
        )
