"""A polyline within a route's layers: dividing it, and timing it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.bending.search import Track
from jaxtomo.layered.shooting.chord import Passage, Point, pass_through
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.row import Row, powers_along
from jaxtomo.layered.shooting.segment import Cell, Index, Scalar, stretched
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import fill_rows, greatest, sums_before, together
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put, take

MOST_SEGMENTS = 62
"""The most segments in a path, besides one for each leg."""

_ROUNDING = 1e-3
"""A leg whose share of the segments is a whole number gets that many, however a device rounds."""
_PARTS = 8
"""In a block, each path is timed in this many parts side by side."""
_BETWEEN_TESTS = 4
"""How many cells the paths of a block cross in one trip of their loop."""

Values = Float[Array, " vertex"]


class Division(NamedTuple):
    """How a path's vertices are shared among its legs. Segment i joins vertices i and i + 1."""

    marks: Int[Array, " leg+1"]
    """The vertex at which each leg begins; the receiver's, for legs beyond the last."""
    leg: Int[Array, " vertex"]
    """The leg of the segment that follows each vertex."""
    pin: Int[Array, " vertex"]
    """The curve on which a vertex between two legs must stay, or `NONE`."""

    @classmethod
    def of(cls, outline: "Outline", shot: Shot) -> "Division":
        marks = outline.marks
        vertex = jnp.minimum(np.arange(outline.points.shape[1], dtype=np.int32), marks[-1])
        passed = (vertex[:, None] >= marks[1:]).sum(axis=1, dtype=jnp.int32)
        leg = materialise(jnp.minimum(passed, shot.leg_count - 1))
        pinned = (vertex == take(marks, leg)) & (leg > 0)
        pin = jnp.where(pinned, take(shot.legs.end, jnp.maximum(leg - 1, 0)), NONE)
        return cls(marks, leg, pin)

    @property
    def segments(self) -> Index:
        return self.marks[-1]


