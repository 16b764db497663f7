"""Tracing the ray of every pick.

Bending finds the nearest minimum, which need not be the first arrival. So each ray is bent from two
starts, the paper's own and the path down the eikonal field, and the earlier is kept.

By reciprocity, the end that a gather shares is treated as the source, even if it is a receiver.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.grid.forward import guess, path
from jaxtomo.grid.forward.bend import bend
from jaxtomo.grid.forward.eikonal import Lattice, from_reflector, from_source, slowness_vectors
from jaxtomo.grid.forward.guess import Flow, Line, Node, descend, layered_ray, to_nodes
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.path import SAMPLES, Controls, polylines
from jaxtomo.grid.forward.stencil import interpolate
from jaxtomo.grid.forward.survey import Bundle, Survey
from jaxtomo.runtime.blocks import RAY_BYTES, map_blocks, map_items
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.primitives import choose, get
from jaxtomo.runtime.sharding import all_gather, map_sharded

Legs = list[Line]

_FIELD_BYTES = 200
"""About how much memory a gather's eikonal fields take for each node of the lattice."""


class Rays(NamedTuple):
    """The rays of one bundle. Each runs towards the end that its gather has in common."""

    medium: Medium
    controls: Float[Array, "ray 3 control"]
    reached: Bool[Array, " ray"]


def trace(survey: Survey, medium: Medium, bundle: Bundle) -> Rays:
    medium = medium if bundle.reflected else medium._replace(reflector=None)
    lattice = Lattice.of(medium, survey.levels, survey.columns)
    sources, ends = survey.ends[bundle.common_end], survey.ends[1 - bundle.common_end]
    controls = map_sharded(
        partial(_gather, bundle.segments),
        (medium, lattice, (survey.tolerances, survey.trials)),
        (sources[bundle.members[:, 0]], ends[bundle.members], bundle.members >= 0),
        bundle.members.shape[1] + _FIELD_BYTES * lattice.slowness.size / RAY_BYTES,
    )
    controls = all_gather(controls).reshape(-1, *controls.shape[2:])[bundle.slots]
    reached = bundle.picks >= 0
    if medium.reflector is not None:
        x, y, z = jnp.moveaxis(survey.ends[:, bundle.picks], -1, 0)
        reached &= jnp.all(z <= medium.reflector(x, y) + 1e-6, axis=0)
    return Rays(medium, controls, reached)


def _gather(segments: int, shared: tuple, gather: tuple) -> Float[Array, "member 3 control"]:
    """Trace the rays of one gather, which share one eikonal field."""
    (medium, lattice, effort), (source, ends, used) = shared, gather

    def rays() -> Array:
        prepare = _first if medium.reflector is None else _reflected
        starts_for = prepare(lattice, to_nodes(medium, lattice, source))

        def ray(end: Array) -> Controls:
            starts = starts_for(to_nodes(medium, lattice, end))
            return _earliest(medium, lattice, starts, (end, source), segments, effort)

        none = jnp.zeros((3, segments + 1))
        return map_blocks(
            lambda one: branch(one[1], partial(ray, one[0]), lambda: none), (ends, used)
        )

    return branch(used[0], rays, lambda: jnp.zeros((len(ends), 3, segments + 1)))


def _first(lattice: Lattice, source: Node) -> Callable[[Node], list[Legs]]:
    """Return a function that gives the two starting paths of a first arrival."""
    flow = Flow.of(lattice, slowness_vectors(lattice, from_source(lattice, source)))
    return lambda end: [[layered_ray(lattice, end, source)], [descend(lattice, flow, end, source)]]


def _reflected(lattice: Lattice, source: Node) -> Callable[[Node], list[Legs]]:
    """Return a function that gives the two starting paths of a reflection."""
    assert lattice.reflector is not None
    time, reflector = from_source(lattice, source), guess.level_at(lattice, lattice.reflector)
    down = Flow.of(lattice, slowness_vectors(lattice, time))
    up = Flow.of(lattice, from_reflector(lattice, time)[1])

    def starts_for(end: Node) -> list[Legs]:
        _, j, i = (end + source) / 2
        middle, share = jnp.stack([interpolate(reflector, (j, i)), j, i]), jnp.linspace(0, 1, 12)
        straight = [a + share[:, None] * (b - a) for a, b in ((end, middle), (middle, source))]
        rising = descend(lattice, up, end, source, reflector)
        return [straight, [rising, descend(lattice, down, rising[-1], source)]]

    return starts_for


def _earliest(
    medium: Medium, lattice: Lattice, starts: list[Legs], ends: tuple, segments: int, effort: tuple
) -> Controls:
    """Bend each of two `starts` roughly; then give the better new knots, and bend it fully."""
    size = max(SAMPLES * segments // 2 + 2, *(len(line) for legs in starts for line in legs))

    def lengthened(lines: Array) -> Array:
        return jnp.pad(lines, ((0, 0), (0, size - lines.shape[1]), (0, 0)), mode="edge")

    lines = jnp.stack([lengthened(jnp.stack(legs)) for legs in starts])

    def one_round(number: Array, best: tuple[Array, Controls]) -> tuple[Array, Controls]:
        legs = branch(
            number >= len(starts),
            lambda: lengthened(to_nodes(medium, lattice, polylines(medium, best[1]))),
            lambda: get(lines, number),
        )
        controls = _controls(medium, lattice, legs, ends, segments)
        found = bend(medium, controls, *(get(values, number) for values in effort))
        return choose(found[0] < best[0], found, best)

    none = jnp.full((), jnp.inf), jnp.zeros((3, segments + 1))
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(starts) + 1), one_round, none)[1]


def _controls(
    medium: Medium, lattice: Lattice, legs: Array, ends: tuple, segments: int
) -> Controls:
    parts = map_items(lambda line: guess.knots(medium, lattice, line, segments // len(legs)), legs)
    points = jnp.concatenate([parts[0], *(part[:, 1:] for part in parts[1:])], axis=1)
    share = jnp.linspace(0, 1, segments + 1)
    # The path on the lattice misses the true ends slightly, so it is shifted linearly to meet them.
    misses = (ends[0] - points[:, 0])[:, None], (ends[1] - points[:, -1])[:, None]
    points += misses[0] * (1 - share) + misses[1] * share
    points = path.sharpened(medium, materialise(points), 1 / 6)
    return path.with_bounce_on_reflector(medium, points)
