"""The earliest arrivals of one route, from one source at one array of receivers.

The graph finds each arrival roughly, and bending makes it a path of least time. A fan looks for
rays as early as those, and a ray that is found replaces the path, since it is exact. While an
inversion is still searching, the bent paths will do.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.kernel import choose, get
from jaxtomo.layered.bend import MOST_SEGMENTS, Bent, bend, derivatives
from jaxtomo.layered.fan import Bracket, aim, sweep
from jaxtomo.layered.graph import Graph
from jaxtomo.layered.intersect import Line
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.row import Entries, Row, collect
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
    rough: Bool[Array, ""]
    """Whether to spare the searches that seldom find anything."""
    excess: Scalar
    """If not zero, a bent path less its excess will do in place of a ray. It is bent finely if
    that excess is more than this share of its time."""


class Arrivals(NamedTuple):
    time: Float[Array, "*anchor"]
    leaving: Float[Array, "*anchor 2"]
    arriving: Float[Array, "*anchor 2"]
    """The slowness vector at the source, and at the receiver."""
    is_ray: Bool[Array, "*anchor"]
    entries: Entries | None
    path: Float[Array, "*anchor 2 vertex"] | None = None


def solve_gather(
    shared: tuple[Medium, Graph, Accuracy], gather: Gather, *, capacity: int, room: int
) -> Arrivals:
    """Times and derivatives at the receivers, and the bent paths that lie near them.

    A path has `capacity` derivatives at most, and all together have `room`.
    """
    medium, graph, accuracy = shared
    shot, size = gather.shot, len(gather.receivers)
    fields = flood(graph, shot, gather.window, accuracy.rough)
    has_rays = jnp.all(shot.legs.floor != shot.legs.layer)
    # Where a fan along a curve has found nothing, there is most likely no ray.
    persists = (shot.target == LINE) | ~accuracy.rough

    def bend_more(fine: Bool[Array, ""], receiver: Float[Array, " 2"], old: Bent) -> Bent:
        track, found = lax.cond(
            fine,
            lambda: (old.track(track_size(graph, shot)), old.time < jnp.inf),
            lambda: backtrack(graph, fields, shot, (receiver[0], receiver[1])),
        )
        segments = jnp.where(fine, jnp.int32(MOST_SEGMENTS), MOST_SEGMENTS // 3)
        gain = jnp.where(fine, accuracy.gain, 10 * accuracy.gain)
        bent = bend(medium, shot, track, segments, graph.spacing, gain)
        return bent._replace(valid=bent.valid & found, time=jnp.where(found, bent.time, jnp.inf))

    def settle(last: Bool[Array, ""], known: tuple[Bent, Bracket], index: Index) -> tuple:
        """In the first round, bend a coarse path. In the `last`, find the arrival."""
        (bent, bracket), receiver = jax.tree.map(lambda a: get(a, index), (known, gather.receivers))
        hope = (bracket.time < jnp.inf) | bent.valid & ~bent.collapsed & persists
        ray = lax.cond(
            last & has_rays & hope & ~_will_do(accuracy, bent) & (bent.time > 0),
            lambda: _shoot(medium, accuracy, shot, receiver, bent, bracket, capacity),
            lambda: _no_arrival(capacity),
        )
        # A ray that beats the coarse path by about that path's excess is its limit.
        beaten = bent.time * (1 + 5 * accuracy.gain) - bent.excess / 2
        done = ray.is_ray & (ray.time <= beaten) | (bent.time == jnp.inf)
        done |= _will_do(accuracy, bent) & (bent.excess < accuracy.excess * bent.time)
        bent = lax.cond(~last | ~done, lambda: bend_more(last, receiver, bent), lambda: bent)

        def by_bending() -> Arrivals:
            entries = derivatives(medium, shot.legs, bent, capacity).finish()
            time = bent.time - jnp.where(_will_do(accuracy, bent), bent.excess, 0)
            return Arrivals(time, bent.leaving, bent.arriving, jnp.array(False), entries)

        # A path that merely touches its deepest layer gives way to a ray that turns there.
        ray_wins = ray.is_ray & (bent.collapsed | (ray.time <= bent.time * (1 + 1e-5)))
        found = lax.cond(last & bent.valid & ~ray_wins, by_bending, lambda: ray)
        time = jnp.where(found.is_ray | bent.valid, found.time, jnp.inf)
        return (bent, found._replace(time=time, entries=None)), found.entries

    # Both rounds are one loop, since compiling the bending twice would take as long as running it.
    def one_round(number: Index, state: tuple[Bent, Bracket, Arrivals]) -> tuple:
        one = partial(settle, number > 0, state[:2])
        (bent, found), entries, fits = collect(one, gather.used, blank, room)
        bracket = lax.cond(
            number > 0, lambda: state[1], lambda: _fan(medium, accuracy, gather, bent, capacity)
        )
        time = jnp.where(fits, found.time, jnp.inf)
        return bent, bracket, found._replace(time=time, entries=entries)

    blank = _stack((Bent.blank(shot), _no_arrival(capacity)._replace(entries=None)), size)
    entries = Entries(jnp.zeros(room, jnp.int32), jnp.zeros(room), jnp.zeros(size, jnp.int32))
    start = blank[0], Bracket(*[jnp.zeros(size)] * 5), blank[1]._replace(entries=entries)
    rounds = jnp.where(gather.used > 0, jnp.int32(2), 0)
    bent, _, found = lax.fori_loop(jnp.int32(0), rounds, one_round, start)
    return found._replace(path=jnp.stack([bent.path.x, bent.path.z], axis=1).astype(jnp.float32))


def _will_do(accuracy: Accuracy, bent: Bent) -> Bool[Array, "*anchor"]:
    return bent.valid & ~bent.collapsed & (accuracy.excess > 0)


def _fan(medium: Medium, accuracy: Accuracy, gather: Gather, bent: Bent, limit: int) -> Bracket:
    """Bracket the earliest ray to each receiver, where one may rival the bent path."""
    shot, (x, z) = gather.shot, gather.receivers.T
    has_rays = jnp.all(shot.legs.floor != shot.legs.layer)
    in_array = (shot.target != LINE) | (shot.line.nx != 0) | (shot.line.nz != 0)
    wanted = (np.arange(len(x)) < gather.used) & has_rays & in_array & ~_will_do(accuracy, bent)
    latest = jnp.where(bent.valid & ~bent.collapsed, bent.time * 1.001, jnp.inf)
    return sweep(medium, shot, x, z, jnp.where(wanted, latest, -1), 2 * accuracy.cell, limit)


def _shoot(
    medium: Medium,
    accuracy: Accuracy,
    shot: Shot,
    receiver: Float[Array, " 2"],
    bent: Bent,
    bracket: Bracket,
    capacity: int,
) -> Arrivals:
    """Aim within `bracket`, or else from the start of the `bent` path."""
    (x, z), fanned = receiver, bracket.time < jnp.inf
    angle, zero = jnp.arctan2(*bent.leaving), jnp.zeros(())
    bracket = choose(fanned, bracket, Bracket(angle, zero, angle, zero, bracket.time))
    arriving = jnp.sqrt(jnp.sum(bent.arriving**2) + 1e-30)
    nx, nz = bent.arriving / arriving
    line = choose(fanned | (shot.target != LINE), shot.line, Line(nx, nz, nx * x + nz * z))
    scale = jnp.minimum(accuracy.cell, bent.time / arriving)
    arrival, miss = aim(
        medium, shot._replace(line=line), (x, z), bracket, accuracy.miss * scale, capacity
    )
    ray, row = arrival.ray, arrival.row
    assert row is not None
    # In the narrow shadow of a kink, the nearest ray and a short detour may still be best.
    near, slowness = miss <= 0.25 * scale, jnp.sqrt(ray.px**2 + ray.pz**2)
    detour = jnp.where(near & (miss > accuracy.miss * scale), 2 * slowness * miss**2 / scale, 0)
    return Arrivals(
        arrival.time + ray.px * (x - ray.x) + ray.pz * (z - ray.z) + detour,
        jnp.array(arrival.leaving),
        jnp.array([ray.px, ray.pz]),
        near,
        row.finish(),
    )


def _no_arrival(capacity: int) -> Arrivals:
    zeros = jnp.zeros(2)
    return Arrivals(jnp.zeros(()), zeros, zeros, jnp.array(False), Row.empty(capacity).finish())


def _stack(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)
