"""A polyline within a route's layers: dividing it, keeping it inside, and timing it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.kernel import choose, get, put
from jaxtomo.layered.chord import walk_chord
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.route import NONE, Legs
from jaxtomo.layered.row import Row
from jaxtomo.layered.search import Track
from jaxtomo.layered.segment import Index, Scalar, slack
from jaxtomo.layered.trace import Shot

_SHORT_CUT = 0.005
"""How far a segment may stray out of its layer at a kink, as a share of its length."""


class Division(NamedTuple):
    """How a path's vertices are shared among its legs. Segment i joins vertices i and i + 1."""

    marks: Int[Array, " leg+1"]
    """The vertex at which each leg begins; the receiver's, for legs beyond the last."""
    leg: Int[Array, " vertex"]
    """The leg of the segment that follows each vertex."""
    pin: Int[Array, " vertex"]
    """The curve on which a vertex between two legs must stay, or `NONE`."""

    @property
    def segments(self) -> Index:
        return self.marks[-1]


class Path(NamedTuple):
    x: Float[Array, " vertex"]
    z: Float[Array, " vertex"]
    contact: Int[Array, " vertex"]
    """The curve on which a vertex lies, or `NONE`."""
    slope: Float[Array, " vertex"]
    """Of that curve."""


def divide(track: Track, shot: Shot, spare: Index, vertices: int) -> tuple[Division, Array, Array]:
    """Vertices `x` and `z` along `track`: one segment a leg, and `spare` more by its measure."""
    measure = track.points[track.marks, 2]
    share = jnp.diff(measure) / jnp.maximum(measure[-1] - measure[0], 1e-30)
    counts = 1 + jnp.floor(spare * jnp.clip(share, 0, 1)).astype(jnp.int32)
    counts = jnp.where(np.arange(shot.legs.most) < shot.leg_count, counts, 0)
    before = np.tri(len(counts) + 1, len(counts), -1, dtype=np.int32)
    marks = (before * counts).sum(axis=1, dtype=jnp.int32)
    vertex = jnp.minimum(np.arange(vertices, dtype=np.int32), marks[-1])
    leg = jnp.minimum((vertex[:, None] >= marks[1:]).sum(axis=1, dtype=jnp.int32), shot.leg_count - 1)
    pinned = (vertex == marks[leg]) & (leg > 0)
    pin = jnp.where(pinned, shot.legs.end[jnp.maximum(leg - 1, 0)], NONE)

    along = (vertex - marks[leg]) / counts[leg]
    wanted = measure[leg] + along * (measure[leg + 1] - measure[leg])

    def halve(_: Index, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bounds[0] + bounds[1] + 1) >> 1
        beyond = track.points[middle, 2] >= wanted
        return jnp.where(beyond, bounds[0], middle), jnp.where(beyond, middle, bounds[1])

    bounds = track.marks[leg], track.marks[leg + 1]
    low, high = lax.fori_loop(0, len(track.points).bit_length(), halve, bounds)
    a, b = track.points[low], track.points[high]
    between = jnp.clip((wanted - a[:, 2]) / jnp.maximum(b[:, 2] - a[:, 2], 1e-30), 0, 1)
    points = a + jnp.where(along == 1, 1, between)[:, None] * (b - a)
    return Division(marks, leg, pin), points[:, 0], points[:, 1]


