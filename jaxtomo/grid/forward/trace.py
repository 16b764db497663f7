"""The ray of every pick.

Bending finds the nearest minimum, which need not be the first arrival. So each ray is bent from two
starts, the paper's own and the path down the eikonal field, and the earlier is kept.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.grid.forward.bend import bend
from jaxtomo.grid.forward.eikonal import Lattice, from_reflector, from_source, slowness_vectors
from jaxtomo.grid.forward.guess import (
    Flow,
    Line,
    Node,
    descend,
    knots,
    layered_ray,
    level_at,
    to_nodes,
)
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.path import (
    SAMPLES,
    Controls,
    polylines,
    sharpened,
    with_bounce_on_reflector,
)
from jaxtomo.grid.forward.stencil import interpolate
from jaxtomo.grid.forward.survey import Bundle, Survey
from jaxtomo.runtime.fusion import map_items, materialise
from jaxtomo.runtime.primitives import choose, get
from jaxtomo.runtime.sharding import all_gather, map_sharded

Legs = list[Line]


class Rays(NamedTuple):
    """Those of one bundle. Each runs to the end that its gather shares."""

    medium: Medium
    controls: Float[Array, "ray 3 control"]
    reached: Bool[Array, " ray"]


def trace(survey: Survey, medium: Medium, bundle: Bundle) -> Rays:
    medium = medium if bundle.reflected else medium._replace(reflector=None)
    lattice = Lattice.of(medium, survey.levels, survey.columns)
    hubs, tips = survey.ends[bundle.hub], survey.ends[1 - bundle.hub]
    controls = map_sharded(
        partial(_gather, bundle.segments),
        (medium, lattice, (survey.tolerances, survey.trials)),
        (hubs[bundle.members[:, 0]], tips[bundle.members], bundle.members >= 0),
    )
    controls = all_gather(controls).reshape(-1, *controls.shape[2:])[bundle.slots]
    reached = bundle.picks >= 0
    if medium.reflector is not None:
        x, y, z = jnp.moveaxis(survey.ends[:, bundle.picks], -1, 0)
        reached &= jnp.all(z <= medium.reflector(x, y) + 1e-6, axis=0)
    return Rays(medium, controls, reached)


def _gather(segments: int, shared: tuple, gather: tuple) -> Float[Array, "member 3 control"]:
    (medium, lattice, effort), (hub, tips, used) = shared, gather

    def rays() -> Array:
        guess = (_first if medium.reflector is None else _reflected)(
            lattice, to_nodes(medium, lattice, hub)
        )

        def ray(tip: Array) -> Controls:
            starts = guess(to_nodes(medium, lattice, tip))
            return _earliest(medium, lattice, starts, (tip, hub), segments, effort)

        none = jnp.zeros((3, segments + 1))
        return map_items(lambda one: lax.cond(one[1], ray, lambda _: none, one[0]), (tips, used))

    return lax.cond(used[0], rays, lambda: jnp.zeros((len(tips), 3, segments + 1)))


def _first(lattice: Lattice, hub: Node) -> Callable[[Node], list[Legs]]:
    flow = Flow.of(lattice, slowness_vectors(lattice, from_source(lattice, hub)))
    return lambda tip: [[layered_ray(lattice, tip, hub)], [descend(lattice, flow, tip, hub)]]


def _reflected(lattice: Lattice, hub: Node) -> Callable[[Node], list[Legs]]:
    assert lattice.floor is not None
    time, floor = from_source(lattice, hub), level_at(lattice, lattice.floor)
    down = Flow.of(lattice, slowness_vectors(lattice, time))
    up = Flow.of(lattice, from_reflector(lattice, time)[1])

    def guess(tip: Node) -> list[Legs]:
        _, j, i = (tip + hub) / 2
        middle, share = jnp.stack([interpolate(floor, (j, i)), j, i]), jnp.linspace(0, 1, 12)
        straight = [a + share[:, None] * (b - a) for a, b in ((tip, middle), (middle, hub))]
        rising = descend(lattice, up, tip, hub, floor)
        return [straight, [rising, descend(lattice, down, rising[-1], hub)]]

    return guess


def _earliest(
    medium: Medium, lattice: Lattice, starts: list[Legs], ends: tuple, segments: int, effort: tuple
) -> Controls:
    """Bend each of two `starts` roughly; then give the better new knots, and bend it fully."""
    size = max(SAMPLES * segments // 2 + 2, *(len(line) for legs in starts for line in legs))

    def lengthened(lines: Array) -> Array:
        return jnp.pad(lines, ((0, 0), (0, size - lines.shape[1]), (0, 0)), mode="edge")

    lines = jnp.stack([lengthened(jnp.stack(legs)) for legs in starts])

    def one_round(number: Array, best: tuple[Array, Controls]) -> tuple[Array, Controls]:
        legs = lax.cond(
            number < len(starts),
            lambda: get(lines, number),
            lambda: lengthened(to_nodes(medium, lattice, polylines(medium, best[1]))),
        )
        controls = _controls(medium, lattice, legs, ends, segments)
        found = bend(medium, controls, *(get(values, number) for values in effort))
        return choose(found[0] < best[0], found, best)

    none = jnp.full((), jnp.inf), jnp.zeros((3, segments + 1))
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(starts) + 1), one_round, none)[1]


def _controls(
    medium: Medium, lattice: Lattice, legs: Array, ends: tuple, segments: int
) -> Controls:
    parts = map_items(lambda line: knots(medium, lattice, line, segments // len(legs)), legs)
    points = jnp.concatenate([parts[0], *(part[:, 1:] for part in parts[1:])], axis=1)
    share = jnp.linspace(0, 1, segments + 1)
    # What the lattice misses of the ends is spread along the path.
    misses = (ends[0] - points[:, 0])[:, None], (ends[1] - points[:, -1])[:, None]
    points += misses[0] * (1 - share) + misses[1] * share
    return with_bounce_on_reflector(medium, sharpened(medium, materialise(points), 1 / 6))
