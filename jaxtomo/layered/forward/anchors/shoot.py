"""Replacing a gather's bent paths by rays, which are exact, where a ray arrives as early.

While an inversion is still iterating, a bent path that follows its route is accurate enough.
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
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import LINE, Shot
from jaxtomo.runtime.blocks import map_by_cost
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.primitives import choose

_MOST_SPREADING = 20
"""How many times more than a straight ray an isolated ray may spread."""

Marks = Bool[Array, "*anchor"]


def shoot_gathers(
    shared: tuple[Medium, Accuracy], known: tuple[Gather, Arrivals, Array], *, capacity: int
) -> Arrivals:
    """Replace bent paths by rays that arrive as early, wherever `Paths.earliest` is finite."""
    gathers, bent, earliest = known
    assert bent.entries is not None
    _, values, counts = bent.entries
    wanted = jnp.isfinite(earliest) & ~(bent.on_route & shared[1].rough)
    found, cost = (gathers, bent._replace(entries=None), wanted), gathers.work(None, wanted).cost
    fan, rays = partial(_bracket, *shared, capacity), fan_rays(counts.shape[1])
    brackets, aims = map_by_cost(fan, found, cost.sum(axis=1), rays)
    work = gathers.work((found[1], brackets, aims, starts(counts), counts), aims)
    shooter = partial(_shoot_anchor, *shared, row_reader(bent.entries, capacity), capacity)
    empty = Arrivals.empty(counts.shape[1])
    arrivals, entries, fits = collect(shooter, work, empty, capacity, values.size)
    return arrivals.with_rows(entries, fits)


def _bracket(
    medium: Medium, accuracy: Accuracy, capacity: int, known: tuple[Gather, Arrivals, Marks]
) -> tuple[Bracket, Marks]:
    """Sweep a gather's fan. Return the brackets, and the anchors that are worth aiming at."""
    gather, bent, wanted = known
    shot, (x, z) = gather.shot, gather.receivers.T
    wanted &= shot.legs.have_rays
    in_array = (shot.target != LINE) | (shot.line.nx != 0) | (shot.line.nz != 0)
    latest = jnp.where(wanted & in_array, jnp.where(bent.on_route, bent.time * 1.001, jnp.inf), -1)
    brackets = sweep(medium, shot, x, z, latest, accuracy.fan, capacity)
    # Where a fan along a curve has found nothing, there is most likely no ray.
    keeps_trying = (shot.target == LINE) | ~accuracy.rough
    promising = (brackets.time < jnp.inf) | bent.on_route & keeps_trying
    return brackets, wanted & (bent.time > 0) & promising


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
        wins = ray.time < jnp.where(path.on_route, path.time * (1 + 1e-5), jnp.inf)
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
    """Aim within `bracket`, or else from the start of the `bent` path."""
    (x, z), bracketed = receiver, bracket.time < jnp.inf
    angle, zero = jnp.arctan2(*bent.leaving), jnp.zeros(())
    bracket = choose(bracketed, bracket, Bracket(angle, zero, angle, zero, bracket.time))
    arriving = jnp.sqrt(jnp.sum(bent.arriving**2) + 1e-30)
    nx, nz = bent.arriving / arriving
    line = choose(bracketed | (shot.target != LINE), shot.line, Line(nx, nz, nx * x + nz * z))
    scale = jnp.minimum(accuracy.cell, bent.time / arriving)
    shot = shot._replace(line=line)
    ray, row, miss = ray_to(medium, accuracy, shot, receiver, bracket, scale, capacity, wanted)
    # In the narrow shadow of a kink, the nearest ray and a short detour may still be best.
    detour = jnp.where(ray.is_ray, 0, 2 * jnp.sqrt(jnp.sum(ray.arriving**2)) * miss**2 / scale)
    time = jnp.where(miss <= 0.25 * scale, ray.time + detour, jnp.inf)
    return ray._replace(time=time, on_route=bent.on_route), row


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
    arrival, miss = aim(medium, shot, (x, z), bracket, tolerance, capacity, wanted)
    ray, row = arrival.ray, arrival.row
    assert row is not None
    hit = miss <= jnp.maximum(tolerance, 1e-6 * scale)
    time = arrival.time + ray.px * (x - ray.x) + ray.pz * (z - ray.z)
    # In frame units, the time is at least the length of the ray.
    width, angle = bracket.miss - bracket.other_miss, bracket.angle - bracket.other_angle
    compact = jnp.abs(width) < _MOST_SPREADING * time * jnp.abs(angle)
    ends = jnp.array(arrival.leaving), jnp.array([ray.px, ray.pz])
    flags = jnp.array(True), hit, hit & compact
    return Arrivals(time, *ends, *flags), row.finish(), miss
