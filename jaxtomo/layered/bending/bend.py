"""Bending a path to its least time, and judging whether it follows its route.

A bent time is the exact time along a polyline, so it errs on the late side, and exists where no ray
does. Legs are divided more finely until the turns of the polyline show that it is late by less than
the tolerance.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.bending.divide import Course, Divided, apart, divide
from jaxtomo.layered.bending.integrate import path_row
from jaxtomo.layered.bending.move import centred, closed, moved, safe_share
from jaxtomo.layered.bending.newton import Segments, Step, cross, newton_step, time_segments
from jaxtomo.layered.bending.path import Path
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.row import Row
from jaxtomo.layered.shooting.segment import Index, Scalar, stretched
from jaxtomo.runtime.lanes import queued_loop
from jaxtomo.runtime.lockstep import branch, either, fill_rows, sums_before, together
from jaxtomo.runtime.primitives import choose, get, greater, lesser

_MOST_TRIALS = 60
_CENTRING_TRIALS = 8
"""After so many, a joint is left where it is, since a short contact can come and go for ever."""

_FIRST_PARTS, _FIRST_LATENESS = (2, 8), 1.5e-2
"""The parts of a leg that crosses its layer and of one that turns, and their usual lateness."""

_UNSEEN = 1000
"""A leg stays coarse if it is late by less than so many times `Effort.gain`."""


class Effort(NamedTuple):
    """How hard to bend."""

    tolerance: Scalar
    """The share of its time by which a path may be late."""
    gain: Scalar
    """Bending stops when a step would gain less than this share."""
    parts: Index
    """The most parts in all legs together."""


class Bent(NamedTuple):
    """The earliest path so far."""

    path: Path
    parts: Int[Array, " leg"]
    time: Scalar
    step: Step
    lateness: Float[Array, " leg"]
    """How much sooner each leg would arrive as a smooth curve."""
    opening: Float[Array, " leg"]
    """The direction in x in which a leg of no length should grow, or 0."""
    fits: Bool[Array, ""]


class _Search(NamedTuple):
    best: Bent
    parts: Int[Array, " leg"]
    share: Scalar
    """The next trial has so many parts, and takes this share of the step."""
    boldness: Scalar
    """How much of the Hessian's negative terms the next step may use."""
    settled: Bool[Array, ""]
    """Whether it has nothing more to gain, unless a closed leg opens."""
    trials: Index
    done: Bool[Array, ""]


class Verdict(NamedTuple):
    valid: Bool[Array, ""]
    """Whether the phase exists along the path."""
    on_route: Bool[Array, ""]
    """Whether it is valid, and does more than touch its deepest layer."""
    unheld: Bool[Array, ""]
    """Whether it is on its route, and runs along no curve and no ridge."""
    exact: Bool[Array, ""]
    """Whether it has met its tolerance."""


def usual_parts(
    legs: Legs, leg_count: Index, tolerance: Any = _FIRST_LATENESS
) -> Int[Array, " leg"]:
    """Return the parts with which most legs meet `tolerance`."""
    number, top = np.arange(legs.size), legs.layer
    turns = ((number == 0) | (jnp.roll(legs.end, 1) == top)) & (legs.end == top) | (leg_count == 1)
    parts = (
        jnp.where(turns, _FIRST_PARTS[1], _FIRST_PARTS[0]) * (_FIRST_LATENESS / tolerance) ** 0.5
    )
    return greater(parts, 2).astype(jnp.int32) * (number < leg_count)


def bend(
    course: Course, start: Path, parts: Int[Array, " leg"], effort: Effort, wanted: Any = True
) -> tuple[Bent, Verdict]:
    """Bend `start`, first with so many `parts`. The result is void unless it is `wanted`."""
    zero, zeros, by_leg = jnp.zeros(()), jnp.zeros_like(start.x), jnp.zeros(len(parts))
    step = Step((zeros, zeros), zero, zeros.astype(jnp.int32), zeros > 0, zeros, *jnp.zeros((2, 2)))
    first = Bent(start, 0 * parts, zero, step, by_leg, by_leg, jnp.array(False))
    search = _Search(first, parts, zero, zero + 0.5, first.fits, jnp.int32(0), ~jnp.asarray(wanted))
    best, _, share, *_ = queued_loop(lambda now: ~now.done, partial(_try, course, effort), search)
    # The estimate of lateness is itself good to a factor of about two.
    late = best.lateness.sum() + share * greater(
        jnp.abs(best.step.gain) - effort.gain * best.time, 0
    )
    exact = best.fits & (late <= 2 * effort.tolerance * best.time)
    valid, on_route = _judge(course, best.path)
    held = ~best.step.free
    move = tuple(share * one for one in best.step.move)
    verdict = Verdict(
        valid, on_route, on_route & ~jnp.any(held[2:] & held[1:-1] & held[:-2]), exact
    )
    return best._replace(step=best.step._replace(move=move)), verdict


