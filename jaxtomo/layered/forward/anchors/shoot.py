"""Replacing a gather's bent paths by rays, which are exact.

A ray is aimed along each path that nothing holds. Where no path follows its route, as for a
multiple that is not of least time, a fan looks for one. A rough survey does only the latter.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.forward.anchors.collect import collect, row_reader, starts
from jaxtomo.layered.forward.anchors.gather import Accuracy, Arrivals, Gather
from jaxtomo.layered.shooting.fan import Bracket, aim, fan_rays, sweep
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import FAR, Index, Scalar
from jaxtomo.layered.shooting.trace import LINE, Shot
from jaxtomo.runtime.blocks import map_by_cost
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.primitives import choose

_MOST_SPREADING = 150
"""Rays that spread so many times as fast as straight ones are found only by chance.

A time that is to be smooth stays with its bent path, since it would jump where a ray is found.
"""
_AS_EARLY = 1.001
"""A time that is interpolated in a fan may be late by this factor."""

Marks = Bool[Array, "*anchor"]


def shoot_gathers(
    shared: tuple[Medium, Accuracy],
    known: tuple[Gather, Arrivals, Marks],
    *,
    capacity: int,
    fans: bool,
) -> Arrivals:
    """Replace the marked paths by rays that arrive as early. First arrivals need no `fans`."""
    gathers, bent, wanted = known
    entries, bent = bent.entries, bent._replace(entries=None)
    assert entries is not None
    counts, wanted = entries.filled, wanted & (gathers.leg_counts > 0) & (bent.time > 0)
    brackets = Bracket._make(jnp.full_like(bent.time, one) for one in (0, 0, 0, 0, jnp.inf))
    if fans:
        # A fan also finds the rare branch that the graph misses, but makes times less smooth.
        lost = wanted & (~bent.on_route | ~(shared[1].rough | shared[1].smooth))
        latest = jnp.where(lost, jnp.where(bent.on_route, bent.time * _AS_EARLY, jnp.inf), -1)
        fan, rays = partial(_bracket, *shared, capacity), fan_rays(counts.shape[1])
        brackets = map_by_cost(
            fan, (gathers, latest), gathers.work(None, lost).cost.sum(axis=1), rays
        )
    aims = (brackets.time < jnp.inf) | wanted & bent.unheld & ~shared[1].rough
    work = gathers.work((bent, brackets, aims, starts(counts), counts), aims)
    shooter = partial(_shoot_anchor, *shared, row_reader(entries, capacity), capacity)
    empty = Arrivals.empty(counts.shape[1])
    arrivals, entries, fits = collect(shooter, work, empty, capacity, entries.values.size)
    return arrivals.with_rows(entries, fits & ~jnp.isnan(bent.time))


def _bracket(
    medium: Medium, accuracy: Accuracy, capacity: int, known: tuple[Gather, Array]
) -> Bracket:
    """Sweep a gather's fan, and bracket the rays that arrive before each anchor's latest time."""
    (gather, latest), shot = known, known[0].shot
    in_array = (shot.target != LINE) | (shot.line.nx != 0) | (shot.line.nz != 0)
    wanted = shot.legs.have_rays & in_array & (gather.leg_counts == shot.leg_count)
    (x, z), latest = gather.receivers.T, jnp.where(wanted, latest, -1)
    return sweep(medium, shot, x, z, latest, accuracy.fan, capacity)


def _shoot_anchor(
    medium: Medium,
    accuracy: Accuracy,
    read: Callable[[Index, Index], Entries],
    capacity: int,
    shot: Shot,
    anchor: tuple,
) -> tuple[Arrivals, Entries]:
    """Return one anchor's arrival and row: those of a ray if it wins, or else of its bent path."""
    receiver, (path, bracket, aims, *place) = anchor
    row = read(*place)

    def attempt() -> tuple[Arrivals, Entries]:
        ray, own = _shoot(medium, accuracy, shot, receiver, path, bracket, capacity, aims)
        # A path that merely touches its deepest layer gives way to a ray that turns there.
        wins = ray.time < jnp.where(
            path.on_route, path.time * (1 + accuracy.effort.tolerance), jnp.inf
        )
        return choose(wins, (ray, own), (path, row))

    return branch(aims, attempt, lambda: (path, row))


def _shoot(
    medium: Medium,
    accuracy: Accuracy,
    shot: Shot,
    receiver: Float[Array, " 2"],
    bent: Arrivals,
    bracket: Bracket,
    capacity: int,
    wanted: Bool[Array, ""],
) -> tuple[Arrivals, Entries]:
    """Aim within `bracket`, or else along the `bent` path."""
    (x, z), bracketed = receiver, bracket.time < jnp.inf
    angle, zero = jnp.arctan2(*bent.leaving), jnp.zeros(())
    bracket = choose(bracketed, bracket, Bracket(angle, zero, angle, zero, zero + jnp.inf))
    arriving = jnp.sqrt(jnp.sum(bent.arriving**2) + 1e-30)
    nx, nz = bent.arriving / arriving
    line = choose(bracketed | (shot.target != LINE), shot.line, Line(nx, nz, nx * x + nz * z))
    scale = jnp.minimum(accuracy.cell, bent.time / arriving)
    shot = shot._replace(line=line)
    ray, row, _ = ray_to(medium, accuracy, shot, receiver, bracket, scale, capacity, wanted)
    return ray._replace(time=jnp.where(ray.is_ray, ray.time, jnp.inf)), row


def ray_to(
    medium: Medium,
    accuracy: Accuracy,
    shot: Shot,
    receiver: Float[Array, " 2"],
    bracket: Bracket,
    scale: Scalar,
    capacity: int,
    wanted: Bool[Array, ""],
) -> tuple[Arrivals, Entries, Scalar]:
    """Aim a ray at `receiver`, and extend its time across what it misses by; return that too.

    `scale` is the length, at most a cell, with which the miss is compared. The result is void
    unless it is `wanted`, which keeps the other anchors of a block out of the queue for lanes.
    """
    (x, z), tolerance = receiver, accuracy.miss * scale
    length = jnp.maximum(jnp.hypot(x - shot.x, z - shot.z), accuracy.cell)
    limits = tolerance, jnp.where(accuracy.smooth, _MOST_SPREADING * length, FAR)
    arrival, miss = aim(medium, shot, (x, z), bracket, limits, capacity, wanted)
    ray, row = arrival.ray, arrival.row
    assert row is not None
    hit = miss <= jnp.maximum(tolerance, 1e-6 * scale)
    time = arrival.time + ray.px * (x - ray.x) + ray.pz * (z - ray.z)
    ends = jnp.array(arrival.leaving), jnp.array([ray.px, ray.pz])
    flags = hit, hit, hit, jnp.array(True)
    return Arrivals(time, *ends, *flags), row.finish(), miss
