"""Keeping a path within the layers of its route."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.bending.path import Division, Path, Values
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar, slack
from jaxtomo.runtime.blocks import branch
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put

_SHORT_CUT = 0.002
"""How far a segment may stray out of its layer at a kink, as a share of its length."""

_PINCHED = 1e-6
"""A layer this thin, in the frame's units, has no thickness."""


def confine(medium: Medium, legs: Legs, division: Division, x: Values, z: Values) -> Path:
    """Move the vertices as little as will keep the whole path within its layers.

    Where a segment cuts a corner of its layer, its nearer end is put on that corner.
    """

    def place(index: Index, state: tuple[Path, Path, Bool[Array, ""]]) -> tuple:
        path, a, a_free = state
        inner, pin = index < division.segments, get(division.pin, index)
        b = Path(get(x, index), get(z, index), jnp.int32(NONE), jnp.zeros(()))
        if legs.size > 1:
            crosses = (pin != NONE) & ~a_free & (a.contact != NONE) & (a.contact != pin)
            pinched = branch(crosses, lambda: _pinched_out(medium, a, pin, b.x), lambda: crosses)
            b = b._replace(x=jnp.where(pinched, a.x, b.x))
        b = _within(medium, legs.leg(get(division.leg, index)), pin, inner, b)
        gap, corner = _cut_corner(medium, legs.leg(get(division.leg, index - 1)), a, b)
        dx, dz, b_free = b.x - a.x, b.z - a.z, inner & (pin == NONE)
        cuts = gap > _SHORT_CUT * (dx**2 + dz**2)
        by_a = cuts & a_free & (~b_free | (jnp.abs(corner.x - a.x) < jnp.abs(dx) / 2))
        by_b = cuts & b_free & ~by_a
        a, b = choose(by_a, corner, a), choose(by_b, corner, b)
        path = jax.tree.map(lambda array, one: put(array, index - 1, one), path, a)
        return path, b, b_free & ~by_b

    path = Path(x, z, jnp.full(len(x), NONE, jnp.int32), jnp.zeros(len(x)))
    start = path, jax.tree.map(lambda array: array[0], path), jnp.array(False)
    return lax.fori_loop(jnp.int32(1), division.segments + 1, place, start)[0]


def _pinched_out(medium: Medium, a: Path, curve: Index, x: Scalar) -> Bool[Array, ""]:
    """Return whether the curve on which `a` lies meets `curve` both at `a` and at `x`."""

    def also_at_x() -> Bool[Array, ""]:
        own, other = (medium.piece_at(one, x).depth(x) for one in (a.contact, curve))
        return jnp.abs(own - other) < _PINCHED

    at_a = jnp.abs(medium.piece_at(curve, a.x).depth(a.x) - a.z) < _PINCHED
    return branch(at_a, also_at_x, lambda: at_a)


def _sides(medium: Medium, leg: Legs, least: Scalar, most: Scalar) -> tuple[Index, Index]:
    """Return the range of sides that depths from `least` to `most` may reach: 0 top, 1 floor."""
    top = least < get(medium.extremes, leg.layer)[1] + slack()
    floor = most > get(medium.extremes, leg.floor)[0] - slack()
    return 1 - top.astype(jnp.int32), 1 + floor.astype(jnp.int32)


def _within(medium: Medium, leg: Legs, pin: Index, inner: Bool[Array, ""], vertex: Path) -> Path:
    """Put an `inner` vertex on the curve `pin`, or else within the bounds of `leg`."""
    frame, pinned = medium.frame, pin != NONE
    x = jnp.where(inner, lesser(greater(vertex.x, 0), frame.width), vertex.x)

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
    first, end = jnp.where(pinned, 0, first), jnp.where(pinned, 1, end) * inner
    return lax.fori_loop(first, end, bound, vertex._replace(x=x))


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
        return lax.while_loop(spanned, look, (first, worst))[1]

    ranges, start = medium.frame.piece_range, (jnp.zeros(()), jnp.int32(0), jnp.int32(0))
    sides = _sides(medium, leg, lesser(a.z, b.z), greater(a.z, b.z))
    gap, index, curve = lax.fori_loop(*sides, along, start)
    piece = medium.piece(index)
    return gap, Path(piece.left, piece.cubic[0], curve, piece.cubic[1])
