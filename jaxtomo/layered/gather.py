"""The earliest arrivals of one route, from one source at one array of receivers.

The graph finds each arrival roughly, and bending makes it a path of least time. A fan looks for
rays as early as those, and a ray that is found replaces the path, since it is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.kernel import choose, each, get
from jaxtomo.layered.bend import Bent, bend, derivatives
from jaxtomo.layered.fan import Bracket, aim, sweep
from jaxtomo.layered.graph import Graph
from jaxtomo.layered.intersect import Line
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.row import Row
from jaxtomo.layered.search import backtrack, flood
from jaxtomo.layered.segment import Index, Scalar
from jaxtomo.layered.trace import LINE, Shot


class Gather(NamedTuple):
    shot: Shot
    """Its line is all zeros where the receivers lie neither on a curve nor in a row."""
    receivers: Float[Array, "anchor 2"]
    count: Index
    window: Int[Array, " 2"]
    """The first and last column of the graph that a path may visit."""


class Accuracy(NamedTuple):
    cell: Scalar
    """The width of a typical cell."""
    miss: Scalar
    """By how much a ray may miss its receiver, as a share of a cell."""
    gain: Scalar
    """Bending stops when a step would gain less than this share of the time."""


class Arrivals(NamedTuple):
    time: Float[Array, "*anchor"]
    leaving: Float[Array, "*anchor 2"]
    arriving: Float[Array, "*anchor 2"]
    """The slowness vector at the source, and at the receiver."""
    is_ray: Bool[Array, "*anchor"]
    columns: Int[Array, "*anchor entry"]
    values: Float[Array, "*anchor entry"]
    counts: Int[Array, "*anchor"]
    path: Float[Array, "*anchor vertex 2"] | None


def solve_gather(
    shared: tuple[Medium, Graph, Accuracy], gather: Gather, *, capacity: int, paths: bool
) -> Arrivals:
    """Times and derivatives at the receivers, with `capacity` entries for each; or bent paths."""
    medium, graph, accuracy = shared
    shot = gather.shot
    fields = flood(graph, shot, gather.window)

    def bend_to(receiver: Float[Array, " 2"]) -> Bent:
        track, found = backtrack(graph, fields, shot, (receiver[0], receiver[1]))
        bent = bend(medium, shot, track, graph.spacing, accuracy.gain)
        return bent._replace(valid=bent.valid & found)

    used = jnp.arange(len(gather.receivers)) < gather.count
    bent = _each_used(bend_to, gather.receivers, used)
    bent_time = jnp.where(bent.valid, bent.timed.time, jnp.inf)

    # A path that merely touches its deepest layer gives way to a ray that turns there.
    latest = jnp.where(bent.collapsed, jnp.inf, bent_time)
    has_rays = jnp.all(shot.legs.floor != shot.legs.layer)
    in_array = (shot.target != LINE) | (shot.line.nx != 0) | (shot.line.nz != 0)
    deadline = jnp.where(used & has_rays & in_array, latest * 1.001, -1)
    brackets = sweep(medium, shot, *gather.receivers.T, deadline, accuracy.cell, capacity)

    def finish(anchor: tuple[Float[Array, " 2"], Bent, Bracket, Scalar]) -> Arrivals:
        (x, z), bent, bracket, latest = anchor
        timed = bent.timed
        leaving, arriving = timed.starting[:, 0], get(timed.ending.T, bent.division.segments - 1)
        fanned = jnp.isfinite(bracket.time)
        angle = jnp.arctan2(*leaving)
        bracket = choose(fanned, bracket, Bracket(angle, 0.0, angle, 0.0, bracket.time))  # pyright: ignore
        normal = arriving * lax.rsqrt(arriving @ arriving + 1e-30)
        across = Line(normal[0], normal[1], normal[0] * x + normal[1] * z)
        aimed = shot._replace(line=choose(fanned | (shot.target != LINE), shot.line, across))
        scale = jnp.minimum(accuracy.cell, jnp.sum(timed.length))
        wanted = has_rays & (scale > 0) & (fanned | bent.valid & ~bent.collapsed)
        arrival, miss = aim(medium, aimed, (x, z), bracket, accuracy.miss * scale, capacity, wanted)
        ray = arrival.ray
        time = arrival.time + ray.px * (x - ray.x) + ray.pz * (z - ray.z)
        is_ray = (miss <= jnp.maximum(accuracy.miss, 1e-4) * scale) & (time <= latest * (1 + 1e-5))

        row = lax.cond(
            is_ray | ~bent.valid,
            lambda: arrival.row,
            lambda: derivatives(medium, shot.legs, bent, capacity),
        )
        columns, values, count = Row.finish(row)
        reached = (is_ray | bent.valid) & (count < capacity)
        return Arrivals(
            jnp.where(reached, jnp.where(is_ray, time, timed.time), jnp.inf),
            jnp.where(is_ray, arrival.leaving, leaving),
            jnp.where(is_ray, jnp.array([ray.px, ray.pz]), arriving),
            is_ray,
            columns,
            jnp.where(reached, values, 0),
            jnp.where(reached, count, 0),
            jnp.stack([timed.path.x, timed.path.z], axis=1) if paths else None,
        )

    return _each_used(finish, (gather.receivers, bent, brackets, latest), used)


def _each_used(function, items, used: Bool[Array, " anchor"]):  # noqa: ANN001, ANN202
    """`each`, with zeros in place of the work for padding."""
    traced = jax.jit(function)
    shapes = traced.eval_shape(jax.tree.map(lambda array: array[0], items))

    def zeros(_):  # noqa: ANN001, ANN202
        return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    return each(lambda pair: lax.cond(pair[1], traced, zeros, pair[0]), (items, used))