def time_and_row(course: Course, bent: Bent, capacity: int) -> tuple[Scalar, Row]:
    """Return the time and the row after a path's last step, or before it if that is earlier."""
    step, shut = bent.step, jnp.zeros(course.legs.size)

    def attempt(state: tuple) -> tuple:
        share = state[1]
        path = moved(course, bent.path, step.move, share, shut)
        time, row = path_row(course, path, step.contact, step.by_depth, capacity)
        again = (time > bent.time * (1 + apart() / 100)) & (share > 0)
        return again, share * ~again, time, row

    start = jnp.array(True), jnp.ones(()), bent.time, Row.empty(capacity)
    return together(lambda state: state[0], attempt, start)[2:]


def _try(course: Course, effort: Effort, search: _Search) -> _Search:
    """Take a share of the step, and keep the path if it is better."""
    old, parts, share, boldness, settled, trials, _ = search
    opening = old.opening * settled
    contact = jnp.where(trials < _CENTRING_TRIALS, old.step.contact, NONE)
    track = old.path if len(parts) == 1 else centred(course, old.path, contact)
    shifts = jnp.any(track.marks != old.path.marks)
    divided = divide(course, moved(course, track, old.step.move, share * ~shifts, opening), parts)
    segments = time_segments(course, divided.path)
    gained, promised = old.time - segments.time.sum(), share * old.step.gain
    # Vertices slide along a path that moves, which changes its time by a little of its lateness.
    blur = old.lateness.sum() / 10
    anew = jnp.any(parts != old.parts) | (share == 0) | opening.any() | shifts
    trusted = (share == 1) & (gained > 0.9 * promised - blur / 10)
    boldness = jnp.where(anew, boldness, jnp.where(trusted, 0.7 + 0.3 * boldness, boldness / 2))
    assess = partial(_assess, course, divided, parts, segments, boldness)
    new = branch(anew | (gained > -blur), assess, lambda: old)
    settles = (new.step.gain >= 0) & (new.step.gain < (1 - share / 2) * old.step.gain)
    better = anew | (gained > 0) | settles
    best = choose(better, new, old)

    # After a failure, go to the least of the parabola that fits the two times and the first slope.
    shorter = share * jnp.clip(promised / (2 * promised - gained + 1e-30), 0.1, 0.5)
    longest = jnp.where(anew | settles | (gained > promised / 2), 1, 0.5)
    share = jnp.where(
        better, lesser(safe_share(course, best.path, best.step.move), longest), shorter
    )
    gain = jnp.abs(best.step.gain) * jnp.where(better, 1, lesser(10 * share, 1))
    again = (best.step.gain < -effort.gain * best.time) & (boldness > 0)
    late = best.lateness.sum() > lesser(effort.tolerance, _UNSEEN * effort.gain) * best.time
    refines = late & (gain < greater(effort.tolerance * best.time, best.lateness.sum()))
    finer = jnp.where(refines, _finer(course, best, effort), best.parts)
    settled = (gain <= effort.gain * best.time) & jnp.all(finer == best.parts)
    done = settled & ~best.opening.any() | (trials + 1 >= _MOST_TRIALS)
    share, boldness = share * ~again, boldness * ~again
    return _Search(best, finer, share, boldness, settled, trials + 1, done)


def _judge(course: Course, path: Path) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    medium, _, legs, leg_count = course
    if legs.size == 1:
        return jnp.array(True), jnp.array(True)

    def at_joint(number: Index) -> tuple[Array, Array]:
        leg = legs.leg(number)
        before = legs.leg(number - 1)
        x, z = path.point(get(path.marks, number))
        along, touches = leg.floor == leg.layer, _grazes(course, number) & closed(path, number)
        allowed = medium.piece_at(before.end, x).active | (leg.layer != before.layer) & ~along
        if medium.frame.has_reflectors:
            top, base = (medium.piece_at(leg.layer + k, x).depth(x) for k in (0, 1))
            allowed &= (before.end <= medium.frame.layers) | ((z >= top) & (z <= base))
        return allowed & ~(touches & along), ~touches

    allowed, enters = fill_rows(at_joint, 1, leg_count, (jnp.ones(legs.size, bool),) * 2)
    valid = jnp.all(allowed & ~legs.rays_only)
    return valid, valid & enters.all()


