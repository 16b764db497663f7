"""A model as the kernels read it: about a local origin, with lengths and slownesses near 1."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.grid.forward.stencil import Scalar, interpolate
from jaxtomo.grid.model import Grid, GridModel
from jaxtomo.grid.surface import Surface
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.padding import bucket
from jaxtomo.runtime.primitives import greater, lesser, take

Values = Float[Array, "..."]
Point = tuple[Values, Values, Values]
State = Float[Array, " column"]
"""The velocities, followed by the reflector's depths below the local origin."""


class LocalSurface(NamedTuple):
    """A `Surface` in the medium's coordinates."""

    depth: Float[Array, "y x"]
    start: Float[Array, " 2"]
    density: Float[Array, " 2"]
    """The number of nodes per unit of length, in x and in y."""

    def position(self, x: Values, y: Values) -> tuple[Values, Values]:
        return (y - self.start[1]) * self.density[1], (x - self.start[0]) * self.density[0]

    def __call__(self, x: Values, y: Values) -> Values:
        return interpolate(self.depth, self.position(x, y)) + jnp.zeros(jnp.shape(x + y))


class Medium(NamedTuple):
    """The slowness, the ground and the reflector, in local coordinates and scaled units."""

    slowness: Float[Array, "z y x"]
    curvature: Float[Array, "z y x"]
    """-(d²v/dz²) / v² where that is positive: how firmly the layering holds a ray at its depth."""
    density: Float[Array, " 2"]
    """The number of columns per unit of length, in x and in y."""
    levels: Float[Array, "3 z"]
    """The depth of each level, that of the next, and one over the distance between them."""
    lookup: Int[Array, " bin"]
    """The level above each of some evenly spaced depths, which lie closer than any two levels."""
    ground: LocalSurface
    reflector: LocalSurface | None
    softness: Scalar
    """How far a path may stray into the air, or below its reflector, at little cost."""
    length: Scalar
    """The unit of length, in the model's units."""
    speed: Scalar
    """The unit of velocity, in the model's units."""

    def filled(self, state: State) -> "Medium":
        """Return this medium with the velocities and depths of `state`."""
        velocity = state[: self.slowness.size].reshape(self.slowness.shape)
        speed = velocity.mean()
        velocity, density = velocity / speed, self.levels[2, :-1, None, None]
        change = jnp.diff(jnp.diff(velocity, axis=0) * density, axis=0)
        bend = jnp.pad(change * 2 / (1 / density[1:] + 1 / density[:-1]), ((1, 1), (0, 0), (0, 0)))
        reflector = self.reflector
        if reflector is not None:
            depth = state[self.slowness.size :].reshape(reflector.depth.shape)
            reflector = reflector._replace(depth=depth / self.length)
        return self._replace(
            slowness=1 / velocity,
            curvature=greater(-bend, 0) / velocity**2,
            reflector=reflector,
            speed=speed,
        )

    def position(self, x: Values, y: Values, below: Values) -> Point:
        """Convert x, y and a depth `below` the ground to grid coordinates `(z, y, x)`."""
        tops, bases, densities = self.levels
        bins, below = len(self.lookup), materialise(below)
        slot = lesser(greater(below * (bins / tops[-1]), 0), bins - 1).astype("i4")
        level = take(self.lookup, slot)
        level = materialise(level + (below > take(bases, level)))
        down = materialise(level + (below - take(tops, level)) * take(densities, level))
        return down, y * self.density[1], x * self.density[0]

    def overshoot(self, point: Point) -> tuple[Any, Any]:
        """Return how far `point` is in the air and below the reflector, in units of `softness`.

        A level top needs no penalty, nor do the sides and the base: slowness stays the same beyond
        them, so a path gains nothing by leaving.
        """
        x, y, z = point
        air = greater(self.ground(x, y) - z, 0) if self.ground.depth.size > 1 else 0.0
        rock = 0.0 if self.reflector is None else greater(z - self.reflector(x, y), 0)
        return air / self.softness, rock / self.softness

    def penalty(self, point: Point) -> Any:
        """Return a factor on the slowness that is 1 where a path may go, and larger elsewhere."""
        if self.ground.depth.size == 1 and self.reflector is None:
            return 1.0
        air, rock = self.overshoot(point)
        return jnp.sqrt(1 + air**2 + rock**2)

    def place(self, point: Point) -> Point:
        """Convert `point` to grid coordinates `(z, y, x)`."""
        x, y, z = point
        return self.position(x, y, z - self.ground(x, y))

    def __call__(self, point: Point) -> Values:
        """Return the slowness that a path meets at `point`, including the penalty."""
        return interpolate(self.slowness, self.place(point)) * self.penalty(point)


def origin(grid: Grid) -> Float[np.ndarray, " 3"]:
    return np.array([grid.x[0], grid.y[0], np.min(grid.surface.depth) + grid.z[0]])


def empty_medium(model: GridModel) -> Medium:
    """Build the geometry of a model's medium. `Medium.filled` adds the velocities and depths."""
    grid, corner = model.grid, origin(model.grid)
    size, z = grid.size, (grid.z - grid.z[0]) / grid.size

    def density(owner: Grid | Surface) -> np.ndarray:
        return np.array([(len(a) - 1) * size / (np.ptp(a) or 1) for a in (owner.x, owner.y)])

    def local(surface: Surface, depth: np.ndarray) -> LocalSurface:
        start = ([surface.x[0], surface.y[0]] - corner[:2]) / size
        return LocalSurface._make([depth, start, density(surface)])

    relief = (np.asarray(grid.surface.depth) + grid.z[0] - corner[2]) / size
    reflector = model.reflector and local(model.reflector, np.zeros(model.reflector.depth.shape))
    bins = bucket(int(z[-1] / np.diff(z).min()) + 1, 256)
    lookup = np.searchsorted(z, np.arange(bins) * z[-1] / bins, "right") - 1
    levels = np.array([z, np.r_[z[1:-1], np.inf, np.inf], 1 / np.diff(z, append=2 * z[-1])])
    ground = local(grid.surface, relief if relief.any() else np.zeros((1, 1)))
    geometry = density(grid), levels, lookup.astype(np.int32), ground, reflector
    softness, length, speed = np.array([min(0.15 * grid.spacing / size, 0.005), size, 1.0])
    return Medium._make([*np.zeros((2, *grid.shape)), *geometry, softness, length, speed])
