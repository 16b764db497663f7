"""Times from one source at every node of a lattice, direct and reflected (Hole & Zelt 1995).

The lattice hangs from the ground like the model's grid, so its cells are skewed. Each node takes
the earliest plane wave through its upwind neighbours, and all nodes are updated at once until
none changes. The scheme is only of first order: it finds the branch, and bending finds the time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.stencil import interpolate
from jaxtomo.runtime.primitives import greater, lesser

Field = Float[Array, "z y x"]
Vectors = tuple[Field, Field, Field]

NEVER = 1e4
"""The time at a node that no wave has reached. It is finite, so that nothing becomes NaN."""

_BETWEEN_CHECKS = 6
"""The number of updates between two tests of convergence."""


class Lattice(NamedTuple):
    """The medium, resampled on the nodes of the eikonal solver."""

    slowness: Field
    levels: Float[Array, " z"]
    step: Float[Array, " 2"]
    ground: Float[Array, "y x"]
    reflector: Float[Array, "y x"] | None
    """The reflector's depth below the ground."""

    @classmethod
    def of(cls, medium: Medium, levels: Float[Array, " z"], columns: tuple[int, int]) -> "Lattice":
        """Resample `medium` on these `levels`, with this number of `columns` in y and in x."""
        spans = [
            (nodes - 1) / medium.density[axis] / (count - 1) if count > 1 else jnp.ones(())
            for axis, nodes, count in zip((1, 0), medium.slowness.shape[1:], columns, strict=True)
        ]
        y, x = (jnp.arange(count) * span for count, span in zip(columns, spans, strict=True))
        y, below = y[:, None], levels[:, None, None]
        slowness = interpolate(medium.slowness, medium.position(x, y, below))
        ground = medium.ground(x, y)
        reflector = medium.reflector and medium.reflector(x, y) - ground
        return cls(slowness, levels, jnp.stack(spans[::-1]), ground, reflector)

    def slopes(self, depth: Float[Array, "y x"]) -> tuple[Array, Array]:
        """Return the slopes of a surface in x and in y."""
        along = jnp.asarray(jnp.gradient(depth, axis=1)) / self.step[0]
        if len(depth) == 1:
            return along, 0 * along
        return along, jnp.asarray(jnp.gradient(depth, axis=0)) / self.step[1]

    @property
    def gaps(self) -> tuple[Array, Array]:
        """The distance from each level to the one above, and to the one below."""
        gap = jnp.diff(self.levels)[:, None, None]
        return jnp.concatenate([gap[:1], gap]), jnp.concatenate([gap, gap[-1:]])

    @property
    def passable(self) -> Bool[Array, "z y x"]:
        """Which nodes are above the reflector. A wave that passes below it is no reflection."""
        if self.reflector is None:
            return jnp.ones(self.slowness.shape, bool)
        levels = self.levels[:, None, None]
        return (levels < lesser(self.reflector, levels[-1])) | (levels == 0)


def from_source(lattice: Lattice, source: Float[Array, " 3"]) -> Field:
    """Compute the first arrivals from `source`, which is counted in nodes along `(z, y, x)`."""
    shape = lattice.slowness.shape
    k, j, i = (
        (lax.broadcasted_iota(float, shape, a) - source[a]) * (shape[a] > 1) for a in range(3)
    )
    top = interpolate(lattice.levels, source[:1]) + interpolate(lattice.ground, source[1:])
    offset = i * lattice.step[0], j * lattice.step[1], lattice.levels[:, None, None] - top
    offset = (*offset[:2], offset[2] + lattice.ground)
    distance = jnp.sqrt(sum(part**2 for part in offset) + 1e-18)
    slowness = interpolate(lattice.slowness, source)
    near = (jnp.abs(i) <= 1) & (jnp.abs(j) <= 1) & (jnp.abs(k) <= 1)
    start = jnp.where(near, distance * (slowness + lattice.slowness) / 2, NEVER)

    # A plane wave through neighbours on a curved front arrives late, by an amount known here.
    def bias(part: Array, step: Array) -> Field:
        excess = step**2 * (1 - (part / distance) ** 2) / (2 * distance)
        return lesser(slowness, lattice.slowness) * lesser(excess, 0.4 * step)

    steps = lattice.step[0], lattice.step[1], lesser(*lattice.gaps)
    return _propagate(lattice, start, [bias(*pair) for pair in zip(offset, steps, strict=True)])