def _assess(
    course: Course,
    divided: Divided,
    parts: Int[Array, " leg"],
    segments: Segments,
    boldness: Scalar,
) -> Bent:
    path, step = divided.path, newton_step(course, divided, segments, boldness)

    def turning(index: Index) -> Scalar:
        """Return the curvature of the polyline at a vertex within a leg."""
        a, b = segments.one(index - 1), segments.one(index)
        inner = index != get(path.marks, path.leg_of(index))
        return inner * 2 * jnp.abs(cross(a.heading, b.heading)) / (a.length + b.length + apart())

    def rounded_off(index: Index) -> Scalar:
        """Return what a segment would gain as an arc: along its curve, or across the gradient."""
        own, curve = segments.one(index), get(step.contact, index)
        # On a ridge or a boundary there is a gradient across the path, but the path does not turn.
        bowing = jnp.abs(cross(own.heading, own.means[1:3])) / own.means.slowness
        bowing = lesser(bowing, 2 * greater(get(turns, index), get(turns, index + 1)))
        along, x = (curve != NONE) & (curve == get(step.contact, index + 1)), get(path.x, index)
        curvature = either(
            along, lambda: course.medium.piece_at(curve, x).curvature(x), lambda: bowing
        )
        return own.time * (own.length * curvature) ** 2 / 24

    turns = fill_rows(turning, 1, path.segments, jnp.zeros_like(path.x))
    gains = fill_rows(rounded_off, 0, path.segments, jnp.zeros_like(path.x))
    gains = sums_before(gains, path.segments + 1)

    def of_leg(number: Index) -> tuple[Scalar, Scalar]:
        first, last = get(path.marks, number), get(path.marks, number + 1)
        lateness = get(gains, last) - get(gains, first)
        if course.legs.size == 1:
            return lateness, jnp.zeros(())
        # A leg that touches its layer's top grows if the wave beside it is beyond critical.
        own, slope = segments.one(first), get(divided.above.slope, first)
        beside = segments.one(first - 1).slowness_at(1), segments.one(last).slowness_at(0)
        along = sum(one[0] + one[1] * slope for one in beside) / 2
        critical = own.means.slowness * jnp.sqrt(1 + stretched(slope, own.anisotropy) ** 2)
        opens = (
            _grazes(course, number)
            & closed(path, number)
            & (jnp.abs(along) > critical * (1 + 100 * apart()))
        )
        return lateness, jnp.where(opens, jnp.sign(along), 0)

    lateness, opening = fill_rows(of_leg, 0, course.leg_count, (jnp.zeros(len(parts)),) * 2)
    return Bent(path, parts, segments.time.sum(), step, lateness, opening, divided.fits)


def _grazes(course: Course, leg: Index) -> Bool[Array, ""]:
    """Return whether a leg begins and ends at joints on the top of its layer."""
    top, ends = get(course.legs.layer, leg), course.legs.end
    inner = (leg > 0) & (leg < course.leg_count - 1)
    return inner & (get(ends, leg - 1) == top) & (get(ends, leg) == top)


def _finer(course: Course, bent: Bent, effort: Effort) -> Int[Array, " leg"]:
    """Return the parts with which to go on.

    A time jumps where they change with the model. So they go straight to a number that is usually
    enough, and are doubled only while a leg is later than its share of the tolerance.
    """
    usual = usual_parts(course.legs, course.leg_count, effort.tolerance)
    turning = _FIRST_PARTS[1] * (_FIRST_LATENESS / effort.tolerance) ** 0.5
    allowed = effort.tolerance * bent.time * usual / greater(usual.sum(), turning)
    usual = jnp.maximum(bent.parts, usual)
    usual = jnp.where(
        bent.lateness > lesser(_UNSEEN * effort.gain * bent.time, allowed), usual, bent.parts
    )
    doubled = jnp.where(bent.lateness > allowed, 2 * bent.parts, bent.parts)
    found, latest = bent.parts, bent.lateness == bent.lateness.max()
    for parts in (jnp.where(latest, doubled, bent.parts), doubled, usual):
        found = jnp.where(
            (parts.sum() <= effort.parts) & jnp.any(parts != bent.parts), parts, found
        )
    return found
