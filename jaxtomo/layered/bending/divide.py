"""Placing the vertices of a path, by a rule that depends on nothing but its course.

Each leg has vertices at set shares of its length. It has one more above or below each of its
layer's `Corners` that it passes, so the whole path is within the layer if its vertices are. Paths
that follow one course therefore end up with the same vertices, wherever they began.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxtomo.layered.bending.path import Path, Values, run_of
from jaxtomo.layered.shooting.chord import Point
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.lockstep import (
    either,
    fill_in_order,
    fill_rows,
    greatest_so_far,
    last_within,
    sums_before,
)
from jaxtomo.runtime.primitives import choose, get, get_at, greater, lesser

Corners = Float[Array, "layer corner"]
"""For each layer, the x at which its top or its base may stand in the way; then infinity."""


class Course(NamedTuple):
    """All that a path's time depends on."""

    medium: Medium
    corners: Corners
    legs: Legs
    leg_count: Index


class Room(NamedTuple):
    """How far each vertex is from a curve that bounds its leg, vertically."""

    gap: Values
    slope: Values
    curve: Int[Array, " vertex"]


class Divided(NamedTuple):
    path: Path
    above: Room
    below: Room
    fits: Array
    """Whether there was room for a vertex at each corner."""


def apart() -> float:
    """Return the least distance between two vertices at which their direction is still known."""
    return 1e-7 + 100 * float(jnp.finfo(jnp.result_type(float)).eps)


def distances(path: Path) -> Values:
    """Return the length of the path up to each vertex."""

    def length(index: Index) -> Scalar:
        (ax, az), (bx, bz) = path.point(index), path.point(index + 1)
        return jnp.sqrt((bx - ax) ** 2 + (bz - az) ** 2)

    lengths = fill_rows(length, 0, path.segments, jnp.zeros_like(path.x))
    return sums_before(lengths, path.segments + 1)


class _Layout(NamedTuple):
    """The vertices that each leg is to have."""

    starts: Int[Array, " leg+1"]
    """How many vertices at shares come before it."""
    marks: Int[Array, " leg+1"]
    """How many vertices of both kinds do."""
    first_corner: Int[Array, " leg+1"]
    """The first of its layer's corners that it passes."""
    fits: Array


def _lay_out(course: Course, track: Path, along: Values, parts: Int[Array, " leg"]) -> _Layout:
    def of_leg(leg: Index) -> tuple[Index, Index, Index]:
        layer, size = get(course.legs.layer, leg), course.corners.shape[1]

        def left_of(x: Scalar) -> Index:
            return 1 + last_within(
                lambda at: get_at(course.corners, layer, at) < x, -1, size - 1, size
            )

        (a, b), (start, end) = track.at_ends(track.x, leg), track.at_ends(along, leg)
        low = left_of(lesser(a, b) + apart())
        high = greater(left_of(greater(a, b) - apart()), low)
        most = 1 + jnp.sqrt((end - start) / (10 * apart())).astype(jnp.int32)
        return lesser(get(parts, leg), most), high - low, jnp.where(b < a, high - 1, low)

    none = jnp.zeros(len(parts) + 1, jnp.int32)
    parts, passed, first_corner = fill_rows(of_leg, 0, course.leg_count, (none,) * 3)
    starts, marks = sums_before(jnp.stack([parts, parts + passed], 1), jnp.int32(len(none))).T
    fits = marks[-1] < len(along)
    return _Layout(starts, jnp.where(fits, marks, starts), first_corner, fits)


