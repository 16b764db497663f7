"""Initial-value ray tracing through triangles and interfaces (Trinks et al. 2005, section 2.2)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.shooting import segment
from jaxtomo.layered.shooting.intersection import Line, meet_curve, meet_line, snell
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.ridge import Crossing, follow
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.row import Row
from jaxtomo.layered.shooting.segment import FAR, Cell, Index, Ray, Scalar, slack, stretched
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.lanes import bounded_loop
from jaxtomo.runtime.lockstep import among, branch
from jaxtomo.runtime.primitives import choose, get, lesser, put

GOING, LINE, LOST, CRITICAL = -2, -3, -4, -5
"""Why a leg stops, unless it meets a curve, whose number is then given.

`GOING`: it has not stopped. `LINE`: it met the line of receivers. `LOST`: it left the mesh or
crossed too many cells. `CRITICAL`: it would start beyond the critical angle.
"""

ARRIVED = -1
"""The outcome of a ray that follows all its legs to the target."""
SHALLOW = 0
"""The outcome of all rays that never reach their deepest layer."""

_CELLS = 8
"""In a block, a ray that has ended a leg waits for the others to cross at most this many cells."""


class Shot(NamedTuple):
    """A source, the legs that its rays must follow, and where they are to stop."""

    x: Scalar
    z: Scalar
    legs: Legs
    leg_count: Index
    target: Index
    """The curve on which the receivers lie, or `LINE` if they lie on `line`."""
    line: Line
    grazing: Scalar | None = None
    """If given, rays that meet a `ridge` at less than this angle run along it."""

    def ending_after(self, legs: Index) -> "Shot":
        """Return the shot for a receiver after so many `legs`. If those differ, it has no array."""
        elsewhere = jnp.int32(LINE), Line(*jnp.zeros((3, *jnp.shape(legs))))
        target, line = choose(legs == self.leg_count, (self.target, self.line), elsewhere)
        return self._replace(leg_count=legs, target=target, line=line)


class Arrival(NamedTuple):
    """The end of a ray."""

    ray: Ray
    time: Scalar
    outcome: Index
    """`ARRIVED`, or else a number that is the same for rays that fail in the same way."""
    row: Row | None
    """The Fréchet derivatives of `time`, if they were recorded."""
    leaving: tuple[Scalar, Scalar]
    """The slowness vector at the source."""
    path: Float[Array, "vertex 2"] | None = None
    """The source and the end of each segment, padded with the last, if they were recorded."""


class _State(NamedTuple):
    """A ray on its way through a layer. Its slowness is that of a P wave, even on an S leg."""

    ray: Ray
    cell: Index
    time: Scalar
    steps: Index
    stop: Index
    """`GOING`, or what ended the leg."""
    piece: Index
    """The piece of the curve at which the leg ended."""
    row: Row | None
    path: Float[Array, "vertex 2"] | None
    by_anisotropy: Scalar | None = None
    """The derivative of the leg's time so far by the anisotropy of its layer, if it is recorded."""
    run: Scalar | None = None
    """The `Crossing.run`, if rays may follow ridges."""


class _Entry(NamedTuple):
    """How a ray began a leg."""

    line: Line
    """The line at which the leg is to stop, facing the ray; or else one that no ray meets."""
    heading: Ray
    critical: Bool[Array, ""]


class Flight(NamedTuple):
    """A ray on its way along its legs. `launch` starts one, and `fly` takes it further."""

    leg: Index
    state: _State
    entry: _Entry
    outcome: Index
    leaving: tuple[Scalar, Scalar]

    def goes_on(self, shot: Shot) -> Bool[Array, ""]:
        return (self.leg < shot.leg_count) & (self.outcome == ARRIVED)

    def arrival(self) -> Arrival:
        state, path = self.state, self.state.path
        if path is not None:
            path = jnp.where(jnp.arange(len(path))[:, None] <= state.steps, path, _point(state.ray))
        return Arrival(state.ray, state.time, self.outcome, state.row, self.leaving, path)