class Outline(NamedTuple):
    """A polyline from which to start bending."""

    marks: Int[Array, " leg+1"]
    """The same as `Division.marks`."""
    points: Float[Array, "2 vertex"]
    """The x and z of each vertex relative to the source, for which single precision will do."""

    @classmethod
    def empty(cls, shot: Shot, most: int = MOST_SEGMENTS) -> "Outline":
        # Loops over a whole number of vector registers need no code for a remainder.
        points = jnp.zeros((2, -(-(most + shot.legs.size + 1) // 8) * 8), jnp.float32)
        return cls(jnp.zeros(shot.legs.size + 1, jnp.int32), points)


class Path(NamedTuple):
    x: Values
    z: Values
    contact: Int[Array, " vertex"]
    """The curve on which a vertex lies, or `NONE`."""
    slope: Values
    """The slope dz/dx of that curve."""


def divide(track: Track, shot: Shot, spare: Index | int, most: int = MOST_SEGMENTS) -> Outline:
    """Place vertices along `track`: one segment for each leg, and `spare` more by its measure."""

    def measure(point: Index) -> Scalar:
        return get(track.points, point)[2]

    def segments(number: Index) -> Index:
        rise = measure(get(track.marks, number + 1)) - measure(get(track.marks, number))
        return 1 + (spare * lesser(greater(rise / total, 0), 1) + _ROUNDING).astype(jnp.int32)

    def place(vertex: Index) -> Float[Array, " 2"]:
        number = jnp.sum(vertex >= marks[1:], dtype=jnp.int32) if shot.legs.size > 1 else 0
        low, high = get(track.marks, number), get(track.marks, number + 1)
        start, step = measure(low), vertex - get(marks, number)
        wanted = start + (measure(high) - start) * step / get(counts, number)

        def bisect(power: Index, at: Index) -> Index:
            onward = at + (jnp.int32(1 << powers - 1) >> power)
            return jnp.where((onward < high) & (measure(onward) < wanted), onward, at)

        at = lax.fori_loop(np.int32(0), np.int32(powers), bisect, low, unroll=not on_cpu())
        a, b = get(track.points, at), get(track.points, lesser(at + 1, high))
        share = lesser(greater((wanted - a[2]) / greater(b[2] - a[2], 1e-30), 0), 1)
        return ((a + share * (b - a))[:2] - jnp.array([shot.x, shot.z])).astype(jnp.float32)

    empty, powers = Outline.empty(shot, most), len(track.points).bit_length()
    total = greater(measure(track.marks[-1]) - measure(track.marks[0]), 1e-30)
    counts = fill_rows(segments, 0, shot.leg_count, empty.marks)
    marks = sums_before(counts, jnp.int32(len(counts)))
    return Outline(marks, fill_rows(place, 0, marks[-1], empty.points.T).T)


def integrate(medium: Medium, legs: Legs, division: Division, path: Path) -> tuple[Array, ...]:
    """Compute each segment's means of the slowness u, of ∇u and of s∇u, with s from 0 to 1."""

    def add(sums: tuple[Scalar, ...], cell: Cell, part: Passage) -> tuple[Scalar, ...]:
        gradient = [part.by_sloth * rate for rate in cell.gradient]
        terms = part.slowness, *gradient, *(part.centre * one for one in gradient)
        return tuple(total + term for total, term in zip(sums, terms, strict=True))

    def segment(index: Index, cross: Callable, means: tuple[Array, ...]) -> tuple:
        cell, sums = cross(add, (jnp.zeros(()),) * 5)
        return cell, tuple(put(mean, index, one) for mean, one in zip(means, sums, strict=True))

    def one_cell(cursor: _Cursor, sums: tuple[Scalar, ...]) -> tuple:
        onward, cell, part = cursor.advanced(medium, division, path, entries)
        sums, ends = add(sums, cell, part), onward.segment > cursor.segment
        place = jnp.where(ends, cursor.segment, len(path.x))
        return onward, tuple(jnp.where(ends, 0, one) for one in sums), place, jnp.stack(sums)

    def each_part(state: tuple[_Cursor, tuple, Array]) -> tuple[_Cursor, tuple, Array]:
        cursors, sums, place, found = jax.vmap(one_cell)(*state[:2])
        return cursors, sums, state[2].at[place].set(found, mode="drop", unique_indices=True)

    if on_cpu():
        means = _in_turn(medium, legs, division, path, segment, (jnp.zeros_like(path.x),) * 5)
    else:
        cursors, entries = _Cursor.of_parts(medium, legs, division, path, _PARTS)
        start = cursors, (jnp.zeros(_PARTS),) * 5, jnp.zeros((len(path.x), 5))
        *_, found = together(lambda now: now[0].goes_on.any(), each_part, start, _BETWEEN_TESTS)
        means = found.T
    return tuple(mean * take(legs.vp_ratio, division.leg) for mean in means)


def path_row(
    medium: Medium, legs: Legs, division: Division, path: Path, by_depth: Values, capacity: int
) -> Row:
    """Differentiate a bent time. By Fermat's principle, its path may be held fixed.

    `by_depth` is the derivative of the time by the depth of each vertex.
    """

    def add(index: Index, row: Row, cell: Cell, part: Passage) -> Row:
        (ax, az), (bx, bz) = _ends(path, index)
        weight = get(lengths, index) * part.by_sloth
        corners = cell.barycentric(ax + part.centre * (bx - ax), az + part.centre * (bz - az))
        return row.add_cell(cell, tuple(weight * corner for corner in corners))

    def segment(index: Index, cross: Callable, row: Row) -> tuple[Index, Row]:
        return cross(partial(add, index), row)

    def one_cell(state: tuple[_Cursor, Row]) -> tuple[_Cursor, Row]:
        cursor, row = state
        onward, cell, part = cursor.advanced(medium, division, path, entries)
        row = add(cursor.segment, row, cell, part._replace(by_sloth=part.by_sloth * cursor.goes_on))
        if legs.size > 1:
            row = row.flushed(get(division.leg, onward.segment) > get(division.leg, cursor.segment))
        return onward, row

    def add_leg(number: Index, row: Row) -> Row:
        by_ratio = jnp.sum(jnp.where(division.leg == number, by_anisotropy, 0))
        return row.add_anisotropy(medium, get(legs.layer, number), by_ratio)

    # Contacts with one piece of a curve are added up, so that a long stretch takes few entries.
    def touch(index: Index, state: tuple[Row, Index, Array]) -> tuple[Row, Index, Array]:
        row, held, moments = state
        curve, x = get(path.contact, index), get(path.x, index)
        touches = (curve != NONE) & (index < division.segments)
        piece = jnp.where(touches, medium.find_piece(curve, x), NONE)
        own = jnp.where(touches, get(by_depth, index), 0) * powers_along(medium, piece, x)
        row = row.add_piece(medium, held, jnp.where(piece == held, 0, moments))
        return row, piece, own + jnp.where(piece == held, moments, 0)

    # A segment takes u √(dx² + r² dz²).
    ratio = medium.anisotropy_in(take(legs.layer, division.leg))
    dx, dz = following(path.x) - path.x, following(path.z) - path.z
    length = jnp.sqrt(dx**2 + stretched(dz, ratio) ** 2)
    lengths = length * take(legs.vp_ratio, division.leg)
    if on_cpu():
        row = _in_turn(medium, legs, division, path, segment, Row.empty(capacity), Row.flushed)
    else:
        cursors, entries = _Cursor.of_parts(medium, legs, division, path, 1)
        start = jax.tree.map(lambda leaf: leaf[0], cursors), Row.empty(capacity)
        row = together(lambda state: state[0].goes_on, one_cell, start, _BETWEEN_TESTS)[1]
    if ratio is not None:
        by_anisotropy = (
            integrate(medium, legs, division, path)[0] * ratio * dz**2 / (length + 1e-15)
        )
        row = lax.fori_loop(jnp.int32(0), jnp.int32(legs.size), add_leg, row)
    if len(medium.frame.piece_range) == 2:
        return row
    start = row, jnp.int32(NONE), jnp.zeros(4)
    return lax.fori_loop(jnp.int32(1), greatest(division.segments) + 1, touch, start)[0]


class _Cursor(NamedTuple):
    """How far one lane of a block has got along its part of a path.

    It takes one cell at a time, so that no lane waits at the end of a segment or of a leg.
    """

    segment: Index
    end: Index
    """The segment that it is in, and the one at which it stops."""
    start: Scalar
    cell: Index
    crossed: Index
    """The share of that segment which it has passed, its cell, and the segment's cells so far."""

    @classmethod
    def of_parts(
        cls, medium: Medium, legs: Legs, division: Division, path: Path, parts: int
    ) -> tuple["_Cursor", Int[Array, " leg"]]:
        """Return the starts of some equal parts of a path, and the first cell of each leg."""
        bounds = division.segments * np.arange(parts + 1, dtype=np.int32) // parts
        vertices = bounds[:-1] if legs.size == 1 else jnp.append(bounds[:-1], division.marks[:-1])
        vertices = jnp.minimum(vertices, jnp.maximum(division.segments - 1, 0))
        cells = jax.vmap(partial(_entered, medium, legs, division, path))(vertices)
        none = jnp.zeros(parts, jnp.int32)
        return cls(bounds[:-1], bounds[1:], jnp.zeros(parts), cells[:parts], none), cells[parts:]

    @property
    def goes_on(self) -> Bool[Array, ""]:
        return self.segment < self.end

    def advanced(
        self, medium: Medium, division: Division, path: Path, entries: Int[Array, " leg"]
    ) -> tuple["_Cursor", Cell, Passage]:
        """Return the cursor after its cell, unless it has stopped, and the passage through that."""
        cell = medium.cell(self.cell)
        part = pass_through(cell, self.cell, *_ends(path, self.segment), self.start)
        more = part.leaves & (self.crossed + 1 < len(medium.cells))
        index, onward = self.segment + ~more, part.onward
        if len(entries):
            own = get(division.leg, index)
            onward = jnp.where(
                ~more & (index == get(division.marks, own)), get(entries, own), onward
            )
        moved = _Cursor(
            index, self.end, jnp.where(more, part.end, 0), onward, (self.crossed + 1) * more
        )
        return choose(self.goes_on, moved, self), cell, part


def _ends(path: Path, index: Index) -> tuple[Point, Point]:
    a, b = ((get(path.x, end), get(path.z, end)) for end in (index, index + 1))
    return a, b


def _entered(medium: Medium, legs: Legs, division: Division, path: Path, vertex: Index) -> Index:
    """Find the cell in which the segment that follows `vertex` begins."""
    own = legs.leg(get(division.leg, vertex))
    return medium.enter(own.layer, own.vp_ratio, get(path.x, vertex), get(path.z, vertex))


def _in_turn(
    medium: Medium,
    legs: Legs,
    division: Division,
    path: Path,
    segment: Callable,
    total: Any,
    at_joint: Callable = lambda total: total,
) -> Any:
    """Fold `segment(index, cross, total)`, which gives its last cell and the total, over a path.

    `cross(add, sums)` folds `add(sums, cell, passage)` over the cells of that segment, and
    `at_joint(total)` is called where a leg ends. These nested loops suit the CPU.
    """

    def follow(index: Index, state: tuple[Index, Any]) -> tuple[Index, Any]:
        a, b = _ends(path, index)

        def cross(add: Callable, sums: Any) -> tuple[Index, Any]:
            def step(state: tuple[Array, Scalar, Index, Index, Any]) -> tuple:
                _, start, number, count, sums = state
                cell = medium.cell(number)
                part = pass_through(cell, number, a, b, start)
                return part.leaves, part.end, part.onward, count + 1, add(sums, cell, part)

            *_, cell, _, sums = lax.while_loop(
                lambda state: state[0] & (state[3] < len(medium.cells)),
                step,
                (jnp.array(True), jnp.zeros(()), state[0], jnp.int32(0), sums),
            )
            return cell, sums

        return segment(index, cross, state[1])

    def leg(number: Index, total: Any) -> Any:
        first, last = get(division.marks, number), get(division.marks, number + 1)
        cell = _entered(medium, legs, division, path, first)
        total = lax.fori_loop(first, last, follow, (cell, total))[1]
        return at_joint(total) if legs.size > 1 else total

    count = jnp.sum(jnp.diff(division.marks) > 0, dtype=jnp.int32)
    return lax.fori_loop(jnp.int32(0), count, leg, total)


def previous(values: Array) -> Array:
    """Return the value at the vertex before each, and zero at the source."""
    values = materialise(values)
    zero = jnp.zeros_like(values[..., :1])
    return materialise(jnp.concatenate([zero, values[..., :-1]], axis=-1))


def following(values: Array) -> Array:
    """Return the value at the vertex after each. The last value is repeated."""
    values = materialise(values)
    return materialise(jnp.concatenate([values[..., 1:], values[..., -1:]], axis=-1))
