"""The time of a path, and the Newton step towards its least time.

Each vertex moves across the path, and each joint along its curve. The Hessian is then tridiagonal,
and the curves that bound a leg are bounds on the step. In an anisotropic layer, lengths and angles
are measured with depth stretched by the ratio, which makes the layer isotropic.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxtomo.layered.bending.divide import Course, Divided, Room, apart
from jaxtomo.layered.bending.integrate import Means, integrate
from jaxtomo.layered.bending.path import Path, Values
from jaxtomo.layered.bending.tridiagonal import AT_BOUND, AT_KINK, FREE, PAST_KINK, Quadratic, Side
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import FAR, Index, Scalar, slack, stretched
from jaxtomo.runtime.lockstep import either, fill_rows
from jaxtomo.runtime.primitives import choose, get, greater, lesser

Vector = tuple[Array, ...]
"""The x and the z."""

LONGEST_MOVE = 0.2
"""The share of a path's length by which a vertex may move in one step."""
_SHARP = 1.3
"""This makes a vertex at a right angle as stiff as one on a straight path."""
_GRAZING = 0.03
"""A leg that meets a curve at less than this angle may be about to run along it."""
_NEAR = 0.1
"""A vertex counts as on a ridge within this share of the distance that the ridge could pull it."""


class Segments(NamedTuple):
    """What Newton's method needs of each segment, or of one."""

    time: Values
    length: Values
    heading: Vector
    means: Means
    """These are those of the leg's own kind of wave, and of the stretched depth."""
    anisotropy: Values | None
    cell: Int[Array, " vertex"]
    """The cell that holds its middle."""

    def one(self, index: Index) -> "Segments":
        return jax.tree.map(lambda values: get(values, index), self)

    def stretch(self, vector: Vector, power: int = 1) -> Vector:
        return vector[0], stretched(vector[1], self.anisotropy, power)

    @property
    def tension(self) -> Values:
        """The second derivative of the time by a move of one end across a uniform segment."""
        return self.means.slowness / (self.length + 1e-11 + jnp.finfo(self.length.dtype).eps)

    def slowness_at(self, end: int) -> Vector:
        """Return the slowness vector at the start (0) or the end (1): the time's gradient there."""
        u, by_x, by_z, *late = self.means[:5]
        gradient = late if end else (late[0] - by_x, late[1] - by_z)
        x, z = (u * t + self.length * g for t, g in zip(self.heading, gradient, strict=True))
        return self.stretch((x, z))


class Ridge(NamedTuple):
    """An edge that runs along a segment, and beyond which velocity falls faster.

    The time has a kink where the segment lies on it, which Newton's method would overshoot.
    """

    distance: Values
    rise: Values
    """The force that it can bear, with the sign of its side; zero if there is no such edge."""


class Rails(NamedTuple):
    """The line along which each vertex moves, and how far it may."""

    direction: Vector
    sides: tuple[Side, ...]
    curving: Values
    """What the rail adds to the second derivative of the time."""


class Step(NamedTuple):
    move: Vector
    gain: Scalar
    """The time that the move should gain. It is negative if the Hessian was not positive."""
    contact: Int[Array, " vertex"]
    """The curve that holds each vertex back, or `NONE`."""
    free: Bool[Array, " vertex"]
    """Whether no curve, kink or ridge holds it back."""
    by_depth: Values
    """The derivative of the time by the depth of the curve in `contact`."""
    leaving: Array
    arriving: Array
    """`leaving` and `arriving` are the slowness vectors at the source and at the receiver."""


def time_segments(course: Course, path: Path) -> Segments:
    """Compute the exact time along each segment of `path`."""
    all_means, cells = integrate(course, path)

    def segment(index: Index) -> Segments:
        leg = course.legs.leg(path.leg_of(index))
        ratio = course.medium.anisotropy_in(leg.layer)
        (ax, az), (bx, bz) = path.point(index), path.point(index + 1)
        means = Means(*(leg.vp_ratio * get(one, index) for one in all_means))
        by_z, late_by_z = (stretched(one, ratio, -1) for one in (means.by_z, means.late_by_z))
        dx, dz = bx - ax, stretched(bz - az, ratio)
        length = jnp.sqrt(dx**2 + dz**2 + 1e-36)
        # A leg of no length is taken to be vertical, so that its tension keeps its ends together.
        upright = 0.0, jnp.where(leg.end == leg.layer, -1.0, 1.0)
        heading = choose(length < apart() / 10, upright, (dx / length, dz / length))
        means = means._replace(by_z=by_z, late_by_z=late_by_z)
        time = jnp.where(length > 1e-17, length * means.slowness, 0)
        return Segments(time, length, heading, means, ratio, get(cells, index))

    zeros = jnp.zeros_like(path.x)
    ratio = None if course.medium.anisotropy is None else zeros + 1
    none = Segments(zeros, zeros, (zeros, zeros), Means(*[zeros] * 8), ratio, 0 * cells)
    return fill_rows(segment, 0, path.segments, none)


