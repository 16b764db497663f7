"""The earliest arrivals of one route, from one source at one array of receivers.

The graph finds each arrival roughly, and bending makes it a path of least time. A fan looks for
rays as early as those, and a ray that is found replaces the path, since it is exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.kernel import choose, each
from jaxtomo.layered.bend import Bent, bend, derivatives
from jaxtomo.layered.fan import Bracket, aim, sweep
from jaxtomo.layered.graph import Graph
from jaxtomo.layered.intersect import Line
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.row import Entries, Row, pack
from jaxtomo.layered.search import backtrack, flood, track_size
from jaxtomo.layered.segment import Index, Scalar
from jaxtomo.layered.trace import LINE, Shot


class Gather(NamedTuple):
    shot: Shot
    """Its line is all zeros where the receivers lie neither on a curve nor in a row."""
    receivers: Float[Array, "anchor 2"]
    used: Index
    """How many of the receivers are not padding."""
    window: Int[Array, " 2"]
    """The first and last column of the graph that a path may visit."""


class Accuracy(NamedTuple):
    cell: Scalar
    """The width of a typical cell."""
    miss: Scalar
    """By how much a ray may miss its receiver, as a share of a cell."""
    gain: Scalar
    """Bending stops when a step would gain less than this share of the time."""
    segments: Index
    """Of a finely bent path."""


class Arrivals(NamedTuple):
    time: Float[Array, "*anchor"]
    arriving: Float[Array, "*anchor 2"]
    """The slowness vector at the receiver."""
    is_ray: Bool[Array, "*anchor"]
    entries: Entries
    path: Float[Array, "*anchor 2 vertex"] | None = None


def solve_gather(
    shared: tuple[Medium, Graph, Accuracy], gather: Gather, *, capacity: int, room: int
) -> Arrivals:
    """Times and derivatives at the receivers, and the bent paths that lie near them.

    A path has `capacity` derivatives at most, and all together have `room`.
    """
    medium, graph, accuracy = shared
    shot = gather.shot
    fields = flood(graph, shot, gather.window)
    used = jnp.arange(len(gather.receivers)) < gather.used

    def bend_again(fine: Bool[Array, ""], receiver: Float[Array, " 2"], old: Bent) -> Bent:
        track, found = lax.cond(
            fine,
            lambda: (old.track(track_size(graph, shot)), old.time < jnp.inf),
            lambda: backtrack(graph, fields, shot, (receiver[0], receiver[1])),
        )
        segments = jnp.where(fine, accuracy.segments, accuracy.segments // 3)
        gain = jnp.where(fine, accuracy.gain, 10 * accuracy.gain)
        bent = bend(medium, shot, track, segments, graph.spacing, gain)
        return bent._replace(valid=bent.valid & found, time=jnp.where(found, bent.time, jnp.inf))

    # Both rounds are one loop, since compiling the bending twice would take as long as running it.
    def one_round(
        number: Index, state: tuple[Bent, Arrivals, Array]
    ) -> tuple[Bent, Arrivals, Array]:
        bent, rays, pending = state
        bent = _update(partial(bend_again, number > 0), gather.receivers, bent, pending)
        rays = lax.cond(
            number > 0, lambda: rays, lambda: _shoot(medium, accuracy, gather, bent, rays)
        )
        # A ray that beats the coarse path by about that path's excess is its limit.
        beaten = bent.time * (1 + 5 * accuracy.gain) - bent.excess / 2
        return bent, rays, pending & (bent.time < jnp.inf) & ~(rays.is_ray & (rays.time <= beaten))

    count = len(used)
    start = _stack(Bent.blank(shot), count), _stack(_no_arrival(capacity), count), used
    bent, rays, _ = lax.fori_loop(0, 2, one_round, start)

    def replace(bent: Bent, _: Arrivals) -> Arrivals:
        entries = derivatives(medium, shot.legs, bent, capacity).finish()
        return Arrivals(bent.time, bent.arriving, jnp.array(False), entries)

    # A path that merely touches its deepest layer gives way to a ray that turns there.
    ray_wins = rays.is_ray & (bent.collapsed | (rays.time <= bent.time * (1 + 1e-5)))
    found = _update(replace, bent, rays, bent.valid & ~ray_wins)
    entries, fits = pack(found.entries, room)
    time = jnp.where(fits & (found.is_ray | bent.valid), found.time, jnp.inf)
    path = jnp.stack([bent.path.x, bent.path.z], axis=1).astype(jnp.float32)
    return found._replace(time=time, entries=entries, path=path)


def _shoot(
    medium: Medium, accuracy: Accuracy, gather: Gather, bent: Bent, blank: Arrivals
) -> Arrivals:
    """The earliest ray to each receiver, where one is found that may rival the bent path."""
    shot = gather.shot
    used = jnp.arange(len(gather.receivers)) < gather.used
    has_rays = jnp.all(shot.legs.floor != shot.legs.layer)
    in_array = (shot.target != LINE) | (shot.line.nx != 0) | (shot.line.nz != 0)
    sound = bent.valid & ~bent.collapsed
    deadline = jnp.where(
        used & has_rays & in_array, jnp.where(sound, bent.time * 1.001, jnp.inf), -1
    )
    capacity = blank.entries.columns.shape[1]
    x, z = gather.receivers.T
    brackets = sweep(medium, shot, x, z, deadline, 2 * accuracy.cell, capacity)

    def shoot_one(anchor: tuple[Array, Array, Array, Scalar, Bracket], _: Arrivals) -> Arrivals:
        (x, z), leaving, arriving, bent_time, bracket = anchor
        fanned = bracket.time < jnp.inf
        angle, zero = jnp.arctan2(*leaving), jnp.zeros(())
        bracket = choose(fanned, bracket, Bracket(angle, zero, angle, zero, bracket.time))
        slowness = jnp.sqrt(jnp.sum(arriving**2) + 1e-30)
        nx, nz = arriving / slowness
        line = choose(fanned | (shot.target != LINE), shot.line, Line(nx, nz, nx * x + nz * z))
        scale = jnp.minimum(accuracy.cell, bent_time / slowness)
        arrival, miss = aim(
            medium, shot._replace(line=line), (x, z), bracket, accuracy.miss * scale, capacity
        )
        ray, row = arrival.ray, arrival.row
        assert row is not None
        # In the narrow shadow of a kink, the nearest ray and a short detour may still be best.
        near = miss <= 0.25 * scale
        detour = jnp.where(near & (miss > accuracy.miss * scale), 2 * slowness * miss**2 / scale, 0)
        return Arrivals(
            arrival.time + ray.px * (x - ray.x) + ray.pz * (z - ray.z) + detour,
            jnp.array([ray.px, ray.pz]),
            near,
            row.finish(),
        )

    # Where a fan along a curve has found nothing, there is most likely no ray.
    persists = (shot.target == LINE) | (accuracy.miss < 1e-3)
    wanted = has_rays & (bent.time > 0) & ((brackets.time < jnp.inf) | sound & persists)
    return _update(
        shoot_one,
        (gather.receivers, bent.leaving, bent.arriving, bent.time, brackets),
        blank,
        wanted,
    )


def _no_arrival(capacity: int) -> Arrivals:
    return Arrivals(jnp.zeros(()), jnp.zeros(2), jnp.array(False), Row.empty(capacity).finish())


def _stack(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)


def _update(
    function: Callable[[Any, Any], Any], items: PyTree, old: PyTree, wanted: Bool[Array, " anchor"]
) -> Any:
    """`function(item, old)` where it is wanted, and `old` elsewhere."""
    return each(
        lambda row: lax.cond(row[0], function, lambda _, old: old, *row[1:]), (wanted, items, old)
    )
