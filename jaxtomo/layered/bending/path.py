"""A polyline within a route's layers: dividing it, and timing it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.layered.bending.search import Track
from jaxtomo.layered.shooting.chord import Passage, Point, pass_through
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.row import Row, powers_along
from jaxtomo.layered.shooting.segment import Cell, Index, Scalar, stretched
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lanes import queued_loop
from jaxtomo.runtime.primitives import get, greater, lesser, put, take

MOST_SEGMENTS = 62
"""The most segments in a path, besides one for each leg."""

_QUEUED = partial(queued_loop, steps=8)
"""The loop for a whole block of paths. Refilling a lane copies its row, so that is done seldom."""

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

    def divide_leg(number: Index, state: tuple[Index, Outline]) -> tuple[Index, Outline]:
        first, (marks, points) = state
        low, high = get(track.marks, number), get(track.marks, number + 1)
        start, rise = measure(low), measure(high) - measure(low)
        count = 1 + (spare * lesser(greater(rise / total, 0), 1)).astype(jnp.int32)

        def add(step: Index, state: tuple[Index, Array]) -> tuple[Index, Array]:
            wanted = start + rise * step / count
            at = lax.while_loop(
                lambda at: (at + 1 < high) & (measure(at + 1) < wanted), lambda at: at + 1, state[0]
            )
            a, b = get(track.points, at), get(track.points, lesser(at + 1, high))
            share = lesser(greater((wanted - a[2]) / greater(b[2] - a[2], 1e-30), 0), 1)
            point = ((a + share * (b - a))[:2] - source)[:, None].astype(jnp.float32)
            return at, lax.dynamic_update_slice(state[1], point, (jnp.int32(0), first + step))

        points = lax.fori_loop(jnp.int32(0), count, add, (low, points))[1]
        marks = jnp.where(np.arange(len(marks)) > number, first + count, marks)
        return first + count, Outline(marks, points)

    def measure(point: Index) -> Scalar:
        return get(track.points, point)[2]

    source = jnp.array([shot.x, shot.z])
    total = greater(measure(track.marks[-1]) - measure(track.marks[0]), 1e-30)
    start = jnp.int32(0), Outline.empty(shot, most)
    return lax.fori_loop(jnp.int32(0), shot.leg_count, divide_leg, start)[1]


def integrate(medium: Medium, legs: Legs, division: Division, path: Path) -> tuple[Array, ...]:
    """Compute each segment's means of the slowness u, of ∇u and of s∇u, with s from 0 to 1."""

    def add(sums: tuple[Scalar, ...], cell: Cell, part: Passage, *_: Any) -> tuple[Scalar, ...]:
        gradient = [part.by_sloth * rate for rate in cell.gradient]
        terms = part.slowness, *gradient, *(part.centre * one for one in gradient)
        return tuple(total + term for total, term in zip(sums, terms, strict=True))

    def segment(index: Index, cross: Callable, means: tuple[Array, ...]) -> tuple:
        so_far = (jnp.zeros(()),) * 5 if on_cpu() else tuple(get(mean, index) for mean in means)
        cell, sums = cross(add, so_far)
        return cell, tuple(put(mean, index, one) for mean, one in zip(means, sums, strict=True))

    means = _along(medium, legs, division, path, segment, (jnp.zeros_like(path.x),) * 5)
    return tuple(mean * take(legs.vp_ratio, division.leg) for mean in means)


def path_row(
    medium: Medium, legs: Legs, division: Division, path: Path, by_depth: Values, capacity: int
) -> Row:
    """Differentiate a bent time. By Fermat's principle, its path may be held fixed.

    `by_depth` is the derivative of the time by the depth of each vertex.
    """

    def segment(index: Index, cross: Callable, row: Row) -> tuple[Index, Row]:
        def add(row: Row, cell: Cell, part: Passage, a: Point, b: Point) -> Row:
            dx, dz = b[0] - a[0], b[1] - a[1]
            weight = get(lengths, index) * part.by_sloth
            corners = cell.barycentric(a[0] + part.centre * dx, a[1] + part.centre * dz)
            return row.add_cell(cell, tuple(weight * corner for corner in corners))

        return cross(add, row)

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
    row = _along(medium, legs, division, path, segment, Row.empty(capacity), _QUEUED, Row.flushed)
    if ratio is not None:
        by_anisotropy = (
            integrate(medium, legs, division, path)[0] * ratio * dz**2 / (length + 1e-15)
        )
        row = lax.fori_loop(jnp.int32(0), jnp.int32(legs.size), add_leg, row)
    if len(medium.frame.piece_range) == 2:
        return row
    start = row, jnp.int32(NONE), jnp.zeros(4)
    return lax.fori_loop(jnp.int32(1), division.segments + 1, touch, start)[0]