def trace(
    medium: Medium,
    shot: Shot,
    angle: Scalar,
    limit: int,
    *,
    record: bool = False,
    draw: bool = False,
) -> Arrival:
    """Trace the ray that takes off at `angle` from straight down, positive towards greater x.

    In an anisotropic layer, that is the angle of the slowness vector.
    The ray is lost after `limit` cells. With `record`, its analytic derivatives are collected,
    and with `draw`, its path.
    """
    flight = launch(medium, shot, angle, limit, record=record, draw=draw)
    onward = partial(fly, medium, shot, limit)
    return lax.while_loop(lambda flight: flight.goes_on(shot), onward, flight).arrival()


def launch(
    medium: Medium, shot: Shot, angle: Scalar, limit: int, *, record: bool, draw: bool = False
) -> Flight:
    """Return the ray of `trace` at its source."""
    zero, int_zero = jnp.zeros(()), jnp.int32(0)
    ray = Ray(shot.x, shot.z, jnp.sin(angle), jnp.cos(angle))
    row = Row.empty(limit) if record else None
    path = jnp.tile(_point(ray), (limit + 2, 1)) if draw else None
    by_anisotropy = zero if record and medium.anisotropy is not None else None
    state = _State(ray, int_zero, zero, int_zero, int_zero, int_zero, row, path, by_anisotropy)
    state = state._replace(run=None if shot.grazing is None else zero)
    entry = _Entry(Line(zero, zero, zero), ray, jnp.array(False))
    return Flight(int_zero, state, entry, jnp.int32(ARRIVED), (zero, zero))


def fly(medium: Medium, shot: Shot, limit: int, flight: Flight) -> Flight:
    """Take a ray to the end of its leg or, in a block, through at most a few cells of it."""
    cells = None if on_cpu() else _CELLS

    def going(state: _State) -> Bool[Array, ""]:
        return state.stop == GOING

    begin = partial(_begin_leg, medium, shot, flight)
    begun = begin() if cells is None else branch(~going(flight.state), begin, lambda: flight)
    step = partial(_step, medium, shot.legs.leg(begun.leg), begun.entry.line, shot.grazing, limit)
    loop = lax.while_loop if cells is None else partial(bounded_loop, steps=cells)
    moved = begun._replace(state=loop(going, step, begun.state))
    ended = _end_leg(medium, shot, moved)
    return ended if cells is None else choose(going(moved.state), moved, ended)


def _goal(shot: Shot, number: Index) -> Index:
    """Return where a leg ends: at a curve or, if it is the last, perhaps at `LINE`."""
    return jnp.where(number == shot.leg_count - 1, shot.target, get(shot.legs.end, number))


def _begin_leg(medium: Medium, shot: Shot, flight: Flight) -> Flight:
    """Give the ray its slowness and its cell at the start of its next leg."""
    number, state = flight.leg, flight.state
    leg, before = shot.legs.leg(number), shot.legs.leg(number - 1)
    ray, row = state.ray, state.row
    wanted = on_cpu() or flight.goes_on(shot) & (state.stop != GOING)
    cell = medium.enter(leg.layer, leg.vp_ratio, ray.x, ray.z, wanted)
    slowness = leg.vp_ratio * jnp.sqrt(medium.cell(cell).sloth_at(ray.x, ray.z))
    ratios = medium.anisotropy_in(before.layer), (ratio := medium.anisotropy_in(leg.layer))
    size = slowness if ratio is None else slowness / jnp.hypot(ray.px, ray.pz / ratio)
    onward = _scaled(ray, size)
    stop = jnp.int32(GOING)
    if shot.legs.size > 1:
        # Each leg after the first begins with a reflection or a refraction.
        slope = medium.piece(state.piece).slope(ray.x)
        turned, exists = snell(ray, slope, slowness**2, leg.layer == before.layer, ratios)
        onward = choose(number > 0, turned, onward)
        stop = jnp.where((number > 0) & ~exists, CRITICAL, stop)
        if row is not None:
            by_depth = jnp.where(number > 0, ray.pz - onward.pz, 0)
            row = row.flushed().add_curve(medium, state.piece, ray.x, by_depth)

    heading = onward._replace(pz=stretched(onward.pz, ratio, -2))
    no_line = Line(*jnp.array([0.0, 0.0, -1.0]))
    line = choose(_goal(shot, number) == LINE, shot.line.facing(heading), no_line)
    ray = _scaled(heading, 1 / leg.vp_ratio)
    state = state._replace(ray=ray, cell=cell, stop=stop, piece=cell, row=row)
    entry = _Entry(line, heading, stop == CRITICAL)
    leaving = choose(number == 0, onward[2:], flight.leaving)
    return flight._replace(state=state, entry=entry, leaving=leaving)


