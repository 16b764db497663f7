"""Integrals along a path, in closed form within each triangle: its time, and its derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxtomo.layered.bending.divide import Course, apart
from jaxtomo.layered.bending.path import Path, Values
from jaxtomo.layered.shooting.chord import Passage, pass_through
from jaxtomo.layered.shooting.route import NONE
from jaxtomo.layered.shooting.row import Row, powers_along
from jaxtomo.layered.shooting.segment import Cell, Index, Scalar, stretched
from jaxtomo.runtime.blocks import map_items, on_cpu
from jaxtomo.runtime.lockstep import fill_rows, greatest, together
from jaxtomo.runtime.primitives import choose, get, greater, put

_SIDE_BY_SIDE = 8
"""In a block, each path is timed in this many stretches at once."""
_BETWEEN_TESTS = 4
"""How many cells the paths of a block cross in one trip of their loop."""


class Means(NamedTuple):
    """Means over a segment, along which s goes from 0 to 1, of the slowness u of P waves."""

    slowness: Scalar
    by_x: Scalar
    by_z: Scalar
    late_by_x: Scalar
    late_by_z: Scalar
    """The means of the gradient of u, and of s times that."""
    across: Scalar
    late_across: Scalar
    """The means of the second derivative of u across the segment, and of s times that.

    Both are multiplied by the square of its length, and count only where the gradient rises.
    """
    concave: Scalar
    """The rest of the first of those, which is negative."""


class _Cursor(NamedTuple):
    """How far a walk has got along a path. It takes one cell at a time."""

    segment: Index
    end: Index
    """The segment that it is in, and the one at which it stops."""
    leg: Index
    start: Scalar
    cell: Index
    crossed: Index
    """The share of that segment which it has passed, its cell, and the segment's cells so far."""

    @classmethod
    def at(cls, course: Course, path: Path, segment: Index, end: Index) -> "_Cursor":
        number = path.leg_of(segment)
        leg = course.legs.leg(number)
        cell = course.medium.enter(leg.layer, leg.vp_ratio, *path.point(segment))
        return cls(segment, end, number, jnp.zeros(()), cell, jnp.int32(0))

    @property
    def goes_on(self) -> Bool[Array, ""]:
        return self.segment < self.end

    def advanced(
        self, course: Course, path: Path, entries: Int[Array, " leg"]
    ) -> tuple["_Cursor", Cell, Passage]:
        """Return the cursor after its cell, unless it has stopped, and the passage through that."""
        cell = course.medium.cell(self.cell)
        a, b = path.point(self.segment), path.point(self.segment + 1)
        part = pass_through(cell, self.cell, a, b, self.start)
        more = part.leaves & (self.crossed + 1 < len(course.medium.cells))
        index, leg, onward = self.segment + ~more, self.leg, part.onward
        if course.legs.size > 1:
            joint = (index == get(path.marks, leg + 1)) & (index < path.segments)
            leg, onward = leg + joint, jnp.where(joint, get(entries, leg + 1), onward)
        start = jnp.where(more, part.end, 0)
        moved = _Cursor(index, self.end, leg, start, onward, (self.crossed + 1) * more)
        return choose(on_cpu() or self.goes_on, moved, self), cell, part


def _entries(course: Course, path: Path) -> Int[Array, " leg"]:
    """Find the cell in which each leg begins."""

    def first_cell(leg: Index) -> Index:
        return _Cursor.at(course, path, get(path.marks, leg), leg).cell

    return fill_rows(first_cell, 0, course.leg_count, jnp.zeros(course.legs.size, jnp.int32))


