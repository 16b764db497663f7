"""Paths from which bending starts. Their points are counted in nodes of the lattice: (z, y, x)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxtomo.grid.forward.eikonal import NEVER, Lattice, Vectors
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.stencil import interpolate
from jaxtomo.runtime.blocks import map_items
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import sums_before
from jaxtomo.runtime.primitives import get, greater, lesser, put, take

Node = Float[Array, " 3"]
Line = Float[Array, "point 3"]

_COLUMNS = 8
"""The number of columns between source and receiver that are averaged for the 1-D ray."""
_STRIDE = 0.6
"""The length of a step down the gradient of the time, in cells."""
_CONTRAST = 8.0
"""A change of slowness by a factor of e gets as many knots as this number of cells."""


def to_nodes(medium: Medium, lattice: Lattice, points: Float[Array, "3 ..."]) -> Array:
    """Convert `(x, y, z)` on the first axis to lattice coordinates `(z, y, x)` on the last."""
    x, y, z = points
    down = level_at(lattice, z - medium.ground(x, y))
    return jnp.stack([down, y / lattice.step[1], x / lattice.step[0]], axis=-1)


def level_at(lattice: Lattice, below: Array) -> Array:
    return jnp.interp(below, lattice.levels, jnp.arange(len(lattice.levels), dtype=float))


def layered_ray(lattice: Lattice, start: Node, end: Node) -> Line:
    """Trace the first arrival in the mean layering between two points (Thurber & Ellsworth 1980).

    It is the earliest of the direct ray and the head waves along every level.
    """
    nz, ny, nx = lattice.slowness.shape
    places = start[1:] + ((jnp.arange(_COLUMNS) + 0.5) / _COLUMNS)[:, None] * (end - start)[1:]
    j, i = lesser(greater(places.T + 0.5, 0), jnp.array([[ny - 1], [nx - 1]])).astype(jnp.int32)
    nodes = materialise(j * nx + i) + ny * nx * jnp.arange(nz, dtype=jnp.int32)[:, None]
    level = take(lattice.slowness.ravel(), nodes).mean(axis=1)
    layer, thickness = (level[1:] + level[:-1]) / 2, jnp.diff(lattice.levels)
    offset = jnp.sqrt((((end - start)[:0:-1] * lattice.step) ** 2).sum())

    def within(top: Array, base: Array) -> Float[Array, "... layer"]:
        """Return the thickness of each layer that lies between two levels."""
        a, b = (lesser(greater(k[..., None] - jnp.arange(len(layer)), 0), 1) for k in (top, base))
        return jnp.abs(a - b) * thickness

    numbers = jnp.arange(len(level), dtype=float)
    crossed = within(start[0], numbers) + within(end[0], numbers)
    vertical = jnp.sqrt(greater(layer**2 - level[:, None] ** 2, 1e-12))
    emerges = (crossed * level[:, None] / vertical).sum(axis=1) <= offset
    heads = jnp.where(emerges, level * offset + (crossed * vertical).sum(axis=1), NEVER)
    best = jnp.where(heads == heads.min(), numbers, len(level)).min()

    # The offset of the direct ray is concave in its slope in the fastest layer, so Newton's method
    # always converges to the root from below.
    direct = within(start[0], end[0])
    met = (direct > 0) | (jnp.abs(numbers[:-1] + 0.5 - start[0]) <= 0.5)
    least = jnp.where(met, layer, NEVER).min()
    ratio = lesser(least / layer, 1)

    def newton(_: Array, slope: Array) -> Array:
        root = jnp.sqrt(1 + (1 - ratio**2) * slope**2)
        miss = offset - (direct * ratio * slope / root).sum()
        return lesser(slope + miss / ((direct * ratio / root**3).sum() + 1e-9), 1e3)

    slope = lax.fori_loop(0, 8, newton, jnp.zeros(()))
    p = least * slope / jnp.sqrt(1 + slope**2)
    refracted = heads.min() < p * offset + (direct * jnp.sqrt(greater(layer**2 - p**2, 0))).sum()
    p = jnp.where(refracted, get(level, best.astype(jnp.int32)), p)
    turn = jnp.where(refracted, best, end[0])

    tangent = p / jnp.sqrt(greater(layer**2 - p**2, 1e-6 * p**2 + 1e-20))
    feet = jnp.stack([start[0], end[0]])[:, None]
    depths = feet + jnp.linspace(0, 1, 12) * (turn - feet)
    reach = lesser((within(feet, depths) * tangent).sum(axis=-1) / (offset + 1e-12), 1)
    share = jnp.concatenate([reach[0], 1 - reach[1, ::-1]])[:, None]
    depths = jnp.concatenate([depths[0], depths[1, ::-1]])[:, None]
    return jnp.concatenate([depths, start[1:] + share * (end - start)[1:]], axis=1)


class Flow(NamedTuple):
    """The direction back along the rays at each node, in nodes along `(z, y, x)`."""

    down: Array
    across: Array
    along: Array

    @classmethod
    def of(cls, lattice: Lattice, vectors: Vectors) -> "Flow":
        (x, y, z), (slope_x, slope_y) = vectors, lattice.slopes(lattice.ground)
        down = (z - slope_x * x - slope_y * y) * 2 / sum(lattice.gaps)
        return cls(-down, -y / lattice.step[1], -x / lattice.step[0])


def descend(
    lattice: Lattice, flow: Flow, start: Node, goal: Node, reflector: Array | None = None
) -> Line:
    """Follow the rays back from `start` to `goal`, or to the `reflector` level if given."""
    nz, ny, nx = shape = flow.down.shape
    size = int((1.3 * (nx**2 + ny**2) ** 0.5 + 2 * nz) / _STRIDE)
    depth = interpolate(lattice.levels, goal[:1])

    def going(state: tuple) -> Array:
        count, (k, j, i), _ = state
        if reflector is not None:
            return (count < size - 1) & (k < interpolate(reflector, (j, i)))
        # Within a column's width of the goal, the field leads to the nearest node instead.
        height = jnp.abs(interpolate(lattice.levels, (k,)) - depth) / lattice.step[0]
        across = greater(jnp.abs(j - goal[1]) * (ny > 1), jnp.abs(i - goal[2]))
        return (count < size - 1) & (greater(across, lesser(jnp.abs(k - goal[0]), height)) > 1)

    def advance(state: tuple) -> tuple:
        count, at, line = state
        # Where the gradient vanishes, the path heads for its goal.
        bias = [goal[a] - at[a] for a in range(3)] if reflector is None else (1.0, 0.0, 0.0)
        heading = [interpolate(part, at) + 1e-6 * b for part, b in zip(flow, bias, strict=True)]
        scale = _STRIDE / jnp.sqrt(sum(part**2 for part in heading) + 1e-30)
        moved = zip(at, heading, shape, strict=True)
        later = tuple(lesser(greater(a + scale * b, 0), n - 1) if n > 1 else a for a, b, n in moved)
        return count + 1, later, put(line, count, jnp.stack(at))

    first = jnp.int32(0), tuple(start), jnp.zeros((size, 3))
    count, (_, j, i), line = lax.while_loop(going, advance, first)
    if reflector is not None:
        goal = jnp.stack([interpolate(reflector, (j, i)), j, i])
    line = jnp.where(jnp.arange(size)[:, None] < count, line, goal)
    return put(line, 0, start)


def knots(medium: Medium, lattice: Lattice, line: Line, segments: int) -> Float[Array, "3 knot"]:
    """Place points `(x, y, z)` along `line`, closer in small cells and in steep gradients."""

    def apart(a: Array, b: Array) -> Array:
        distance = jnp.sqrt(sum((a[axis] - b[axis]) ** 2 for axis in range(3)))
        return distance + _CONTRAST * 2 * jnp.abs(a[3] - b[3]) / (a[3] + b[3])

    slowness = map_items(lambda point: interpolate(lattice.slowness, tuple(point)), line)
    points = materialise(jnp.concatenate([line.T, slowness[None]]))
    along = sums_before(jnp.pad(apart(points[:, 1:], points[:, :-1]), (0, 1)), jnp.int32(len(line)))
    wanted = jnp.linspace(0, 1, segments + 1) * along[-1]
    piece = jnp.searchsorted(along[1:-1], wanted)

    def knot(item: tuple[Array, Array]) -> Array:
        piece, wanted = item
        low, high = get(along, piece), get(along, piece + 1)
        share = lesser((wanted - low) / greater(high - low, 1e-12), 1)
        k, j, i = get(line, piece) * (1 - share) + get(line, piece + 1) * share
        x, y = i * lattice.step[0], j * lattice.step[1]
        return jnp.stack([x, y, interpolate(lattice.levels, (k,)) + medium.ground(x, y)])

    return map_items(knot, (piece, wanted)).T