def _end_leg(medium: Medium, shot: Shot, flight: Flight) -> Flight:
    """Judge whether a ray that has stopped is still on its route."""
    number, state, entry = flight[:3]
    leg, last = shot.legs.leg(number), number == shot.leg_count - 1
    if state.row is not None and state.by_anisotropy is not None:
        row = state.row.add_anisotropy(medium, leg.layer, state.by_anisotropy)
        state = state._replace(row=row, by_anisotropy=jnp.zeros(()))

    # The ray fails if something else stopped it, or it must reflect at an inactive piece.
    reflects = ~last & (shot.legs.leg(number + 1).layer == leg.layer)
    on_course = (state.stop == _goal(shot, number)) & (~reflects | medium.piece(state.piece).active)
    deepest = 0
    if shot.legs.size > 1:
        end = choose(last, _scaled(state.ray, -1.0), entry.heading)
        deepest = shot.legs.layer.argmax()
        on_course &= branch(leg.dives, partial(_descends, medium, leg, end), lambda: True)
    shallow = (number < deepest) | (number == deepest) & entry.critical
    failure = jnp.where(shallow, SHALLOW, number * 256 + state.stop - CRITICAL + 1)
    pz = stretched(state.ray.pz, medium.anisotropy_in(leg.layer), 2)
    state = state._replace(ray=_scaled(state.ray._replace(pz=pz), leg.vp_ratio))
    outcome = jnp.where(on_course, ARRIVED, failure)
    return flight._replace(leg=number + 1, state=state, outcome=outcome)


def _descends(medium: Medium, leg: Legs, ray: Ray) -> Bool[Array, ""]:
    """Return whether the ray heads away from the top of the leg's layer."""
    return ray.pz > ray.px * medium.piece_at(leg.layer, ray.x).slope(ray.x)


def _step(
    medium: Medium, leg: Legs, line: Line, grazing: Scalar | None, limit: int, state: _State
) -> _State:
    """Take the ray through the next cell in which its leg may end, and stop it there if so.

    It first crosses all interior cells on the way, in a cheaper loop that looks for no curve. That
    loop is skipped if a line or a floating reflector could stop the ray in any cell. It is
    skipped in a block of rays too, which would all wait at each boundary for the last to reach one.
    """
    must_check = (line.nx != 0) | (line.nz != 0) | (leg.reflector != NONE)
    last = jnp.where(must_check, 0, limit)

    def in_interior(state: _State) -> Bool[Array, ""]:
        return (state.steps < last) & ~medium.cell(state.cell).at_boundary

    def crossing(state: _State) -> Crossing:
        cell = medium.cell(state.cell)
        ray = _renormalised(cell, state.ray)
        free = Crossing(cell, ray, *segment.leave(cell, ray), state.run)
        return free if grazing is None else follow(medium, state.cell, free, grazing)

    if on_cpu():
        state = lax.while_loop(in_interior, lambda at: _moved(leg, at, crossing(at)), state)
    way = crossing(state)
    tau, stop, piece = _first_event(medium, leg, line, way.cell, way.ray, way.tau, way.onward < 0)
    lost = (state.steps >= limit) | ~(tau < FAR)
    state = _moved(leg, state, way._replace(tau=jnp.where(lost, 0, tau)))
    return state._replace(stop=jnp.where(lost, LOST, stop), piece=piece)


