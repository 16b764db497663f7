"""Bending a path to its least time, by damped Newton steps on a tridiagonal Hessian.

Each vertex moves only across the path, or along the curve to which it is pinned. Times are
exact for the polyline, so a bent time errs on the late side, and exists where no ray does.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.bending.confine import confine
from jaxtomo.layered.bending.path import Division, Outline, Path, following, integrate, previous
from jaxtomo.layered.bending.search import Track
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put

Vectors = Float[Array, "2 vertex"]
Values = Float[Array, " vertex"]

_MOST_STEPS = 12, 20
"""The most Newton steps for one leg, and for several.

Several legs need more, since a vertex closes in on a kink of its curve by halving.
"""


class Timed(NamedTuple):
    """A path, with its time and what Newton's method needs. Segment i follows vertex i."""

    path: Path
    time: Scalar
    length: Values
    heading: Vectors
    """The unit vector along each segment."""
    slowness: Values
    slowness_gradient: Vectors
    """This and `slowness` are means over each segment."""
    starting: Vectors
    ending: Vectors
    """`starting` and `ending` are the slowness vectors at the two ends of each segment."""

    @property
    def deflection(self) -> Values:
        """The integral, over a segment, of the slowness gradient across it."""
        return self.length * _cross(self.heading, self.slowness_gradient)

    @property
    def gradient(self) -> Vectors:
        """The derivative of the time by the position of each vertex."""
        return previous(self.ending) - self.starting


