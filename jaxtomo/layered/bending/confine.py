"""Keeping a path within the layers of its route."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxtomo.layered.bending.path import Division, Path, Values
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar, slack
from jaxtomo.runtime.lockstep import among, either, fill_rows, settled_scan, short_loop
from jaxtomo.runtime.primitives import choose, get, greater, lesser, take

_SHORT_CUT = 0.002
"""How far a segment may stray out of its layer at a kink, as a share of its length."""

_PINCHED = 1e-6
"""A layer this thin, in the frame's units, has no thickness."""


def confine(medium: Medium, legs: Legs, division: Division, x: Values, z: Values) -> Path:
    """Move the vertices as little as will keep the whole path within its layers.

    Where a segment cuts a corner of its layer, its nearer end is put on that corner.
    """

    def inside(index: Index) -> Path:
        leg, pin = legs.leg(get(division.leg, index)), get(division.pin, index)
        vertex = Path(get(x, index), get(z, index), jnp.int32(NONE), jnp.zeros(()))
        return _within(medium, leg, pin, vertex)

    def round_corner(index: Index, start: tuple[Path, Array]) -> tuple[tuple[Path, Array], Path]:
        a, a_free = start
        b, b_free = jax.tree.map(lambda values: get(values, index + 1), (path, free))
        gap, corner = _cut_corner(medium, legs.leg(get(division.leg, index)), a, b)
        dx, dz = b.x - a.x, b.z - a.z
        cuts = gap > _SHORT_CUT * (dx**2 + dz**2)
        by_a = cuts & a_free & (~b_free | (jnp.abs(corner.x - a.x) < jnp.abs(dx) / 2))
        by_b = cuts & b_free & ~by_a
        return (choose(by_b, corner, b), b_free & ~by_b), choose(by_a, corner, a)

    if legs.size > 1:
        x = _closed_up(medium, division, x)
    vertex = jnp.arange(len(x), dtype=jnp.int32)
    free = (vertex > 0) & (vertex < division.segments) & (division.pin == NONE)
    path = Path(x, z, jnp.full(len(x), NONE, jnp.int32), jnp.zeros(len(x)))
    path = fill_rows(inside, 1, division.segments, path)
    return settled_scan(round_corner, division.segments, (path, free), path)


def _closed_up(medium: Medium, division: Division, x: Values) -> Values:
    """Give no length to a leg of one segment through a layer that has pinched out at both ends."""

    def joint(number: Index, start: Scalar) -> tuple[Scalar, Scalar]:
        first, last = get(division.marks, number), get(division.marks, number + 1)
        curves, end = (get(division.pin, first), get(division.pin, last)), get(x, last)

        def meet(x: Scalar) -> Bool[Array, ""]:
            own, other = (medium.piece_at(curve, x).depth(x) for curve in curves)
            return jnp.abs(own - other) < _PINCHED

        crosses = (last == first + 1) & (lesser(*curves) != NONE) & (curves[0] != curves[1])
        pinched = either(crosses, lambda: meet(start) & meet(end), lambda: crosses)
        return jnp.where(pinched, start, end), start

    starts, count = take(x, division.marks), get(division.leg, division.segments) + 1
    starts = settled_scan(joint, count, starts, starts)
    return jnp.where(division.pin == NONE, x, take(starts, division.leg))


def _sides(medium: Medium, leg: Legs, least: Scalar, most: Scalar) -> tuple[Index, Index]:
    """Return the range of sides that depths from `least` to `most` may reach: 0 top, 1 floor."""
    top = least < get(medium.extremes, leg.layer)[1] + slack()
    floor = most > get(medium.extremes, leg.floor)[0] - slack()
    return 1 - top.astype(jnp.int32), 1 + floor.astype(jnp.int32)


def _within(medium: Medium, leg: Legs, pin: Index, vertex: Path) -> Path:
    """Put a vertex on the curve `pin`, or else within the bounds of `leg`."""
    frame, pinned = medium.frame, pin != NONE
    x = lesser(greater(vertex.x, 0), frame.width)

    def bound(side: Index, vertex: Path) -> Path:
        curve = jnp.where(side == 0, jnp.where(pinned, pin, leg.layer), leg.floor)
        if frame.has_reflectors:
            curve = jnp.where(side == 2, leg.reflector, curve)
        piece = medium.piece_at(curve, x)
        depth, solid = piece.depth(x), piece.active | (curve <= frame.layers)
        above, below = vertex.z < depth + slack() / 100, vertex.z > depth - slack() / 100
        touches = jnp.where(side == 0, pinned | above, solid & below)
        return choose(touches, Path(x, depth, curve, piece.slope(x)), vertex)

    first, end = _sides(medium, leg, vertex.z, vertex.z)
    if frame.has_reflectors:
        end = jnp.where(leg.reflector != NONE, 3, end)
    first, end = jnp.where(pinned, 0, first), jnp.where(pinned, 1, end)
    return among(first, end, 2 + frame.has_reflectors, bound, vertex._replace(x=x))


def _cut_corner(medium: Medium, leg: Legs, a: Path, b: Path) -> tuple[Scalar, Path]:
    """Find the node of the leg's top or floor that the segment from `a` to `b` cuts most.

    Return the depth of the cut times the segment's span in x, and that node.
    """
    dx, dz = b.x - a.x, b.z - a.z

    def along(side: Index, worst: tuple[Scalar, Index, Index]) -> tuple[Scalar, Index, Index]:
        curve = jnp.where(side == 0, leg.layer, leg.floor)
        sign, last = jnp.where((side == 0) == (dx > 0), 1, -1), get(ranges, curve)[1]

        def spanned(state: tuple) -> Bool[Array, ""]:
            return (state[0] <= last) & (medium.piece(state[0]).left < greater(a.x, b.x))

        def look(state: tuple) -> tuple:
            index, worst = state
            piece = medium.piece(index)
            gap = sign * ((piece.cubic[0] - a.z) * dx - (piece.left - a.x) * dz)
            return index + 1, choose(gap > worst[0], (gap, index, curve), worst)

        first = medium.find_piece(curve, lesser(a.x, b.x)) + 1
        # A block looks at both sides of every segment, and must not wait for one that is far away.
        first = jnp.where((sides[0] <= side) & (side < sides[1]), first, last + 1)
        return short_loop(spanned, look, (first, worst), 2)[1]

    ranges, start = medium.frame.piece_range, (jnp.zeros(()), jnp.int32(0), jnp.int32(0))
    sides = _sides(medium, leg, lesser(a.z, b.z), greater(a.z, b.z))
    gap, index, curve = among(*sides, 2, along, start)
    piece = medium.piece(index)
    return gap, Path(piece.left, piece.cubic[0], curve, piece.cubic[1])