def _renormalised(cell: Cell, ray: Ray) -> Ray:
    """Rescale the slowness vector so that |p|² = u², in single precision only.

    Otherwise an error in |p|² made in slow ground would be large in fast ground.
    """
    if ray.x.dtype == jnp.float64:
        return ray
    square = cell.sloth_at(ray.x, ray.z) / segment.ray_sloth(cell, ray)
    return _scaled(ray, jnp.sqrt(square))


def _moved(leg: Legs, state: _State, way: Crossing) -> _State:
    """Advance the ray along its `way` into the next cell, and add up its time and derivatives."""
    (cell, ray, tau, onward, run), row = way, state.row
    if row is not None:
        by_sloth = segment.segment_frechet(cell, ray, tau)
        row = row.add_cell(cell, tuple(leg.vp_ratio * value for value in by_sloth))
    if state.by_anisotropy is not None:
        part = leg.vp_ratio * segment.segment_by_anisotropy(cell, ray, tau)
        state = state._replace(by_anisotropy=state.by_anisotropy + part)
    time = state.time + leg.vp_ratio * segment.segment_time(cell, ray, tau)
    ray = segment.advance(cell, ray, tau)
    if state.path is not None:
        state = state._replace(path=put(state.path, state.steps + 1, _point(ray)))
    return state._replace(ray=ray, cell=onward, time=time, steps=state.steps + 1, row=row, run=run)


def _first_event(
    medium: Medium, leg: Legs, line: Line, cell: Cell, ray: Ray, tau: Scalar, exits: Bool[Array, ""]
) -> tuple[Scalar, Index, Index]:
    """Find what the ray meets first before it leaves the cell at `tau`.

    Return the τ of that event, its `_State.stop`, and the piece that is met. `exits` says that the
    ray would leave the mesh. The curves tried are the top (0), the base (1) and a floating
    reflector (2).
    """
    # A mesh may end exactly at a curve, a streamer or a well.
    reach = jnp.where(exits, tau * (1 + 1e-3) + 100 * slack(), tau)
    to_line = meet_line(cell, ray, line)
    stop = jnp.where(to_line <= reach, LINE, jnp.where(exits, LOST, GOING)).astype(jnp.int32)

    def meet(which: Index, limit: Scalar) -> tuple[Scalar, Index, Index]:
        curve = jnp.where(which == 2, leg.reflector, leg.layer + which)
        when, piece = meet_curve(medium, cell, ray, curve, jnp.where(which == 0, 1.0, -1.0), limit)
        return when, curve, piece

    def try_curve(which: Index, best: tuple[Scalar, Index, Index]) -> tuple[Scalar, Index, Index]:
        found = meet(which, best[0]) if met is None else tuple(get(one, which) for one in met)
        return choose(found[0] <= best[0], found, best)

    top, base = (flag.astype(jnp.int32) for flag in cell.crossed)
    first, end = 1 - top, jnp.where(leg.end > medium.frame.layers, 3, 1 + base)
    best, met = (lesser(to_line, reach), stop, jnp.int32(0)), None
    curves = jnp.arange(2 + medium.frame.has_reflectors, dtype=jnp.int32)
    if not on_cpu():  # A block looks for all the curves at once.
        met = jax.vmap(meet)(curves, jnp.where((first <= curves) & (curves < end), best[0], 0))
    return among(first, end, len(curves), try_curve, best)


def _point(ray: Ray) -> Float[Array, " 2"]:
    """Return the ray's position without derivatives, which for a path would fill the memory."""
    return lax.stop_gradient(jnp.stack([ray.x, ray.z]))


def _scaled(ray: Ray, factor: Scalar | float) -> Ray:
    return ray._replace(px=ray.px * factor, pz=ray.pz * factor)