class Bent(NamedTuple):
    """A path of least time."""

    division: Division
    path: Path
    by_depth: Values
    """The derivative of the time by the depth of each vertex."""
    weight: Values
    """The share of a finer path's vertices that each segment should get."""
    time: Scalar
    excess: Scalar
    """An estimate of how much sooner a smooth, fully converged path would arrive."""
    leaving: Float[Array, " 2"]
    arriving: Float[Array, " 2"]
    """`leaving` and `arriving` are the slowness vectors at the source and at the receiver."""
    valid: Bool[Array, ""]
    collapsed: Bool[Array, ""]
    """Whether the leg that should turn in a layer, or run along it, merely touches its top."""

    @classmethod
    def empty_like(cls, outline: Outline) -> "Bent":
        values = jnp.zeros(outline.points.shape[1])
        none, zero, no = values.astype(jnp.int32), jnp.zeros(()), jnp.array(False)
        division = Division(jnp.zeros(len(outline.marks), jnp.int32), none, none)
        path = Path(values, values, none, values)
        return cls(division, path, values, values, zero, zero, jnp.zeros(2), jnp.zeros(2), no, no)

    @property
    def on_route(self) -> Bool[Array, ""]:
        """Whether the path is valid, and enters its deepest layer."""
        return self.valid & ~self.collapsed

    def track(self) -> Track:
        """Return the path as a track, from which to start a finer one."""

        def add(index: Index, state: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
            point = jnp.array([get(self.path.x, index), get(self.path.z, index), state[1]])
            return put(state[0], index, point), state[1] + get(self.weight, index)

        start = jnp.zeros((len(self.weight), 3)), jnp.zeros(())
        points = lax.fori_loop(jnp.int32(0), self.division.segments + 1, add, start)[0]
        return Track(points, self.division.marks)


class _Stiffness(NamedTuple):
    """Curvatures of the time that only trial steps reveal, since the model has kinks."""

    medium: Values
    curve: Values
    reversed: Bool[Array, " vertex"]
    """Whether each segment has ever turned round in a step."""


def bend(
    medium: Medium,
    shot: Shot,
    receiver: Float[Array, " 2"],
    outline: Outline,
    spacing: Scalar,
    tolerance: Scalar,
) -> Bent:
    """Bend `outline` until a step gains under `tolerance` of the time.

    `spacing` is that of the graph's columns, below which it cannot tell a short leg from none.
    """
    legs = shot.legs
    division, vertex = Division.at(outline.marks, shot), np.arange(outline.points.shape[1])
    x, z = (
        materialise(
            jnp.where(vertex < division.segments, first + (vertex > 0) * values.astype(float), last)
        )
        for first, values, last in zip((shot.x, shot.z), outline.points, receiver, strict=True)
    )
    used = np.arange(legs.size) < shot.leg_count
    grazes = (legs.end == legs.layer) & (jnp.roll(legs.end, 1) == legs.layer) & used
    if legs.size > 1:
        closed = grazes & (jnp.diff(x[division.marks]) == 0)
        opening = closed[division.leg] * jnp.sign(x[-1] - x[0]) * spacing / 4
        x = x + previous(opening) - opening
    timed, remaining = _descend(medium, legs, division, x, z, spacing, tolerance)

    # A chord across the gradient is late by this much, and the cube root evens that out.
    excess = timed.length * timed.deflection**2 / (24 * timed.slowness + _tiny())
    curving, times = jnp.cbrt(excess), timed.length * timed.slowness
    weight = curving / (curving.sum() + 1e-30) + 0.4 * times / (timed.time + 1e-30)
    ends = timed.starting[:, 0], get(timed.ending.T, division.segments - 1)
    flags = _check(medium, shot, division, timed, grazes, spacing)
    by_depth, excess = timed.gradient[1], excess.sum() + remaining
    return Bent(division, timed.path, by_depth, weight, timed.time, excess, *ends, *flags)


def _check(
    medium: Medium, shot: Shot, division: Division, timed: Timed, grazes: Array, spacing: Scalar
) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """Return `Bent.valid` and `Bent.collapsed`. A leg `grazes` if it starts and ends at its top."""
    legs = shot.legs
    if legs.size == 1:
        return jnp.array(True), jnp.array(False)
    path, first = timed.path, division.marks[:-1]
    arriving, slope = timed.ending[:, jnp.maximum(first - 1, 0)], path.slope[first]
    along = jnp.abs(arriving[0] + slope * arriving[1]) * lax.rsqrt(1 + slope**2)
    short = jnp.abs(jnp.diff(path.x[division.marks])) < spacing
    collapsed = grazes & short & (along < 0.999 * timed.slowness[first])
    head = legs.floor == legs.layer

    def check_joint(number: Index, valid: Array) -> Array:
        leg, before, at = legs.leg(number), legs.leg(number - 1), get(first, number)
        x, z = get(path.x, at), get(path.z, at)
        reflects = (leg.layer == before.layer) | (leg.floor == leg.layer)
        allowed = medium.piece_at(before.end, x).active | ~reflects
        if medium.frame.has_reflectors:
            top, base = (medium.piece_at(leg.layer + k, x).depth(x) for k in (0, 1))
            allowed &= (before.end <= medium.frame.layers) | ((z >= top) & (z <= base))
        return valid & allowed

    valid = lax.fori_loop(jnp.int32(1), shot.leg_count, check_joint, ~jnp.any(collapsed & head))
    return valid, collapsed.any()


def _descend(
    medium: Medium,
    legs: Legs,
    division: Division,
    x: Values,
    z: Values,
    spacing: Scalar,
    tolerance: Scalar,
) -> tuple[Timed, Scalar]:
    """Take damped Newton steps. Return the best path, and what one more step should gain."""

    def attempt(state: tuple) -> tuple:
        best, stiffness, step, scale, count, _ = state
        trial = _time(medium, legs, division, best.path.x + step[0], best.path.z + step[1])
        stiffness = choose(count > 0, _update_stiffness(stiffness, best, trial), stiffness)
        better = trial.time < best.time
        best = choose(better, trial, best)
        scale = jnp.where(better, jnp.minimum(1, 2 * scale), scale / 2)
        step, gain = _newton(legs, division, best, stiffness)
        # At grazing angles the Hessian is all but singular, so a step may not fold a leg back.
        shrinking = -_dot(following(step) - step, best.heading) / (best.length + _tiny())
        span = jnp.abs(jnp.diff(best.path.x[division.marks]))[division.leg]
        guarded = (span > spacing / 4) & ~stiffness.reversed & (best.length > 1000 * _tiny())
        share = lesser(scale, 0.7 / greater(jnp.where(guarded, shrinking, 0).max(), 0.7))
        return best, stiffness, share * step, share, count + 1, scale * gain

    def unfinished(state: tuple) -> Bool[Array, ""]:
        best, *_, count, gain = state
        return (count == 0) | (gain > tolerance * best.time) & (count <= _MOST_STEPS[legs.size > 1])

    values, vectors = jnp.zeros_like(x), jnp.zeros((2, len(x)))
    path = Path(x, z, division.pin, values)
    start = Timed(path, jnp.full((), jnp.inf), values, vectors, values, vectors, vectors, vectors)
    stiffness = _Stiffness(values, values, jnp.zeros(len(x), bool))
    state = start, stiffness, vectors, jnp.ones(()), jnp.int32(0), start.time
    best, *_, gain = lax.while_loop(unfinished, attempt, state)
    return best, lesser(gain, tolerance * best.time)


def _time(medium: Medium, legs: Legs, division: Division, x: Values, z: Values) -> Timed:
    """Confine the polyline through `x` and `z` to its layers, and time it."""
    path = confine(medium, legs, division, x, z)
    slowness, *means = integrate(medium, legs, division, path)
    gradient, moment = jnp.stack(means[:2]), jnp.stack(means[2:])
    dx, dz = following(path.x) - path.x, following(path.z) - path.z
    length = jnp.sqrt(dx**2 + dz**2)
    # A tiny thickness gives Snell's law a meaning in a layer that has pinched out.
    dz = dz + jnp.where((legs.end == legs.layer)[division.leg], -_tiny(), _tiny())
    heading = jnp.stack([dx, dz]) * lax.rsqrt(dx**2 + dz**2 + _tiny() ** 2 / 1e6)
    time = jnp.sum(length * slowness)
    starting = slowness * heading - length * (gradient - moment)
    ending = slowness * heading + length * moment
    return Timed(path, time, length, heading, slowness, gradient, starting, ending)


def _update_stiffness(known: _Stiffness, old: Timed, new: Timed) -> _Stiffness:
    """Update the curvatures with secant estimates from the step between two paths."""
    shift = jnp.stack([new.path.x - old.path.x, new.path.z - old.path.z])
    moved = (shift + following(shift)) / 2
    change = old.length * _cross(old.heading, new.slowness_gradient - old.slowness_gradient)
    # A segment that moved mostly along itself tells little of the curvature across it.
    square = _dot(moved, moved) + (1e-3 * old.length + _tiny()) ** 2
    rate = change * _cross(old.heading, moved) / square
    # In a constant velocity gradient, this term cancels the curvature of the slowness.
    rate = rate - 2 * old.deflection**2 / (old.slowness * old.length + _tiny())
    turn = old.gradient[1] * (new.path.slope - old.path.slope) * shift[0]
    return _Stiffness(
        jnp.maximum(rate, known.medium / 2),
        jnp.maximum(turn / (shift[0] ** 2 + _tiny() ** 2), known.curve / 2),
        known.reversed | (_dot(old.heading, new.heading) < 0),
    )


def _newton(
    legs: Legs, division: Division, timed: Timed, stiffness: _Stiffness
) -> tuple[Vectors, Scalar]:
    """Return the Newton step of each vertex, and the time that it should gain."""
    path, gradient, vertex = timed.path, timed.gradient, np.arange(len(timed.length))
    tangent = timed.heading + previous(timed.heading)
    tangent = tangent * lax.rsqrt(_dot(tangent, tangent) + 1e-12)
    pinned, top = division.pin != NONE, legs.layer[division.leg]
    sliding = jnp.stack([jnp.ones_like(path.slope), path.slope])
    direction = jnp.where(pinned, sliding, jnp.stack([-tangent[1], tangent[0]]))
    pressed = jnp.where(path.contact == top, gradient[1] > 0, gradient[1] < 0)
    held = (path.contact != NONE) & ~pinned & (pressed | (legs.floor[division.leg] == top))
    direction = jnp.where(held | (vertex == 0) | (vertex >= division.segments), 0, direction)

    # A segment that has shrunk to nothing, or through it, is stiff along its length too.
    lengthwise = jnp.where(stiffness.reversed | (timed.length < 1000 * _tiny()), 1.0, 1e-9)
    tension = timed.slowness / (timed.length + _tiny())
    ends = direction, following(direction)
    a, b = (_cross(timed.heading, end) for end in ends)
    c, d = (_dot(timed.heading, end) for end in ends)
    spring = jnp.where(vertex < division.segments, stiffness.medium, 0)
    at_start, at_end = (
        (tension + spring / 3) * normal**2 + tension * lengthwise * along**2
        for normal, along in ((a, c), (b, d))
    )
    diagonal = at_start + previous(at_end) + jnp.where(pinned, stiffness.curve, 0)
    coupling = (spring / 6 - tension) * a * b - tension * lengthwise * c * d
    force = -_dot(gradient, direction)
    amount = _solve_tridiagonal(diagonal + 1e-12, coupling, force, division.segments)
    step = amount * direction

    if legs.size > 1:
        # Vertices move along with the ends of their leg, or those would overtake them.
        first, last = division.marks[division.leg], division.marks[division.leg + 1]
        share = (vertex - first) / jnp.maximum(last - first, 1)
        carried = (1 - share) * _dot(step[:, first], timed.heading[:, first])
        carried += share * _dot(step[:, last], timed.heading[:, jnp.maximum(last - 1, 0)])
        inner = ~pinned & (vertex > 0) & (vertex < division.segments)
        step = step + jnp.where(inner, carried * tangent, 0)
    return step, jnp.sum(force * amount) / 2


def _solve_tridiagonal(diagonal: Values, coupling: Values, force: Values, end: Index) -> Values:
    """Solve for entries 1 to `end` - 1 by Thomas's algorithm. `coupling[i]` joins i and i + 1."""
    rows = jnp.stack([diagonal, previous(coupling), coupling, force], axis=1)

    # Each loop carries its last result, since reading back what it writes costs a copy.
    def eliminate(index: Index, state: tuple[Array, ...]) -> tuple[Array, ...]:
        reduced, ratio, value = state
        own, before, after, force = get(rows, index)
        inverse = 1 / greater(own - before * ratio, 1e-12 * own)
        ratio, value = after * inverse, (force - before * value) * inverse
        return put(reduced, index, jnp.array([ratio, value])), ratio, value

    def substitute(count: Index, state: tuple[Values, Scalar]) -> tuple[Values, Scalar]:
        ratio, value = get(reduced, end - count)
        value = value - ratio * state[1]
        return put(state[0], end - count, value), value

    one, zero = jnp.int32(1), jnp.zeros(())
    reduced = lax.fori_loop(one, end, eliminate, (jnp.zeros((len(force), 2)), zero, zero))[0]
    return lax.fori_loop(one, end, substitute, (jnp.zeros_like(force), zero))[0]


def _tiny() -> float:
    """Return a length just above rounding error, which keeps divisions finite."""
    return 1e-11 + 20 * float(jnp.finfo(jnp.result_type(float)).eps)


def _dot(a: Vectors, b: Vectors) -> Values:
    return a[0] * b[0] + a[1] * b[1]


def _cross(a: Vectors, b: Vectors) -> Values:
    return a[0] * b[1] - a[1] * b[0]
