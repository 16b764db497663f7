"""Keeping a path within the layers of its route."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.bending.path import Division, Path
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar, slack
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put

_SHORT_CUT = 0.002
"""How far a segment may stray out of its layer at a kink, as a share of its length."""

_PINCHED = 1e-6
"""A layer this thin, in the frame's units, has no thickness."""


def confine(
    medium: Medium,
    legs: Legs,
    division: Division,
    x: Float[Array, " vertex"],
    z: Float[Array, " vertex"],
) -> Path:
    """Move the vertices the least that keeps the whole path within its layers.

    Where a segment cuts a corner of its layer, its nearer end is put on that corner.
    """

    def place(index: Index, state: tuple[Path, Path, Bool[Array, ""]]) -> tuple:
        path, a, a_free = state
        inner, pin = index < division.segments, get(division.pin, index)
        b = Path(get(x, index), get(z, index), jnp.int32(NONE), jnp.zeros(()))
        if legs.most > 1:
            crosses = (pin != NONE) & ~a_free & (a.contact != NONE) & (a.contact != pin)
            closed = lax.cond(crosses, lambda: _closed(medium, a, pin, b.x), lambda: crosses)
            b = b._replace(x=jnp.where(closed, a.x, b.x))
        b = _within(medium, legs.leg(get(division.leg, index)), pin, inner, b)
        gap, corner = _cut_corner(medium, legs.leg(get(division.leg, index - 1)), a, b)
        dx, dz, b_free = b.x - a.x, b.z - a.z, inner & (pin == NONE)
        cuts = gap > _SHORT_CUT * (dx**2 + dz**2)
        by_a = cuts & a_free & (~b_free | (jnp.abs(corner.x - a.x) < jnp.abs(dx) / 2))
        by_b = cuts & b_free & ~by_a
        a, b = choose(by_a, corner, a), choose(by_b, corner, b)
        return (
            jax.tree.map(lambda array, one: put(array, index - 1, one), path, a),
            b,
            b_free & ~by_b,
        )

    path = Path(x, z, jnp.full(len(x), NONE, jnp.int32), jnp.zeros(len(x)))
    start = path, jax.tree.map(lambda array: array[0], path), jnp.array(False)
    return lax.fori_loop(jnp.int32(1), division.segments + 1, place, start)[0]


def _closed(medium: Medium, a: Path, curve: Index, x: Scalar) -> Bool[Array, ""]:
    """Whether the curve of `a` meets `curve` there and at `x`, so that nothing runs between."""

    def also_at_x() -> Bool[Array, ""]:
        own, other = (medium.piece_at(one, x).depth(x) for one in (a.contact, curve))
        return jnp.abs(own - other) < _PINCHED

    at_a = jnp.abs(medium.piece_at(curve, a.x).depth(a.x) - a.z) < _PINCHED
    return lax.cond(at_a, also_at_x, lambda: at_a)


def _sides(medium: Medium, leg: Legs, least: Scalar, most: Scalar) -> tuple[Index, Index]:
    """The range of sides, 0 for the top and 1 for the floor, that two depths may reach."""
    top = least < get(medium.extremes, leg.layer)[1] + slack()
    floor = most > get(medium.extremes, leg.floor)[0] - slack()
    return 1 - top.astype(jnp.int32), 1 + floor.astype(jnp.int32)


def _within(medium: Medium, leg: Legs, pin: Index, inner: Bool[Array, ""], vertex: Path) -> Path:
    """An `inner` vertex on the curve that is its `pin`, or else within the bounds of `leg`."""
    frame, pinned = medium.frame, pin != NONE
    x = jnp.where(inner, lesser(greater(vertex.x, 0), frame.width), vertex.x)

    def bound(side: Index, vertex: Path) -> Path:
        curve = jnp.where(side == 0, jnp.where(pinned, pin, leg.layer), leg.floor)
        if frame.has_floaters:
            curve = jnp.where(side == 2, leg.floater, curve)
        piece = medium.piece_at(curve, x)
        depth, solid = piece.depth(x), piece.active | (curve <= frame.layers)
        above, below = vertex.z < depth + slack() / 100, vertex.z > depth - slack() / 100
        touches = jnp.where(side == 0, pinned | above, solid & below)
        return choose(touches, Path(x, depth, curve, piece.slope(x)), vertex)

    first, end = _sides(medium, leg, vertex.z, vertex.z)
    if frame.has_floaters:
        end = jnp.where(leg.floater != NONE, 3, end)
    first, end = jnp.where(pinned, 0, first), jnp.where(pinned, 1, end) * inner
    return lax.fori_loop(first, end, bound, vertex._replace(x=x))


def _cut_corner(medium: Medium, leg: Legs, a: Path, b: Path) -> tuple[Scalar, Path]:
    """The node of the leg's top or floor that a segment cuts most, after depth of cut × span."""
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