def confine(medium: Medium, legs: Legs, division: Division, x: Array, z: Array) -> Path:
    """Move the vertices the least that keeps the whole path within its layers."""
    last = division.segments

    def place(index: Index, path: Path) -> Path:
        leg, pin = legs.leg(get(division.leg, index)), get(division.pin, index)
        x, z = jnp.clip(get(path.x, index), 0, medium.frame.width), get(path.z, index)
        vertex = Path(x, z, jnp.int32(NONE), jnp.zeros(()))
        bounds = [(jnp.where(pin == NONE, leg.layer, pin), 1), (leg.floor, -1)]
        for curve, side in bounds + [(leg.floater, -1)] * medium.frame.has_floaters:
            piece = medium.piece_at(curve, x)
            depth = piece.depth(x)
            outside = side * (depth - vertex.z) > -slack() / 100
            if side > 0:
                touches = outside | (pin != NONE)
            else:
                solid = piece.active | (curve <= medium.frame.layers)
                touches = outside & (pin == NONE) & (curve != NONE) & solid
            vertex = choose(touches, Path(x, depth, curve, piece.slope(x)), vertex)
        return _put_vertex(path, index, vertex)

    def tighten(index: Index, state: tuple[Path, Array]) -> tuple[Path, Array]:
        path, held = state
        leg = legs.leg(get(division.leg, index))
        a, b = (jax.tree.map(lambda column, i=i: get(column, i), path) for i in (index, index + 1))
        gap, kink = _worst_kink(medium, leg, a, b)
        first_free = ~held & (get(division.pin, index) == NONE)
        second_free = (get(division.pin, index + 1) == NONE) & (index + 1 < last)
        first = first_free & (~second_free | (jnp.abs(kink.x - a.x) < jnp.abs(kink.x - b.x)))
        moves = (gap > _SHORT_CUT * ((b.x - a.x) ** 2 + (b.z - a.z) ** 2)) & (first | second_free)
        vertex = choose(moves, kink, choose(first, a, b))
        return _put_vertex(path, jnp.where(first, index, index + 1), vertex), moves & ~first

    path = Path(x, z, jnp.full(len(x), NONE, jnp.int32), jnp.zeros(len(x)))
    path = lax.fori_loop(jnp.int32(1), last, place, path)
    return lax.fori_loop(jnp.int32(0), last, tighten, (path, jnp.array(True)))[0]


def _put_vertex(path: Path, index: Index, vertex: Path) -> Path:
    return Path._make(put(column, index, value) for column, value in zip(path, vertex, strict=True))


def _worst_kink(medium: Medium, leg: Legs, a: Path, b: Path) -> tuple[Scalar, Path]:
    """The node of the leg's top or floor that a segment cuts most: by how much, times its length."""
    left, right = jnp.minimum(a.x, b.x), jnp.maximum(a.x, b.x)
    worst = jnp.zeros(()), a
    for curve, side in ((leg.layer, 1), (leg.floor, -1)):
        last = get(medium.frame.piece_range, curve)[1]

        def look(state: tuple, curve: Index = curve, side: int = side) -> tuple:
            index, worst = state
            piece = medium.piece(index + 1)
            x, z = piece.left, piece.cubic[0]
            gap = side * jnp.sign(b.x - a.x) * ((z - a.z) * (b.x - a.x) - (x - a.x) * (b.z - a.z))
            return index + 1, choose(gap > worst[0], (gap, Path(x, z, curve, piece.cubic[1])), worst)

        def passed(state: tuple, last: Index = last) -> Bool[Array, ""]:
            return (state[0] < last) & (medium.piece(state[0]).right < right)

        worst = lax.while_loop(passed, look, (medium.find_piece(curve, left), worst))[1]
    return worst


def integrate(
    medium: Medium, legs: Legs, division: Division, path: Path, row: Row | None = None
) -> tuple[Float[Array, "vertex 5"], Row | None]:
    """The mean slowness, gradient and moment (see `Chord`) of each segment; and its derivatives."""

    def cross(index: Index, state: tuple[Index, Array, Row | None]) -> tuple[Index, Array, Row | None]:
        cell, means, row = state
        leg = legs.leg(get(division.leg, index))
        a, b = ((get(path.x, i), get(path.z, i)) for i in (index, index + 1))
        fresh = (index == 0) | (get(division.pin, index) != NONE)
        cell = medium.locate(leg.layer, *a, near=jnp.where(fresh, -1, cell))
        length = jnp.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2)
        chord = walk_chord(medium, cell, a, b, row, leg.stretch * length)
        found = leg.stretch * jnp.array([chord.slowness, *chord.gradient, *chord.moment])
        return chord.cell, put(means, index, found), chord.row

    start = jnp.int32(0), jnp.zeros((len(path.x), 5)), row
    return lax.fori_loop(jnp.int32(0), division.segments, cross, start)[1:]
