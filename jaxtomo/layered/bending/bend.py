"""Bending a path to its least time, and judging whether it still follows its route.

Times are exact for the polyline, so a bent time errs on the late side, and exists where no ray
does. By how much it is late is estimated from the turns of the polyline.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.bending.newton import Effort, Timed, cross, descend, tiny
from jaxtomo.layered.bending.path import Division, Outline, Path, following, previous
from jaxtomo.layered.bending.search import Track
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.route import NONE
from jaxtomo.layered.shooting.segment import Index, Scalar, stretched
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.lockstep import fill_rows, sums_before
from jaxtomo.runtime.primitives import get, greater, lesser

Values = Float[Array, " vertex"]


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
    """How much sooner a smooth, fully converged path would arrive if it were free to bow."""
    rough_time: Scalar
    """The time less as much of the excess as the turns of the polyline bear out."""
    smooth_time: Scalar
    """The time of the smooth curve through the vertices. It is reliable if there are many."""
    leaving: Float[Array, " 2"]
    arriving: Float[Array, " 2"]
    """`leaving` and `arriving` are the slowness vectors at the source and at the receiver."""
    valid: Bool[Array, ""]
    collapsed: Bool[Array, ""]
    """Whether the leg that should turn in a layer, or run along it, merely touches its top."""
    late: Bool[Array, ""]
    """Whether it was given up, because it cannot meet the deadline of its `Effort`."""

    @classmethod
    def empty_like(cls, outline: Outline) -> "Bent":
        values = jnp.zeros(outline.points.shape[1])
        none, zero, no = values.astype(jnp.int32), jnp.zeros(()), jnp.array(False)
        division = Division(jnp.zeros(len(outline.marks), jnp.int32), none, none)
        path = Path(values, values, none, values)
        times, ends = (zero, zero, zero, zero), (jnp.zeros(2), jnp.zeros(2))
        return cls(division, path, values, values, *times, *ends, no, no, no)

    @property
    def on_route(self) -> Bool[Array, ""]:
        """Whether the path is valid, and enters its deepest layer."""
        return self.valid & ~self.collapsed

    def track(self) -> Track:
        """Return the path as a track, from which to start a finer one."""
        measure = sums_before(self.weight, self.division.segments + 1)
        return Track(jnp.stack([self.path.x, self.path.z, measure], axis=1), self.division.marks)


def bend(
    medium: Medium,
    shot: Shot,
    receiver: Float[Array, " 2"],
    outline: Outline,
    spacing: Scalar,
    effort: Effort,
) -> Bent:
    """Bend `outline` as far as `effort` allows.

    `spacing` is that of the graph's columns, below which it cannot tell a short leg from none.
    """
    legs = shot.legs
    division, vertex = Division.of(outline, shot), np.arange(outline.points.shape[1])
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
    timed, remaining, late = descend(medium, legs, division, x, z, spacing, effort)

    excess, gains = timed.excess, _rounding_gain(division, timed)
    # Vertices that are spread by the cube root of the excess even it out.
    times = timed.length * timed.slowness
    parts = [(1, jnp.cbrt(excess)), (0.4, times)]
    if effort.passes:
        # Along a ridge or a boundary, the gradient across a segment tells nothing of its lateness.
        parts = [(0.7, jnp.cbrt(gains)), (0.4, times), (0.8, timed.length)]
    weight = jnp.asarray(sum(share * part / (part.sum() + 1e-30) for share, part in parts))
    ends = timed.starting[:, 0], get(timed.ending.T, division.segments - 1)
    flags = _check(medium, shot, division, timed, grazes, spacing)
    # A path that is held to a boundary has a large excess, but hardly turns, and is hardly late.
    lateness = lesser(excess.sum(), 2 * gains.sum()) + remaining
    times = timed.time, excess.sum() + remaining, timed.time - lateness, timed.time - gains.sum()
    return Bent(division, timed.path, timed.gradient[1], weight, *times, *ends, *flags, late)


def _rounding_gain(division: Division, timed: Timed) -> Values:
    """Compute the time that is gained by bowing each segment as much as the polyline turns.

    A segment that is held to a boundary or to a ridge of velocity feels a gradient across it, but
    does not turn, and gains nothing.
    """
    vertex = np.arange(len(timed.length))
    free = (vertex > 0) & (vertex < division.segments) & (division.pin == NONE)
    spanned = timed.length + previous(timed.length) + tiny()
    curvature = jnp.where(free, 2 * cross(previous(timed.heading), timed.heading) / spanned, 0)
    ends = jnp.abs(curvature), jnp.abs(following(curvature))
    turn = lesser(timed.slowness * timed.length * greater(*ends), jnp.abs(timed.deflection))
    return timed.length * turn**2 / (24 * timed.slowness + tiny())


def _check(
    medium: Medium, shot: Shot, division: Division, timed: Timed, grazes: Array, spacing: Scalar
) -> tuple[Bool[Array, ""], Bool[Array, ""]]:
    """Return `Bent.valid` and `Bent.collapsed`. A leg `grazes` if it starts and ends at its top."""
    legs = shot.legs
    if legs.size == 1:
        return jnp.array(True), jnp.array(False)
    path, first = timed.path, division.marks[:-1]
    arriving, slope = timed.ending[:, jnp.maximum(first - 1, 0)], path.slope[first]
    rise = stretched(slope, medium.anisotropy_in(legs.layer))
    along = jnp.abs(arriving[0] + slope * arriving[1]) * lax.rsqrt(1 + rise**2)
    short = jnp.abs(jnp.diff(path.x[division.marks])) < spacing
    collapsed = grazes & short & (along < 0.999 * timed.slowness[first])
    head = legs.floor == legs.layer

    def check_joint(number: Index) -> Array:
        leg, before, at = legs.leg(number), legs.leg(number - 1), get(first, number)
        x, z = get(path.x, at), get(path.z, at)
        reflects = (leg.layer == before.layer) | (leg.floor == leg.layer)
        allowed = medium.piece_at(before.end, x).active | ~reflects
        if medium.frame.has_reflectors:
            top, base = (medium.piece_at(leg.layer + k, x).depth(x) for k in (0, 1))
            allowed &= (before.end <= medium.frame.layers) | ((z >= top) & (z <= base))
        return allowed

    allowed = fill_rows(check_joint, 1, shot.leg_count, jnp.ones(legs.size, bool))
    return jnp.all(allowed & ~(collapsed & head | legs.rays_only)), collapsed.any()