def from_reflector(lattice: Lattice, down: Field) -> tuple[Field, Vectors]:
    """Compute the times of the reflection of the wave `down`, and its slowness vectors.

    Nodes next to the reflector get the time of a plane wave that obeys Snell's law.
    """
    assert lattice.reflector is not None
    tilt = lattice.slopes(lattice.reflector + lattice.ground)
    length = jnp.sqrt(1 + tilt[0] ** 2 + tilt[1] ** 2)
    normal = -tilt[0] / length, -tilt[1] / length, 1 / length
    incident = slowness_vectors(lattice, down)
    across = greater(sum(p * n for p, n in zip(incident, normal, strict=True)), 0)  # pyright: ignore[reportArgumentType]
    height = (lattice.reflector - lattice.levels[:, None, None]) / length
    closed = jnp.asarray(~lattice.passable, float)
    beside = sum(side for axis in range(3) for side in _neighbours(closed, axis, 0.0)) > 0
    start = jnp.where(beside, down + 2 * greater(height, 0) * across, NEVER)
    up = _propagate(lattice, start, [jnp.zeros(())] * 3)
    seeded = beside & (up >= 0.999 * start)
    x, y, z = (
        jnp.where(seeded & lattice.passable, p - 2 * across * n, later)
        for p, n, later in zip(incident, normal, slowness_vectors(lattice, up), strict=True)
    )
    return up, (x, y, z)


def slowness_vectors(lattice: Lattice, time: Field) -> Vectors:
    """Compute the gradient of `time` in x, y and z, by upwind differences."""

    def upwind(axis: int, back: Array, ahead: Array) -> Field:
        before, after = _neighbours(time, axis, NEVER)
        rising, falling = (time - before) / back, (time - after) / ahead
        slope = jnp.where(before <= after, greater(rising, 0), -greater(falling, 0))
        return jnp.where(time < NEVER / 2, slope, 0)

    (dx, dy), (slope_x, slope_y) = lattice.step, lattice.slopes(lattice.ground)
    down = upwind(0, *lattice.gaps)
    return upwind(2, dx, dx) - slope_x * down, upwind(1, dy, dy) - slope_y * down, down


def _neighbours(field: Field, axis: int, beyond: float) -> tuple[Field, Field]:
    """Return the values at the previous and the next node along `axis`; `beyond` past the ends."""

    def shifted(by: int) -> Field:
        widths = [(by * (a == axis), -by * (a == axis), 0) for a in range(3)]
        return lax.pad(field, field.dtype.type(beyond), widths)

    return shifted(1), shifted(-1)