def _along(
    medium: Medium,
    legs: Legs,
    division: Division,
    path: Path,
    segment: Callable,
    total: Any,
    loop: Callable = lax.while_loop,
    at_joint: Callable = lambda total, _: total,
) -> Any:
    """Fold `segment(index, cross, total)`, which gives its last cell and the total, over a path.

    `cross(add, sums)` folds `add(sums, cell, passage, a, b)` over the cells of that segment. In
    a block of paths it takes one cell at each call, in a single `loop`, so that no path waits at
    the end of a segment or a leg. `at_joint(total, True)` is called where a leg ends.
    """

    def ends(index: Index) -> tuple[Point, Point]:
        a, b = ((get(path.x, end), get(path.z, end)) for end in (index, index + 1))
        return a, b

    def one_cell(state: tuple[Index, Scalar, Index, Index, Any]) -> tuple:
        index, start, number, count, total = state
        cell, (a, b) = medium.cell(number), ends(index)
        part = pass_through(cell, number, a, b, start)
        _, total = segment(index, lambda add, sums: (None, add(sums, cell, part, a, b)), total)
        more = part.leaves & (count + 1 < len(medium.cells))
        index, onward = index + ~more, part.onward
        if legs.size > 1:
            own = get(division.leg, index)
            joint = ~more & (index == get(division.marks, own))
            onward, total = jnp.where(joint, get(cells, own), onward), at_joint(total, joint)
        return index, jnp.where(more, part.end, 0), onward, (count + 1) * more, total

    def follow(index: Index, state: tuple[Index, Any]) -> tuple[Index, Any]:
        a, b = ends(index)

        def cross(add: Callable, sums: Any) -> tuple[Index, Any]:
            def step(state: tuple[Array, Scalar, Index, Index, Any]) -> tuple:
                _, start, number, count, sums = state
                cell = medium.cell(number)
                part = pass_through(cell, number, a, b, start)
                return part.leaves, part.end, part.onward, count + 1, add(sums, cell, part, a, b)

            *_, cell, _, sums = lax.while_loop(
                lambda state: state[0] & (state[3] < len(medium.cells)),
                step,
                (jnp.array(True), jnp.zeros(()), state[0], jnp.int32(0), sums),
            )
            return cell, sums

        return segment(index, cross, state[1])

    def first_cell(number: Index) -> Index:
        own, first = legs.leg(number), get(division.marks, number)
        return medium.enter(own.layer, own.vp_ratio, get(path.x, first), get(path.z, first))

    def leg(number: Index, total: Any) -> Any:
        first, last = get(division.marks, number), get(division.marks, number + 1)
        total = lax.fori_loop(first, last, follow, (first_cell(number), total))[1]
        return at_joint(total, True) if legs.size > 1 else total

    count = jnp.sum(jnp.diff(division.marks) > 0, dtype=jnp.int32)
    if on_cpu():
        return lax.fori_loop(jnp.int32(0), count, leg, total)
    cells = jax.vmap(first_cell)(jnp.clip(count - 1, 0, np.arange(legs.size, dtype=np.int32)))
    start = jnp.int32(0), jnp.zeros(()), cells[0], jnp.int32(0), total
    return loop(lambda state: state[0] < division.segments, one_cell, start)[-1]


def previous(values: Array) -> Array:
    """Return the value at the vertex before each, and zero at the source."""
    values = materialise(values)
    zero = jnp.zeros_like(values[..., :1])
    return materialise(jnp.concatenate([zero, values[..., :-1]], axis=-1))


def following(values: Array) -> Array:
    """Return the value at the vertex after each. The last value is repeated."""
    values = materialise(values)
    return materialise(jnp.concatenate([values[..., 1:], values[..., -1:]], axis=-1))
