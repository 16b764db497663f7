"""A polyline within a route's layers: dividing it, keeping it inside, and timing it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.kernel import choose, get, greater, lesser, put, take
from jaxtomo.layered.chord import pass_through
from jaxtomo.layered.medium import Medium
from jaxtomo.layered.route import NONE, Legs
from jaxtomo.layered.row import Row
from jaxtomo.layered.search import Track
from jaxtomo.layered.segment import Index, slack
from jaxtomo.layered.trace import Shot

_SHORT_CUT = 0.002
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
    leg = jnp.minimum(
        (vertex[:, None] >= marks[1:]).sum(axis=1, dtype=jnp.int32), shot.leg_count - 1
    )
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
    vertex, frame = np.arange(len(x)), medium.frame
    inner = (vertex > 0) & (vertex < division.segments)
    x = jnp.where(inner, jnp.clip(x, 0, frame.width), x)
    pinned = division.pin != NONE
    bounds = [jnp.where(pinned, division.pin, legs.layer[division.leg]), legs.floor[division.leg]]
    curves = jnp.stack(bounds + [legs.floater[division.leg]] * frame.has_floaters)
    pieces = medium.pieces_at(jnp.maximum(curves, 0), x)
    depths, slopes = pieces.depth(x), pieces.slope(x)
    path = Path(x, z, jnp.full(len(x), NONE, jnp.int32), jnp.zeros(len(x)))
    for which, curve in enumerate(curves):
        if which == 0:
            touches = pinned | (path.z < depths[0] + slack() / 100)
        else:
            solid = (curve != NONE) & (pieces.active[which] | (curve <= frame.layers))
            touches = ~pinned & solid & (path.z > depths[which] - slack() / 100)
        path = choose(inner & touches, Path(x, depths[which], curve, slopes[which]), path)
    return _go_round_kinks(medium, legs, division, path)


def _go_round_kinks(medium: Medium, legs: Legs, division: Division, path: Path) -> Path:
    """Where a segment cuts a corner of its layer, put its nearer end on that corner."""
    dx, dz = following(path.x) - path.x, following(path.z) - path.z
    curves = jnp.stack([legs.layer[division.leg], legs.floor[division.leg]])
    # Only a segment that reaches the curve's range of depths can cut it.
    extremes = medium.extremes[curves]
    near = jnp.stack(
        [extremes[0, :, 1] > path.z + lesser(dz, 0), extremes[1, :, 0] < path.z + greater(dz, 0)]
    )
    first = medium.find_pieces(curves, path.x + lesser(dx, 0))
    count = jnp.where(near, medium.find_pieces(curves, path.x + greater(dx, 0)) - first, 0)
    side = jnp.sign(dx) * np.array([[1], [-1]])

    def look(step: Index, worst: tuple[Array, Array]) -> tuple[Array, Array]:
        piece = first + jnp.minimum(step + 1, count)
        x, z = (
            take(medium.pieces.ravel(), piece * medium.pieces.shape[1] + column)
            for column in (0, 2)
        )
        gap = jnp.where(step < count, side * ((z - path.z) * dx - (x - path.x) * dz), 0)
        return choose(gap > worst[0], (gap, piece), worst)

    gap, piece = lax.fori_loop(jnp.int32(0), count.max(), look, (jnp.zeros_like(side), first))
    gap, piece, curve = choose(gap[0] >= gap[1], *((gap[k], piece[k], curves[k]) for k in (0, 1)))
    x, _, z, slope = medium.pieces[piece, :4].T
    kink, cuts = Path(x, z, curve, slope), gap > _SHORT_CUT * (dx**2 + dz**2)
    vertex = np.arange(len(x))
    free = (division.pin == NONE) & (vertex > 0) & (vertex < division.segments)
    by_start = cuts & free & (~following(free) | (jnp.abs(x - path.x) < jnp.abs(dx) / 2))
    by_end = cuts & following(free) & ~by_start
    path = choose(by_start, kink, path)
    return choose(previous(by_end), jax.tree.map(previous, kink), path)


def integrate(
    medium: Medium, legs: Legs, division: Division, path: Path, row: Row | None = None
) -> tuple[Float[Array, "vertex 5"], Row | None]:
    """For each segment the means of u, of ∇u and of s∇u, s going from 0 to 1 along it.

    With a `row`, the derivatives of the path's time are added to it.
    """
    points = jnp.stack([path.x, path.z, following(path.x), following(path.z)], axis=1)

    def follow(number: Index, found: tuple[Array, Row | None]) -> tuple[Array, Row | None]:
        leg, first, last = (
            legs.leg(number),
            get(division.marks, number),
            get(division.marks, number + 1),
        )

        def cross(state: tuple) -> tuple:
            segment, start, index, count, means, row = state
            ax, az, bx, bz = get(points, segment)
            cell = medium.cell(index)
            end, onward, slowness, pull, centre = pass_through(
                cell, index, (ax, az), (bx, bz), start
            )
            gx, gz = cell.gradient()
            if row is None:
                part = jnp.array(
                    [slowness, pull * gx, pull * gz, pull * centre * gx, pull * centre * gz]
                )
                means = put(means, segment, get(means, segment) + part)
            else:
                weight = leg.stretch * pull * jnp.sqrt((bx - ax) ** 2 + (bz - az) ** 2)
                corners = cell.barycentric(ax + centre * (bx - ax), az + centre * (bz - az))
                row = row.add_cell(cell, tuple(weight * corner for corner in corners))
            done = ~(end < 1)
            return segment + done, jnp.where(done, 0, end), onward, count + 1, means, row

        cell = medium.locate(leg.layer, get(path.x, first), get(path.z, first))
        return lax.while_loop(
            lambda state: (state[0] < last) & (state[3] < len(medium.cells)),
            cross,
            (first, jnp.zeros(()), cell, jnp.int32(0), *found),
        )[4:]

    count = jnp.sum(jnp.diff(division.marks) > 0, dtype=jnp.int32)
    means, row = lax.fori_loop(jnp.int32(0), count, follow, (jnp.zeros((len(path.x), 5)), row))
    return means * legs.stretch[division.leg, None], row


def previous(values: Array) -> Array:
    """The value at the vertex before; zero at the source."""
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)


def following(values: Array) -> Array:
    """The value at the next vertex."""
    return jnp.concatenate([values[..., 1:], values[..., -1:]], axis=-1)
