"""Damped Newton steps towards a path's least time, with a tridiagonal Hessian.

Each vertex moves across the path, or along the curve to which it is pinned.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.bending.confine import confine
from jaxtomo.layered.bending.path import Division, Path, following, integrate, previous
from jaxtomo.layered.bending.tridiagonal import Quadratic, solve
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE, Legs
from jaxtomo.layered.shooting.segment import Index, Scalar, stretched
from jaxtomo.runtime.lanes import queued_loop
from jaxtomo.runtime.lockstep import either, stored, sums_before
from jaxtomo.runtime.primitives import choose, greater, lesser

Vectors = Float[Array, "2 vertex"]
Values = Float[Array, " vertex"]

SKIP = -1
"""The `Effort.steps` of a path that is done, while others of its block are bent again."""

_PER_LANE = 4, 8
"""The paths that queue for each lane. Those of several legs differ more in their steps."""

_DOUBT = 4, 2
"""A path may yet gain so many times what a Newton step promises, and so many times its excess.

With half of each, 1 of 13,962 first arrivals in 22 inverted layered models missed its route.
"""


class Effort(NamedTuple):
    """How hard to bend."""

    tolerance: Scalar
    """Bending stops when a step would gain less than this share of the time."""
    steps: Index | int
    """The most Newton steps. With `SKIP`, the path is not even timed, and the result is void."""
    passes: int
    """The most passes in which a step finds the vertices that end on a boundary.

    With none, only those that are on one already are held. That is quicker, but a path that must
    run along a boundary then leaves it by one vertex a step, and may stall.
    """
    deadline: Scalar | None = None
    """Bending also stops once the path is sure to stay later than this."""


class Timed(NamedTuple):
    """A path, with its time and what Newton's method needs. Segment i follows vertex i.

    In an anisotropic layer, `length`, `heading` and `slowness_gradient` are measured with depth
    stretched by the ratio, which makes the layer isotropic.
    """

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
    anisotropy: Values | None
    """The ratio of horizontal to vertical velocity along each segment."""

    def stretch(self, vectors: Vectors, power: int = 1) -> Vectors:
        """Take a displacement at each segment to its stretched depth, or back if `power` is -1."""
        return _stretch(vectors, self.anisotropy, power)

    @property
    def deflection(self) -> Values:
        """The integral, over a segment, of the slowness gradient across it."""
        return self.length * cross(self.heading, self.slowness_gradient)

    @property
    def excess(self) -> Values:
        """How much later each segment is than an arc that bows freely across the gradient."""
        return self.length * self.deflection**2 / (24 * self.slowness + tiny())

    @property
    def gradient(self) -> Vectors:
        """The derivative of the time by the position of each vertex."""
        return previous(self.ending) - self.starting


class _Stiffness(NamedTuple):
    """Curvatures of the time that only trial steps reveal, since the model has kinks."""

    medium: Values
    curve: Values
    reversed: Bool[Array, " vertex"]
    """Whether each segment has ever turned round in a step."""


def descend(
    medium: Medium,
    legs: Legs,
    division: Division,
    x: Values,
    z: Values,
    spacing: Scalar,
    effort: Effort,
) -> tuple[Timed, Scalar, Bool[Array, ""]]:
    """Take damped Newton steps.

    Return the best path, what one more step should gain, and whether it misses the deadline.
    """
    tolerance, most_steps, most_passes, deadline = effort

    def attempt(state: tuple) -> tuple:
        best, stiffness, step, scale, count, _, late = state
        trial = _time(medium, legs, division, best.path.x + step[0], best.path.z + step[1])
        stiffness = choose(count > 0, _update_stiffness(stiffness, best, trial), stiffness)
        better = trial.time < best.time
        best = choose(better, trial, best)
        scale = jnp.where(better, jnp.minimum(1, 2 * scale), scale / 2)
        bounds = partial(_room, medium, legs, division, best, spacing, scale)
        step, gain = _newton(legs, division, best, stiffness, bounds, most_passes)
        span = jnp.abs(jnp.diff(best.path.x[division.marks]))[division.leg]
        guarded = (span > spacing / 4) & ~stiffness.reversed & (best.length > 1000 * tiny())

        def safe_share(step: Vectors) -> Scalar:
            """Return the share of `step` that folds no segment back."""
            shrinking = -_lengthening(best, step) / (best.length + tiny())
            return 0.7 / greater(jnp.where(guarded, shrinking, 0).max(), 0.7)

        if most_passes:
            folds = safe_share(step) < scale
            step = either(folds, partial(_evenly_stretched, division, best, step), lambda: step)
        share = lesser(scale, safe_share(step))
        if deadline is not None:
            late = best.time - _DOUBT[0] * gain - _DOUBT[1] * best.excess.sum() > deadline
        return best, stiffness, share * step, share, count + 1, scale * gain, late

    def unfinished(state: tuple) -> Bool[Array, ""]:
        best, *_, count, gain, late = state
        return ((count == 0) | (gain > tolerance * best.time)) & (count <= most_steps) & ~late

    values, vectors = jnp.zeros_like(x), jnp.zeros((2, len(x)))
    path = Path(x, z, division.pin, values)
    ratio, never = medium.anisotropy_in(legs.layer[division.leg]), jnp.full((), jnp.inf)
    start = Timed(path, never, values, vectors, values, vectors, vectors, vectors, ratio)
    stiffness = _Stiffness(values, values, jnp.zeros(len(x), bool))
    state = start, stiffness, vectors, jnp.ones(()), jnp.int32(0), start.time, jnp.array(False)
    best, *_, gain, late = queued_loop(unfinished, attempt, state, _PER_LANE[legs.size > 1])
    return best, lesser(gain, tolerance * best.time), late


def _time(medium: Medium, legs: Legs, division: Division, x: Values, z: Values) -> Timed:
    """Confine the polyline through `x` and `z` to its layers, and time it."""
    path = confine(medium, legs, division, x, z)
    slowness, *means = integrate(medium, legs, division, path)
    ratio = medium.anisotropy_in(legs.layer[division.leg])
    gradient, moment = (_stretch(jnp.stack(pair), ratio, -1) for pair in (means[:2], means[2:]))
    dx, dz = following(path.x) - path.x, stretched(following(path.z) - path.z, ratio)
    length = jnp.sqrt(dx**2 + dz**2)
    # A tiny thickness gives Snell's law a meaning in a layer that has pinched out.
    dz = dz + jnp.where((legs.end == legs.layer)[division.leg], -tiny(), tiny())
    heading = jnp.stack([dx, dz]) * lax.rsqrt(dx**2 + dz**2 + tiny() ** 2 / 1e6)
    length, heading = stored((length, heading))
    time = jnp.sum(length * slowness)
    starting = _stretch(slowness * heading - length * (gradient - moment), ratio)
    ending = _stretch(slowness * heading + length * moment, ratio)
    return Timed(path, time, length, heading, slowness, gradient, starting, ending, ratio)


def _stretch(vectors: Vectors, anisotropy: Values | None, power: int = 1) -> Vectors:
    if anisotropy is None:
        return vectors
    return jnp.stack([vectors[0], stretched(vectors[1], anisotropy, power)])


def _lengthening(timed: Timed, step: Vectors) -> Values:
    """Return by how much `step` lengthens each segment, to first order."""
    return _dot(timed.stretch(following(step) - step), timed.heading)


def _update_stiffness(known: _Stiffness, old: Timed, new: Timed) -> _Stiffness:
    """Update the curvatures with secant estimates from the step between two paths."""
    shift = jnp.stack([new.path.x - old.path.x, new.path.z - old.path.z])
    moved = old.stretch(shift + following(shift)) / 2
    change = old.length * cross(old.heading, new.slowness_gradient - old.slowness_gradient)
    # A segment that moved mostly along itself tells little of the curvature across it.
    square = _dot(moved, moved) + (1e-3 * old.length + tiny()) ** 2
    rate = change * cross(old.heading, moved) / square
    # In a constant velocity gradient, this term cancels the curvature of the slowness.
    rate = rate - 2 * old.deflection**2 / (old.slowness * old.length + tiny())
    turn = old.gradient[1] * (new.path.slope - old.path.slope) * shift[0]
    return _Stiffness(
        jnp.maximum(rate, known.medium / 2),
        jnp.maximum(turn / (shift[0] ** 2 + tiny() ** 2), known.curve / 2),
        known.reversed | (_dot(old.heading, new.heading) < 0),
    )


def _newton(
    legs: Legs,
    division: Division,
    timed: Timed,
    stiffness: _Stiffness,
    bounds: Callable[[Vectors], tuple[Values, Values]],
    most_passes: int,
) -> tuple[Vectors, Scalar]:
    """Return the Newton step of each vertex, and the time that it should gain."""
    path, gradient, vertex = timed.path, timed.gradient, np.arange(len(timed.length))
    tangent = timed.heading + previous(timed.heading)
    tangent = tangent * lax.rsqrt(_dot(tangent, tangent) + 1e-12)
    pinned, top = division.pin != NONE, legs.layer[division.leg]
    sliding = jnp.stack([jnp.ones_like(path.slope), path.slope])
    direction = jnp.where(pinned, sliding, timed.stretch(jnp.stack([-tangent[1], tangent[0]]), -1))
    pressed = jnp.where(path.contact == top, gradient[1] > 0, gradient[1] < 0)
    held = (path.contact != NONE) & ~pinned & (pressed | (legs.floor[division.leg] == top))
    held &= most_passes == 0  # Otherwise the bounds hold them.
    direction = jnp.where(held | (vertex == 0) | (vertex >= division.segments), 0, direction)

    # A segment that has shrunk to nothing, or through it, is stiff along its length too.
    lengthwise = jnp.where(stiffness.reversed | (timed.length < 1000 * tiny()), 1.0, 1e-9)
    tension = timed.slowness / (timed.length + tiny())
    ends = timed.stretch(direction), timed.stretch(following(direction))
    a, b = (cross(timed.heading, end) for end in ends)
    c, d = (_dot(timed.heading, end) for end in ends)
    spring = jnp.where(vertex < division.segments, stiffness.medium, 0)
    at_start, at_end = (
        (tension + spring / 3) * normal**2 + tension * lengthwise * along**2
        for normal, along in ((a, c), (b, d))
    )
    diagonal = at_start + previous(at_end) + jnp.where(pinned, stiffness.curve, 0)
    coupling = (spring / 6 - tension) * a * b - tension * lengthwise * c * d
    force = -_dot(gradient, direction)
    model = Quadratic(diagonal + 1e-12, coupling, force, division.segments)
    amount = (
        model.bounded_minimum(*bounds(direction), most_passes) if most_passes else solve(*model)
    )
    step = amount * direction

    if legs.size > 1:
        # Vertices move along with the ends of their leg, or those would overtake them.
        first, last = division.marks[division.leg], division.marks[division.leg + 1]
        share = (vertex - first) / jnp.maximum(last - first, 1)
        begins, ends = timed.stretch(step[:, first]), timed.stretch(step[:, last])
        carried = (1 - share) * _dot(begins, timed.heading[:, first])
        carried += share * _dot(ends, timed.heading[:, jnp.maximum(last - 1, 0)])
        inner = ~pinned & (vertex > 0) & (vertex < division.segments)
        step = step + jnp.where(inner, carried * timed.stretch(tangent, -1), 0)
    return step, jnp.abs(jnp.sum(force * amount)) / 2


def _evenly_stretched(division: Division, timed: Timed, step: Vectors) -> Vectors:
    """Add moves along the path, so that `step` stretches all the segments of a leg alike.

    Cutting a corner would otherwise use up the two segments beside it.
    """
    parts = jnp.stack([_lengthening(timed, step), timed.length], axis=1)
    sums = sums_before(parts, division.segments + 1)
    first, last = (sums[division.marks[division.leg + end]] for end in (0, 1))
    (stretch, length), (leg_stretch, leg_length) = (sums - first).T, (last - first).T
    tangent = timed.heading + previous(timed.heading)
    tangent = timed.stretch(2 * tangent / greater(_dot(tangent, tangent), 1), -1)
    return step + (leg_stretch * length / (leg_length + tiny()) - stretch) * tangent


def _room(
    medium: Medium,
    legs: Legs,
    division: Division,
    timed: Timed,
    spacing: Scalar,
    scale: Scalar,
    direction: Vectors,
) -> tuple[Values, Values]:
    """Return how far each vertex may move against and along its `direction`.

    A vertex within a leg may go as far as the leg's bounds. One between two legs may cover a share
    of the shorter of them, since at a grazing angle nothing else limits its step.
    """
    path, lower, upper = timed.path, -1.0, 1.0
    top, floor = legs.layer[division.leg], legs.floor[division.leg]
    floor = jnp.where(path.contact > medium.frame.layers, path.contact, floor)
    for curve, sign in ((top, 1), (floor, -1)):
        piece = medium.pieces_at(curve, path.x)
        gap = jnp.where(path.contact == curve, 0, greater(sign * (path.z - piece.depth(path.x)), 0))
        rate = sign * (direction[1] - piece.slope(path.x) * direction[0])
        reach = gap / greater(jnp.abs(rate), 1e-6)
        lower = jnp.where(rate > 0, greater(lower, -reach), lower)
        upper = jnp.where(rate < 0, lesser(upper, reach), upper)
    spans = jnp.abs(jnp.diff(path.x[division.marks]))
    spans = jnp.where(spans > spacing / 4, spans, 1)[division.leg]
    reach = scale * greater(0.3 * lesser(spans, previous(spans)), spacing / 4)
    return choose(division.pin != NONE, (-reach, reach), (lower, upper))


def tiny() -> float:
    """Return a length just above rounding error, which keeps divisions finite."""
    return 1e-11 + 20 * float(jnp.finfo(jnp.result_type(float)).eps)


def _dot(a: Vectors, b: Vectors) -> Values:
    return a[0] * b[0] + a[1] * b[1]


def cross(a: Vectors, b: Vectors) -> Values:
    return a[0] * b[1] - a[1] * b[0]