def _propagate(lattice: Lattice, start: Field, biases: list[Array]) -> Field:
    """Lower the times in `start` until they solve the eikonal equation."""
    nz, ny, nx = shape = start.shape
    is_3d = ny > 1
    row = nx + 1
    plane = row * (ny + is_3d)

    # The nodes lie in one flat float32 array, so that the update is a plain vector loop. An extra
    # node that no wave enters ends each row and each plane, so that nothing wraps around.
    def flat(field: Array, beyond: float) -> Float[Array, " node"]:
        field = jnp.broadcast_to(field, shape).astype(jnp.float32)
        return jnp.pad(field, ((0, 0), (0, int(is_3d)), (0, 1)), constant_values=beyond).ravel()

    slowness = flat(lattice.slowness * lattice.passable, 0)
    above, below = (flat(gap, 1) for gap in lattice.gaps)
    slopes, steps = lattice.slopes(lattice.ground), lattice.step.astype(jnp.float32)
    sides = [
        (stride, steps[axis], flat(slopes[axis] * steps[axis], 0), flat(biases[axis], 0))
        for axis, stride in enumerate((1, row)[: 1 + is_3d])
    ]
    bias = flat(biases[2], 0)

    def update(_: Array, times: Array) -> Array:
        def shifted(by: int) -> Array:
            return times[plane + by : plane + by + nz * plane]

        def edge(stride: int, run: Array, back: Array, ahead: Array, bias: Array) -> _Edge:
            before, after = shifted(-stride), shifted(stride)
            return _Edge(lesser(before, after) - bias, run, jnp.where(before < after, -back, ahead))

        across = [edge(stride, run, rise, rise, bias) for stride, run, rise, bias in sides]
        time = _earliest(slowness, edge(plane, jnp.float32(0), above, below, bias), across)
        time = jnp.where(slowness > 0, lesser(time, shifted(0)), NEVER)
        return lax.dynamic_update_slice(times, time, (plane,))

    def some_updates(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        times = lax.fori_loop(0, _BETWEEN_CHECKS, update, state[0])
        return times, jnp.any(times < 0.995 * state[0]), state[2] + _BETWEEN_CHECKS

    first = flat(jnp.where(lattice.passable, start, NEVER), NEVER)
    state = jnp.pad(first, plane, constant_values=NEVER), jnp.bool_(True), jnp.int32(0)
    time = lax.while_loop(lambda s: s[1] & (s[2] < 4 * sum(shape)), some_updates, state)[0]
    return time[plane:-plane].reshape(nz, -1, row)[:, :ny, :nx].astype(start.dtype)


class _Edge(NamedTuple):
    """The edge from a node to its earlier neighbour along one axis, and that neighbour's time."""

    time: Array
    run: Array
    drop: Array

    @property
    def square(self) -> Array:
        return self.run**2 + self.drop**2


def _earliest(slowness: Array, vertical: _Edge, across: list[_Edge]) -> Array:
    """Return the earliest arrival along one edge, in the plane of two, or from between three."""
    edges = [vertical, *across]
    times = [edge.time + slowness * jnp.sqrt(edge.square) for edge in edges]
    times += [_between_two(slowness, a, b) for i, a in enumerate(edges) for b in edges[:i]]
    if len(across) == 2:
        times.append(_between_three(slowness, vertical, across))
    return jax.tree.reduce(lesser, times)


def _between_two(slowness: Array, a: _Edge, b: _Edge) -> Array:
    aa, bb, ab, lag = a.square, b.square, a.drop * b.drop, b.time - a.time
    apart, area = aa + bb - 2 * ab, aa * bb - ab**2
    radicand = area * (slowness**2 * apart - lag**2)
    root = jnp.sqrt(greater(radicand, 0))
    causal = (root > 0) & (root * (bb - ab) + lag * area >= 0) & (root * (aa - ab) >= lag * area)
    return jnp.where(causal, a.time + (lag * (aa - ab) + root) / apart, NEVER)


def _between_three(slowness: Array, vertical: _Edge, across: list[_Edge]) -> Array:
    # The slowness towards each other neighbour is linear in the time after the vertical one.
    down = 1 / vertical.drop
    (ra, a, da), (rb, b, db) = (
        (r := 1 / edge.run, (edge.time - vertical.time) * r, (edge.drop * down - 1) * r)
        for edge in across
    )
    square, cross = da**2 + db**2 + down**2, a * da + b * db
    radicand = square * slowness**2 - (a * db - b * da) ** 2 - (a**2 + b**2) * down**2
    after = (jnp.sqrt(greater(radicand, 0)) - cross) / square
    first, second = -(a + after * da) * ra, -(b + after * db) * rb
    third = (after * down - first * across[0].drop - second * across[1].drop) * down
    causal = (radicand > 0) & (first >= 0) & (second >= 0) & (third >= 0)
    return jnp.where(causal, vertical.time + after, NEVER)