def gradient(segments: Segments, index: Index) -> Vector:
    """Return the derivative of the time by the position of a vertex."""
    before, after = segments.one(index - 1).slowness_at(1), segments.one(index).slowness_at(0)
    return before[0] - after[0], before[1] - after[1]


def _ridges(course: Course, path: Path, segments: Segments) -> tuple[Ridge, Ridge]:
    """Return the ridge beside each segment, as its start and as its end meet it."""

    def beside(index: Index) -> tuple[Ridge, Ridge]:
        own = segments.one(index)
        cell = course.medium.cell(own.cell)
        normal = own.stretch((-own.heading[1], own.heading[0]), -1)
        a, b = (cell.barycentric(*path.point(index + k)) for k in (0, 1))
        rates = cell.rates(*normal)
        angles = [
            jnp.abs(p - q) / (jnp.abs(rate) + 1e-30) for p, q, rate in zip(a, b, rates, strict=True)
        ]
        edge = (angles[0] > lesser(*angles[1:])) * (1 + (angles[1] > angles[2]).astype(jnp.int32))
        a, b, rate, neighbour = (
            get(jnp.array(one), edge) for one in (a, b, rates, cell.neighbours)
        )
        beyond = course.medium.cell(jnp.where(neighbour < 0, own.cell, neighbour))
        jump = beyond.gradient[0] - cell.gradient[0], beyond.gradient[1] - cell.gradient[1]
        sign, ratio = -jnp.sign(rate), get(course.legs.vp_ratio, path.leg_of(index))
        share = own.length / (4 * own.means.slowness)
        rise = greater(sign * dot(jump, normal), 0) * share * ratio**2
        inverse = 1 / (jnp.abs(rate) + 1e-30)
        a, b, near = greater(a, 0) * inverse, greater(b, 0) * inverse, _NEAR * rise * 4 * share
        at_start = Ridge(a, sign * rise * (b <= 2 * a + near))
        return at_start, Ridge(b, sign * rise * (a <= 2 * b + near))

    zeros = jnp.zeros_like(path.x)
    return fill_rows(beside, 0, path.segments, (Ridge(zeros, zeros),) * 2)


def _follows_joint(course: Course, path: Path, room: Room, index: Index) -> Any:
    """Say whether a vertex is near a curve only because its leg ends there, at an angle.

    The curve must not hold it back, or the joint could slide by only one segment in each step.
    """
    if course.legs.size == 1:
        return False
    leg, (gap, _, curve) = path.leg_of(index), (get(one, index) for one in room)
    follows = [
        (get(course.legs.end, leg + k) == curve)
        & (gap > _GRAZING * jnp.abs(x - get(path.x, index)))
        for k, x in zip((-1, 0), path.at_ends(path.x, leg), strict=True)
    ]
    return follows[0] & (leg > 0) | follows[1] & (leg < course.leg_count - 1)


def reflects(legs: Legs, leg: Index) -> Bool[Array, ""]:
    """Say whether a leg begins with a reflection that does not convert the wave."""
    before, own = legs.leg(leg - 1), legs.leg(leg)
    return (own.layer == before.layer) & (own.vp_ratio == before.vp_ratio)


def _in_contact(course: Course, path: Path, leg: Index) -> Bool[Array, ""]:
    """Say whether a leg begins with a reflection beyond grazing.

    That takes the same time from any point of its contact, so its joint stays where it is.
    """
    index, curve = get(path.marks, leg), get(course.legs.end, leg - 1)
    touches, grazes = False, reflects(course.legs, leg)
    for x, z in map(path.point, (index - 1, index + 1)):
        gap = jnp.abs(z - course.medium.piece_at(curve, x).depth(x))
        touches |= gap < apart()
        grazes &= gap < _GRAZING * jnp.abs(x - get(path.x, index))
    return touches & grazes


