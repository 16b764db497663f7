"""Taking a step with a path whose joints slide along their curves."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.bending.divide import Course, apart, distances
from jaxtomo.layered.bending.newton import LONGEST_MOVE, Vector, dot, reflects
from jaxtomo.layered.bending.path import Path
from jaxtomo.layered.shooting.chord import Point
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.lockstep import either, fill_rows
from jaxtomo.runtime.primitives import choose, get, greater


def closed(path: Path, leg: Index) -> Bool[Array, ""]:
    """Return whether a leg has shrunk to a point."""
    (ax, bx), (az, bz) = path.at_ends(path.x, leg), path.at_ends(path.z, leg)
    return jnp.abs(bx - ax) + jnp.abs(bz - az) < apart()


def safe_share(course: Course, path: Path, move: Vector) -> Scalar:
    """Return how much of `move` may be made before a leg turns round, or the path leaps."""

    def shrinking(leg: Index) -> tuple[Scalar, Scalar]:
        x, z, dx, dz = (b - a for a, b in (path.at_ends(one, leg) for one in (*path[1:], *move)))
        square = x**2 + z**2
        rate = jnp.where(closed(path, leg), 0, -(x * dx + z * dz) / (square + 1e-30))
        return rate, jnp.sqrt(square)

    rates, lengths = fill_rows(shrinking, 0, course.leg_count, (jnp.zeros(course.legs.size),) * 2)
    leap = jnp.sqrt(dot(move, move).max()) / (2 * LONGEST_MOVE * lengths.sum() + 1e-30)
    return 1 / greater(greater(rates.max(), leap), 1)


def centred(course: Course, path: Path, contact: Int[Array, " vertex"]) -> Path:
    """Make the middle of a reflection's contact its joint, if that is now at an end of it.

    The time is the same from any point of the contact, but the end must be free to move.
    """
    legs, vertex = course.legs, np.arange(len(contact), dtype=np.int32)

    def mark(leg: Index) -> Index:
        before, own, after = (get(path.marks, leg + k) for k in (-1, 0, 1))
        curve = get(legs.end, leg - 1)

        def middle() -> Index:
            first = jnp.where((contact != curve) & (vertex < own), vertex, before).max()
            last = jnp.where((contact != curve) & (vertex > own), vertex, after).min()
            return jnp.where(last - first > 3, (first + last) // 2, own)

        at_end = (get(contact, own - 1) == curve) != (get(contact, own + 1) == curve)
        return either(at_end & reflects(legs, leg), middle, lambda: own)

    return path._replace(marks=fill_rows(mark, 1, course.leg_count, path.marks))


def moved(
    course: Course, path: Path, move: Vector, share: Scalar, opening: Float[Array, " leg"]
) -> Path:
    """Make a `share` of `move`. Joints stay on their curves, and take along what they overtake.

    A closed leg gets a little length in the direction of its `opening`.
    """
    medium, _, legs, leg_count = course
    shifted = Path(path.marks, path.x + share * move[0], path.z + share * move[1])
    if legs.size == 1:
        return shifted

    def joint(number: Index) -> Point:
        before, x = shifted.at_ends(shifted.x, number - 1)
        x = jnp.where(jnp.abs(x - before) < 10 * apart(), before, x)
        x += 100 * apart() * get(opening, number - 1)
        return x, medium.piece_at(get(legs.end, number - 1), x).depth(x)

    ends = fill_rows(joint, 1, leg_count, (path.x[path.marks], path.z[path.marks]))
    along = distances(path)

    def overtaken(leg: Index) -> list[Scalar]:
        """Return the distances along the old path at which a leg now begins and ends."""
        found = []
        for end, inward in ((0, 1), (1, -1)):
            index = get(path.marks, leg + end)
            (x, z), (next_x, next_z) = path.point(index), path.point(index + inward)
            shift = get(ends[0], leg + end) - x, get(ends[1], leg + end) - z
            length = jnp.abs(get(along, index + inward) - get(along, index)) + 1e-30
            found.append(get(along, index) + inward * dot(shift, (next_x - x, next_z - z)) / length)
        return found

    low, high = fill_rows(overtaken, 0, leg_count, [jnp.zeros(legs.size)] * 2)

    def vertex(index: Index) -> Point:
        leg, at = path.leg_of(index), get(along, index)
        first, last = ((get(ends[0], leg + k), get(ends[1], leg + k)) for k in (0, 1))
        point = choose(at >= get(high, leg), last, shifted.point(index))
        point = choose((at <= get(low, leg)) | (index == get(path.marks, leg)), first, point)
        return choose(index == path.segments, last, point)

    return Path(path.marks, *fill_rows(vertex, 0, path.segments + 1, (jnp.zeros_like(path.x),) * 2))