def divide(course: Course, track: Path, parts: Int[Array, " leg"]) -> Divided:
    """Place vertices along `track`, with so many `parts` in each leg besides those of corners."""
    size, along = len(track.x), distances(track)
    starts, marks, first_corner, fits = _lay_out(course, track, along, parts)

    def progress(leg: Index, x: Scalar) -> Scalar:
        """Measure `x` in the direction of a leg, such that it is greater in every later leg."""
        start, end = track.at_ends(track.x, leg)
        return jnp.where(end < start, start - x, x - start) + 4.0 * leg

    def corner(leg: Index, number: Index) -> Scalar:
        """Return the x of a leg's corner, counted from 0 in the order that they are passed."""
        start, end = track.at_ends(track.x, leg)
        index = get(first_corner, leg) + jnp.where(end < start, -number, number)
        return get_at(course.corners, get(course.legs.layer, leg), index)

    def segment_with(leg: Index, values: Values, value: Scalar, hint: Index) -> Index:
        first, end = get(track.marks, leg), get(track.marks, leg + 1)
        return last_within(lambda at: get(values, at) <= value, first, end - 1, size, hint)

    def point_at(segment: Index, distance: Scalar) -> Point:
        (ax, az), (bx, bz) = track.point(segment), track.point(segment + 1)
        start = get(along, segment)
        share = (distance - start) / greater(get(along, segment + 1) - start, 1e-30)
        return ax + share * (bx - ax), az + share * (bz - az)

    def at_share(index: Index, hints: tuple[Index, Index]) -> tuple[tuple, tuple]:
        """Return the distance and the segment of a vertex at a share, and its place among all."""
        leg = run_of(starts, lesser(index, starts[-1] - 1))
        first, end = (get(starts, leg + k) for k in (0, 1))
        low, high = track.at_ends(along, leg)
        # Vertices crowd towards the ends, since velocity changes fastest beside an interface.
        share = (index - first) / (end - first)
        distance = low + (high - low) * share**2 * (3 - 2 * share)
        segment = segment_with(leg, along, distance, hints[0])
        gone = greater(progress(leg, point_at(segment, distance)[0]), get(reach, segment))
        earlier, most = get(marks, leg) - first, get(marks, leg + 1) - end

        def is_passed(count: Index) -> Array:
            return (progress(leg, corner(leg, count - earlier - 1)) <= gone) | (index == end)

        passed = last_within(is_passed, earlier, most, size, hints[1])
        return (segment, passed), (distance, segment, index + passed)

    def vertex(index: Index, hints: tuple[Index, Index]) -> tuple[tuple, tuple]:
        leg = run_of(marks, lesser(index, marks[-1] - 1))
        first, end = get(starts, leg), get(starts, leg + 1)
        before = last_within(lambda at: get(places, at) <= index, first, end, size, hints[0])

        def at_corner() -> tuple[Index, Scalar]:
            x = corner(leg, index - get(marks, leg) - (before - first) - 1)
            own = segment_with(leg, reach, progress(leg, x), hints[1])
            (a, b), (low, high) = ((get(v, own), get(v, own + 1)) for v in (track.x, along))
            at = low + lesser(jnp.abs(x - a) / greater(jnp.abs(b - a), 1e-30), 1) * (high - low)
            at = greater(at, get(shared, before) + apart())
            return own, lesser(at, get(shared, before + 1) - apart())

        is_share = get(places, before) == index
        own, at = either(is_share, lambda: (get(segments, before), get(shared, before)), at_corner)
        last = index == marks[-1]
        is_end = last | (index == get(marks, leg))
        end_point = track.point(get(track.marks, leg + last))
        point = choose(is_end, end_point, point_at(own, at))
        inside, *room = _within(course.medium, course.legs.leg(leg), point)
        return (before, jnp.where(is_share, hints[1], own)), (choose(is_end, point, inside), *room)

    zeros, whole, hints = jnp.zeros(size), jnp.zeros(size, jnp.int32), (jnp.int32(0),) * 2
    reach = fill_rows(
        lambda at: progress(track.leg_of(at), get(track.x, at)), 0, track.segments, zeros
    )
    reach = greatest_so_far(reach, track.segments)
    shared, segments, places = fill_in_order(at_share, starts[-1] + 1, hints, (zeros, whole, whole))
    rows = (zeros, zeros), Room(zeros, zeros, whole), Room(zeros, zeros, whole)
    point, above, below = fill_in_order(vertex, marks[-1] + 1, hints, rows)
    return Divided(Path(marks, *point), above, below, fits)


def _within(medium: Medium, leg: Legs, point: Point) -> tuple[Point, Room, Room]:
    """Move a point as little as will put it within the bounds of `leg`."""
    x = lesser(greater(point[0], 0), medium.frame.width)

    def bound(curve: Index) -> tuple[Room, Array]:
        piece = medium.piece_at(curve, x)
        return Room(piece.depth(x), piece.slope(x), curve), piece.active

    top, floor = bound(leg.layer)[0], bound(leg.floor)[0]
    if medium.frame.has_reflectors:
        reflector, active = bound(greater(leg.reflector, 0))
        blocks = (leg.reflector != NONE) & active & (top.gap <= reflector.gap)
        floor = choose(blocks & (reflector.gap < floor.gap), reflector, floor)
    z = greater(lesser(point[1], floor.gap), top.gap)
    return (x, z), top._replace(gap=z - top.gap), floor._replace(gap=greater(floor.gap - z, 0))