def lay_rails(course: Course, divided: Divided, segments: Segments) -> Rails:
    """Choose the line of each vertex but the source and the receiver, which stay."""
    path, medium = divided.path, course.medium
    ridges, reach = _ridges(course, path, segments), LONGEST_MOVE * segments.length.sum()

    def across(index: Index) -> Rails:
        own = segments.one(index)
        (ax, az), (bx, bz) = path.point(index - 1), path.point(index + 1)
        dx, dz = own.stretch((bx - ax, bz - az))
        inverse = 1 / jnp.sqrt(dx**2 + dz**2 + 1e-30)
        direction, lower, upper = own.stretch((-dz * inverse, dx * inverse), -1), -FAR, FAR
        for room, sign in ((divided.above, 1), (divided.below, -1)):
            rate = sign * (direction[1] - get(room.slope, index) * direction[0])
            reach = get(room.gap, index) / greater(jnp.abs(rate), 1e-9)
            reach += FAR * _follows_joint(course, path, room, index)
            lower = jnp.where(rate > 0, greater(lower, -reach), lower)
            upper = jnp.where(rate < 0, lesser(upper, reach), upper)

        def side(sign: int, bound: Scalar) -> Side:
            a, b = (Ridge(*(get(one, index - k) for one in ridges[k])) for k in (0, 1))
            rises = [greater(sign * one.rise, 0) for one in (a, b)]
            distance = lesser(
                a.distance + FAR * (rises[0] == 0), b.distance + FAR * (rises[1] == 0)
            )
            return Side(
                lesser(distance, bound), rises[0] + rises[1] + FAR * (distance >= bound), bound
            )

        sides = side(-1, -lower), side(1, upper)
        # At a sharp turn the rail runs along a segment, whose tension then does not resist it.
        beside = segments.one(index - 1), own
        curving = sum(
            one.tension * (_SHARP * dot(one.heading, one.stretch(direction))) ** 4 for one in beside
        )
        return Rails(direction, sides, jnp.asarray(curving))

    def along_curve(index: Index, leg: Index) -> Rails:
        """Slide a joint along its curve, as far as a kink at which the time may be least."""
        curve = get(course.legs.end, leg - 1)
        x = get(path.x, index)
        by_x, by_z = gradient(segments, index)
        right = medium.find_piece(curve, x + apart())
        rightward = by_x + by_z * medium.piece(right).slope(x) < 0
        number = jnp.where(rightward, right, medium.find_piece(curve, x - apart()))
        piece, (first, last) = medium.piece(number), get(medium.frame.piece_range, curve)
        kinks = [
            by_z * sign * (medium.piece(number + sign).slope(end) - piece.slope(end)) > slack()
            for end, sign in ((piece.left, -1), (piece.right, 1))
        ]
        lower = jnp.where(kinks[0] & (number > first), piece.left, 0) - x
        upper = jnp.where(kinks[1] & (number < last), piece.right, medium.frame.width) - x
        most = reach * ~_in_contact(course, path, leg)
        sides = (lesser(one, most) for one in (-lower, upper))
        sides = tuple(Side(one, jnp.full((), FAR), one) for one in sides)
        return Rails((jnp.ones(()), piece.slope(x)), sides, by_z * piece.curvature(x))

    def rail(index: Index) -> Rails:
        if course.legs.size == 1:
            return across(index)
        leg = path.leg_of(index)
        return either(
            index == get(path.marks, leg), lambda: along_curve(index, leg), lambda: across(index)
        )

    zeros = jnp.zeros_like(path.x)
    none = Rails((zeros, zeros), (Side(zeros, zeros, zeros),) * 2, zeros)
    return fill_rows(rail, 1, path.segments, none)