def integrate(course: Course, path: Path) -> tuple[Means, Int[Array, " vertex"]]:
    """Compute the `Means` of all segments, and the cell that holds the middle of each."""
    entries = _entries(course, path)

    def one_cell(cursor: _Cursor, sums: Means, behind: tuple, middle: Index) -> tuple:
        onward, cell, part = cursor.advanced(course, path, entries)
        (ax, az), (bx, bz) = map(path.point, (cursor.segment, cursor.segment + 1))
        dx, dz, (gx, gz), ratio = bx - ax, bz - az, cell.gradient, cell.anisotropy

        def across(gx: Scalar, gz: Scalar) -> Scalar:
            return stretched(gz * dx, ratio, -1) - stretched(gx * dz, ratio)

        # The gradient jumps at the edge by which the segment came in, and u curves within the cell.
        same = (behind[2] == cursor.leg).astype(float)
        jump = same * (gx - behind[0]), same * (gz - behind[1])
        rise = jump[0] * dx + jump[1] * dz
        square = across(*jump) ** 2
        edge = square * rise / (2 * part.entering * (rise**2 + apart() ** 2 * square + 1e-30))
        inner = across(gx, gz) ** 2 * part.by_sloth / (2 * part.entering * part.leaving)
        convex = greater(edge, 0)
        by_x, by_z = part.by_sloth * gx, part.by_sloth * gz
        late = part.centre * by_x, part.centre * by_z
        terms = (
            part.slowness,
            by_x,
            by_z,
            *late,
            convex,
            cursor.start * convex,
            edge - convex - inner,
        )
        total = Means(*(a + b for a, b in zip(sums, terms, strict=True)))
        stays = (onward.segment == cursor.segment).astype(float)
        middle = jnp.where(cursor.start <= 0.5, cursor.cell, middle)
        sums = Means(*(stays * one for one in total))
        return (onward, sums, (gx, gz, cursor.leg), middle), (total, middle)

    def walk(ends: tuple[Index, Index]) -> tuple:
        zero = jnp.zeros(())
        return (
            _Cursor.at(course, path, *ends),
            Means(*[zero] * 8),
            (zero, zero, jnp.int32(NONE)),
            jnp.int32(0),
        )

    def in_turn(state: tuple) -> tuple:
        onward, total = one_cell(*state[0])
        return onward, jax.tree.map(lambda a, b: put(a, state[0][0].segment, b), state[1], total)

    def side_by_side(state: tuple) -> tuple:
        (onward, total), cursors = jax.vmap(one_cell)(*state[0]), state[0][0]
        place = jnp.where(onward[0].segment > cursors.segment, cursors.segment, len(path.x))
        return onward, jax.tree.map(
            lambda a, b: a.at[place].set(b, mode="drop", unique_indices=True), state[1], total
        )

    table = Means(*[jnp.zeros_like(path.x)] * 8), jnp.zeros(len(path.x), jnp.int32)
    if on_cpu():
        start = walk((jnp.int32(0), path.segments)), table
        return lax.while_loop(lambda state: state[0][0].goes_on, in_turn, start)[1]
    bounds = path.segments * np.arange(_SIDE_BY_SIDE + 1, dtype=np.int32) // _SIDE_BY_SIDE
    start = map_items(walk, (bounds[:-1], bounds[1:])), table
    return together(lambda state: state[0][0].goes_on.any(), side_by_side, start, _BETWEEN_TESTS)[1]


def path_row(
    course: Course, path: Path, contact: Int[Array, " vertex"], by_depth: Values, capacity: int
) -> tuple[Scalar, Row]:
    """Return the time along a path, and its row. By Fermat's principle, the path stays fixed.

    `by_depth` is the derivative of the time by the depth of the curve that each vertex is in
    `contact` with.
    """
    (medium, _, legs, _), entries = course, _entries(course, path)

    def one_cell(state: tuple[_Cursor, Row, Scalar, Scalar]) -> tuple:
        cursor, row, time, by_ratio = state
        onward, cell, part = cursor.advanced(course, path, entries)
        (ax, az), (bx, bz) = map(path.point, (cursor.segment, cursor.segment + 1))
        # A segment takes u √(dx² + r² dz²).
        dx, dz, ratio = bx - ax, bz - az, cell.anisotropy
        length = jnp.sqrt(dx**2 + stretched(dz, ratio) ** 2 + 1e-36)
        factor = get(legs.vp_ratio, cursor.leg) * (cursor.goes_on & (length > 1e-17))
        corners = cell.barycentric(ax + part.centre * dx, az + part.centre * dz)
        row = row.add_cell(cell, tuple(factor * length * part.by_sloth * one for one in corners))
        ends = (onward.leg > cursor.leg) | ~onward.goes_on
        if ratio is not None:
            by_ratio += factor * part.slowness * ratio * dz**2 / length
            row = row.add_anisotropy(medium, get(legs.layer, cursor.leg), by_ratio * ends)
        row = row.flushed(ends) if legs.size > 1 else row
        return onward, row, time + factor * length * part.slowness, by_ratio * ~ends

    # Contacts with one piece of a curve are added up, so that a long stretch takes few entries.
    def touch(index: Index, state: tuple[Row, Index, Array]) -> tuple[Row, Index, Array]:
        row, held, moments = state
        curve, x = get(contact, index), get(path.x, index)
        touches = (curve != NONE) & (index < path.segments)
        piece = jnp.where(touches, medium.find_piece(curve, x), NONE)
        own = jnp.where(touches, get(by_depth, index), 0) * powers_along(medium, piece, x)
        row = row.add_piece(medium, held, jnp.where(piece == held, 0, moments))
        return row, piece, own + jnp.where(piece == held, moments, 0)

    first, zero = _Cursor.at(course, path, jnp.int32(0), path.segments), jnp.zeros(())
    start = first, Row.empty(capacity), zero, zero
    _, row, time, _ = together(lambda state: state[0].goes_on, one_cell, start, _BETWEEN_TESTS)
    if len(medium.frame.piece_range) == 2:
        return time, row
    start = row, jnp.int32(NONE), jnp.zeros(4)
    return time, lax.fori_loop(jnp.int32(1), greatest(path.segments) + 1, touch, start)[0]
