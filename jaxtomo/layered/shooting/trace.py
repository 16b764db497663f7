"""Initial-value ray tracing through triangles and interfaces (Trinks et al. 2005, section 2.2)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.shooting.intersection import Line, meet_curve, meet_line, snell
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.row import Row
from jaxtomo.layered.shooting.segment import (
    FAR,
    Cell,
    Index,
    Ray,
    Scalar,
    advance,
    leave,
    segment_frechet,
    segment_time,
    slack,
)
from jaxtomo.runtime.primitives import choose, lesser

# What ends a leg, if not the curve of that number.
GOING, LINE, LOST, CRITICAL = -2, -3, -4, -5

ARRIVED = -1


class Shot(NamedTuple):
    """A source, the legs that its rays must follow, and where they are to stop."""

    x: Scalar
    z: Scalar
    legs: Legs
    leg_count: Index
    target: Index
    """A curve, or `LINE`."""
    line: Line


class Arrival(NamedTuple):
    """The end of a ray."""

    ray: Ray
    time: Scalar
    fate: Index
    """`ARRIVED`, or else a number that is the same for rays that fail in the same way.

    All that never reach their deepest layer count as one.
    """
    row: Row | None
    leaving: tuple[Scalar, Scalar]
    """The slowness vector at the source."""


class _Walk(NamedTuple):
    """A ray on its way through a layer, with the slowness and the time of a P wave."""

    ray: Ray
    cell: Index
    time: Scalar
    steps: Index
    stop: Index
    piece: Index
    row: Row | None


def trace(
    medium: Medium, shot: Shot, angle: Scalar, limit: int, *, record: bool = False
) -> Arrival:
    """Follow the ray that takes off at `angle` from straight down, positive towards greater x.

    It is lost after `limit` cells. With `record`, its analytic derivatives are collected.
    """

    deepest = jnp.argmax(shot.legs.layer) if shot.legs.most > 1 else 0

    def follow(state: tuple[Index, _Walk, Index, Any]) -> tuple[Index, _Walk, Index, Any]:
        number, walk, _, leaving = state
        leg, before = shot.legs.leg(number), shot.legs.leg(number - 1)
        ray, row = walk.ray, walk.row
        cell = medium.locate(leg.layer, ray.x, ray.z)
        slowness = leg.stretch * jnp.sqrt(medium.cell(cell).sloth_at(ray.x, ray.z))
        onward = ray._replace(px=slowness * ray.px, pz=slowness * ray.pz)
        stop = jnp.int32(GOING)
        if shot.legs.most > 1:
            slope = medium.piece(walk.piece).slope(ray.x)
            turned, exists = snell(ray, slope, slowness**2, leg.layer == before.layer)
            onward = choose(number > 0, turned, onward)
            stop = jnp.where((number > 0) & ~exists, CRITICAL, stop)
            if row is not None:
                by_depth = jnp.where(number > 0, ray.pz - onward.pz, 0)
                row = row.add_curve(medium, walk.piece, ray.x, by_depth)

        last = number == shot.leg_count - 1
        goal = jnp.where(last, shot.target, leg.end)
        line = choose(
            goal == LINE, shot.line.facing(onward), Line._make(jnp.array([0.0, 0.0, -1.0]))
        )
        start = _Walk(
            _scaled(onward, 1 / leg.stretch), cell, walk.time, walk.steps, stop, cell, row
        )
        walk = lax.while_loop(
            lambda walk: walk.stop == GOING,
            lambda walk: _cross(medium, leg, line, walk, limit),
            start,
        )
        reflects = ~last & (shot.legs.leg(number + 1).layer == leg.layer)
        on_course = (walk.stop == goal) & (~reflects | medium.piece(walk.piece).active)
        shallow = (number < deepest) | (number == deepest) & (stop == CRITICAL)
        failure = jnp.where(shallow, 0, number * 256 + walk.stop - CRITICAL + 1)
        return (
            number + 1,
            walk._replace(ray=_scaled(walk.ray, leg.stretch)),
            jnp.where(on_course, ARRIVED, failure),
            choose(number == 0, onward[2:], leaving),
        )

    zero, nought = jnp.zeros(()), jnp.int32(0)
    ray = Ray(shot.x, shot.z, jnp.sin(angle), jnp.cos(angle))
    walk = _Walk(ray, nought, zero, nought, nought, nought, Row.empty(limit) if record else None)
    _, walk, fate, leaving = lax.while_loop(
        lambda state: (state[0] < shot.leg_count) & (state[2] == ARRIVED),
        follow,
        (nought, walk, jnp.int32(ARRIVED), (zero, zero)),
    )
    return Arrival(walk.ray, walk.time, fate, walk.row, leaving)


def _cross(medium: Medium, leg: Legs, line: Line, walk: _Walk, limit: int) -> _Walk:
    """Take the ray through open ground, and then across one cell or to the end of its leg."""
    watchful = (line.nx != 0) | (line.nz != 0) | (leg.floater != NONE)
    last = jnp.where(watchful, 0, limit)

    def is_open(walk: _Walk) -> Bool[Array, ""]:
        return (walk.steps < last) & ~medium.cell(walk.cell).bounds

    def fly(walk: _Walk) -> _Walk:
        cell = medium.cell(walk.cell)
        walk = _renewed(cell, walk)
        return _moved(cell, leg, walk, *leave(cell, walk.ray))

    walk = lax.while_loop(is_open, fly, walk)
    cell = medium.cell(walk.cell)
    walk = _renewed(cell, walk)
    tau, onward = leave(cell, walk.ray)
    tau, stop, piece = _look_ahead(medium, leg, line, cell, walk.ray, tau, onward < 0)
    lost = (walk.steps >= limit) | ~(tau < FAR)
    walk = _moved(cell, leg, walk, jnp.where(lost, 0, tau), onward)
    return walk._replace(stop=jnp.where(lost, LOST, stop), piece=piece)


def _renewed(cell: Cell, walk: _Walk) -> _Walk:
    """In single precision, an error in |p|² made in slow ground would be large in fast ground."""
    ray = walk.ray
    if ray.x.dtype == jnp.float64:
        return walk
    square = cell.sloth_at(ray.x, ray.z) / (ray.px**2 + ray.pz**2)
    return walk._replace(ray=_scaled(ray, jnp.sqrt(square)))


def _moved(cell: Cell, leg: Legs, walk: _Walk, tau: Scalar, onward: Index) -> _Walk:
    ray, row = walk.ray, walk.row
    if row is not None:
        row = row.add_cell(cell, tuple(leg.stretch * w for w in segment_frechet(cell, ray, tau)))
    time = walk.time + leg.stretch * segment_time(cell, ray, tau)
    return walk._replace(
        ray=advance(cell, ray, tau), cell=onward, time=time, steps=walk.steps + 1, row=row
    )


def _look_ahead(
    medium: Medium, leg: Legs, line: Line, cell: Cell, ray: Ray, tau: Scalar, rim: Bool[Array, ""]
) -> tuple[Scalar, Index, Index]:
    """What the ray meets first before it leaves the cell at `tau`: when, what, and which piece."""
    # A mesh may end exactly at a curve, a streamer or a well.
    reach = jnp.where(rim, tau * (1 + 1e-3) + 100 * slack(), tau)
    to_line = meet_line(cell, ray, line)
    stop = jnp.where(to_line <= reach, LINE, jnp.where(rim, LOST, GOING)).astype(jnp.int32)

    def look(which: Index, best: tuple[Scalar, Index, Index]) -> tuple[Scalar, Index, Index]:
        curve = jnp.where(which == 2, leg.floater, leg.layer + which)
        when, piece = meet_curve(
            medium, cell, ray, curve, jnp.where(which == 0, 1.0, -1.0), best[0]
        )
        return choose(when <= best[0], (when, curve, piece), best)

    top, base = (flag.astype(jnp.int32) for flag in cell.flagged)
    end = jnp.where(leg.end > medium.frame.layers, 3, 1 + base)
    best = lesser(to_line, reach), stop, jnp.int32(0)
    return lax.fori_loop(1 - top, end, look, best)


def _scaled(ray: Ray, factor: Scalar) -> Ray:
    return ray._replace(px=ray.px * factor, pz=ray.pz * factor)