def expand(path: Path, segments: Segments, rails: Rails, boldness: Scalar) -> Quadratic:
    """Expand the time to second order in the moves of the vertices along their rails."""

    def of_segment(index: Index) -> tuple[Scalar, ...]:
        own = segments.one(index)
        ends = [own.stretch(tuple(get(one, index + k) for one in rails.direction)) for k in (0, 1)]
        (a, b), (c, d) = ([product(own.heading, end) for end in ends] for product in (cross, dot))
        _, by_x, by_z, late_x, late_z, across, late_across, concave = own.means
        early, late = dot(ends[0], (by_x - late_x, by_z - late_z)), dot(ends[1], (late_x, late_z))
        early, late, concave = boldness * early, boldness * late, boldness * concave / 2
        inverse = 1 / (own.length + apart())
        at_start = (own.tension + (across - late_across + concave) * inverse) * a**2 - 2 * c * early
        at_end = (own.tension + (late_across + concave) * inverse) * b**2 + 2 * d * late
        coupling = d * early - c * late - own.tension * a * b
        moves = [tuple(get(one, index + k) for one in rails.direction) for k in (0, 1)]
        forces = dot(own.slowness_at(0), moves[0]), dot(own.slowness_at(1), moves[1])
        return at_start, at_end, coupling, *forces

    zeros = jnp.zeros_like(path.x)
    at_start, at_end, coupling, pulled, pushed = fill_rows(
        of_segment, 0, path.segments, (zeros,) * 5
    )

    def of_vertex(index: Index) -> tuple[Scalar, Scalar]:
        curving = get(rails.curving, index)
        diagonal = get(at_start, index) + get(at_end, index - 1)
        diagonal += greater(curving, boldness * curving)
        return greater(diagonal, 1e-12), get(pulled, index) - get(pushed, index - 1)

    diagonal, force = fill_rows(of_vertex, 1, path.segments, (zeros, zeros))
    return Quadratic(diagonal, coupling, force, rails.sides, path.segments)


def newton_step(course: Course, divided: Divided, segments: Segments, boldness: Scalar) -> Step:
    """Return the step, with the derivatives that the time will have after it."""
    path, rails = divided.path, lay_rails(course, divided, segments)
    model = expand(path, segments, rails, boldness)
    amount, places = model.minimum()

    def move(index: Index) -> Vector:
        return tuple(get(amount, index) * get(one, index) for one in rails.direction)

    def slowness_after(index: Index, end: int) -> Vector:
        own, (a, b) = segments.one(index), (move(index), move(index + 1))
        turn = own.tension * cross(own.heading, own.stretch((b[0] - a[0], b[1] - a[1])))
        # A tiny segment is so stiff that a step which is not yet right would turn it without limit.
        turn = jnp.where(jnp.abs(turn) < own.means.slowness / 2, turn, 0)
        change = own.stretch((-turn * own.heading[1], turn * own.heading[0]))
        x, z = own.slowness_at(end)
        return x + change[0], z + change[1]

    def of_vertex(index: Index) -> tuple[Vector, Scalar, Index, Scalar]:
        leg, own = path.leg_of(index), get(places, index)
        sign, side = model.side(index, own > 0)
        held = (jnp.abs(own) == AT_BOUND) | (jnp.abs(own) == AT_KINK) & (side.rise >= FAR)
        above, below = (Room(*(get(one, index) for one in room)) for room in divided[1:3])
        room = choose(own * get(rails.direction[1], index) > 0, below, above)
        contact = jnp.where(held, room.curve, NONE)
        contact = jnp.where(index == get(path.marks, leg), get(course.legs.end, leg - 1), contact)
        by_depth = slowness_after(index - 1, 1)[1] - slowness_after(index, 0)[1]
        gain = get(amount, index) * (get(model.force, index) + model.residual(amount, index)) / 2
        gain -= jnp.where(side.rise < FAR, side.rise, 0) * greater(
            sign * get(amount, index) - side.kink, 0
        )
        return move(index), gain, contact, by_depth

    zeros = jnp.zeros_like(amount)
    rows = (zeros, zeros), zeros, jnp.full(len(zeros), NONE, jnp.int32), zeros
    moves, gains, contact, by_depth = fill_rows(of_vertex, 1, path.segments, rows)
    ends = slowness_after(jnp.int32(0), 0), slowness_after(path.segments - 1, 1)
    free = (places == FREE) | (jnp.abs(places) == PAST_KINK)
    return Step(moves, gains.sum(), contact, free, by_depth, *map(jnp.array, ends))


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1]


def cross(a: Vector, b: Vector) -> Array:
    return a[0] * b[1] - a[1] * b[0]
