"""Two-point ray tracing: `sweep` brackets each receiver with a fan, and `aim` closes in on it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.shooting.chord import Point
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Row
from jaxtomo.layered.shooting.segment import Index, Ray, Scalar
from jaxtomo.layered.shooting.series import Series
from jaxtomo.layered.shooting.trace import ARRIVED, LINE, SHALLOW, Arrival, Shot, trace
from jaxtomo.runtime.blocks import RAY_BYTES, on_cpu
from jaxtomo.runtime.lockstep import either, together
from jaxtomo.runtime.primitives import choose, get, put

_FIRST_RAYS = 64
"""The number of rays around the full circle before any angle is halved."""
_STEP = 2 * np.pi / _FIRST_RAYS
_FIRST_ANGLE = 0.001 - np.pi
"""Starting off the round angles keeps the rays from running exactly along a mesh's edges."""
_LANES = _FIRST_RAYS + 1
"""The rays of one fan that a block traces at once."""
_MOST_SHOTS = 24
"""The most rays that are aimed at one receiver."""
_SHADOW_DELAY = 1.03
"""How much slower than at its edge a wave is allowed to be within a shadow."""
_SAME_BRANCH = 2e-4
"""Times that agree to this share count as one branch. That is well within any pick's error."""

Values = Float[Array, " receiver"]


class Bracket(NamedTuple):
    """Two take-off angles, and by how much their rays miss a receiver on either side."""

    angle: Array
    miss: Array
    other_angle: Array
    other_miss: Array
    time: Array
    """The time interpolated between the two rays; infinite where the fan has found no pair."""


class Density(NamedTuple):
    """How dense a fan may become."""

    spacing: Scalar
    """How close together neighbouring rays should emerge."""
    halvings: Scalar
    """How often the angle between two of the first rays may be halved."""
    rays: Scalar
    """The most rays for each receiver, besides a thousand for the fan."""


class _Emerged(NamedTuple):
    angle: Scalar
    ray: Ray
    time: Scalar
    outcome: Index

    @classmethod
    def none(cls, *shape: int) -> "_Emerged":
        zeros = jnp.zeros(shape)
        return cls(zeros + _FIRST_ANGLE, Ray(*[zeros] * 4), zeros, zeros.astype(jnp.int32))


Found = tuple[Bracket, Values]
"""The earliest brackets so far, and when a wave at the latest reaches each receiver in a shadow."""


def most_halvings() -> int:
    """Return the largest `Density.halvings`, after which no number lies between two angles."""
    return int(jnp.finfo(jnp.result_type(float)).nmant) - 4


def fan_rays(receivers: int) -> float:
    """Return the memory of a fan in a block, in rays. It holds a bracket for each lane's halves."""
    return _LANES + 2 * _LANES * receivers * 8 * len(Bracket._fields) / RAY_BYTES


def hermite(share: Array, times: tuple[Array, Array], rates: tuple[Array, Array]) -> Array:
    """Evaluate at `share` the cubic on [0, 1] that has these values and slopes at its ends."""
    rise = times[1] - times[0]
    bulge = (1 - share) * (rates[0] - rise) - share * (rates[1] - rise)
    return times[0] + share * (rise + (1 - share) * bulge)


def sweep(
    medium: Medium,
    shot: Shot,
    x: Values,
    z: Values,
    latest: Values,
    density: Density,
    limit: int,
    *,
    shadows: bool = False,
) -> Bracket:
    """Find, for each receiver, the pair of neighbouring rays that passes it earliest.

    The angle between two rays is halved until they emerge within the spacing of each other, unless
    they come later than `latest` at all receivers near them. It is also halved between rays with
    different outcomes, where a whole branch may hide. A receiver whose `latest` is not positive
    needs no ray.

    With `shadows`, no later branch is to stand in for the first arrival. The angle is then also
    halved between rays that fail far apart, and between rays whose times are not of one branch.
    Where a gap remains, the wave goes on into it but no ray does, and a receiver gets no pair.
    """
    wanted = _position(shot, x, z)
    spacing = density.spacing
    least_angle = 1.5 * _STEP / 2**density.halvings
    budget = 1000 + density.rays * jnp.sum(latest > 0)

    source, used = _position(shot, shot.x, shot.z), latest > 0
    first = jnp.minimum(jnp.where(used, wanted, jnp.inf).min(), source) - spacing
    last = jnp.maximum(jnp.where(used, wanted, -jnp.inf).max(), source) + spacing

    def behind(emerged: _Emerged) -> Bool[Array, ""]:
        """Return whether a ray arrives on a side of the source that has no receivers."""
        at = _position(shot, *emerged.ray[:2])
        left = (at < first) & (first > source - 2 * spacing)
        right = (at > last) & (last < source + 2 * spacing)
        return (emerged.outcome == ARRIVED) & (left | right) & (shot.legs.size > 1)

    def examine(a: _Emerged, b: _Emerged, found: Found) -> tuple[Bool[Array, ""], Found]:
        """Return whether two rays are too far apart, and what is found if none comes between."""
        best, ahead = found
        start, end = _position(shot, *a.ray[:2]), _position(shot, *b.ray[:2])
        width = jnp.abs(end - start)
        share = (wanted - start) / jnp.where(width > 0, end - start, 1)
        dx, dz = b.ray.x - a.ray.x, b.ray.z - a.ray.z
        rates = a.ray.px * dx + a.ray.pz * dz, b.ray.px * dx + b.ray.pz * dz
        # A receiver off the line between the two rays, on a hill say, is that much later.
        off = (a.ray.px + b.ray.px) / 2 * (x - a.ray.x - share * dx)
        off += (a.ray.pz + b.ray.pz) / 2 * (z - a.ray.z - share * dz)
        time = hermite(jnp.clip(share, 0, 1), (a.time, b.time), rates) + off
        beyond = jnp.minimum(share, 0) * rates[0] + jnp.maximum(share - 1, 0) * rates[1]
        uncertainty = jnp.abs(rates[0] - b.time + a.time) + jnp.abs(rates[1] - b.time + a.time)
        early = time + beyond - uncertainty <= latest
        between = (jnp.abs(share - 0.5) <= 0.5) & (width > 0)
        coarse = (width > spacing) & jnp.any(early & (jnp.abs(share - 0.5) < 1))
        if shadows:
            jump = jnp.abs((rates[0] + rates[1]) / 2 - b.time + a.time)
            coarse |= jump > _SAME_BRANCH * jnp.maximum(a.time, spacing)
            ahead = jnp.where(coarse & between, jnp.minimum(ahead, time), ahead)
        passes = ~coarse & early & between & (time < best.time)
        pair = Bracket(a.angle, start - wanted, b.angle, end - wanted, time)
        return coarse, (choose(passes, pair, best), ahead)

    def examine_failure(a: _Emerged, b: _Emerged, found: Found) -> tuple[Bool[Array, ""], Found]:
        """Do as `examine`, for two rays of which at least one fails."""
        coarse = (a.outcome != b.outcome) & ~behind(a) & ~behind(b)
        if not shadows:
            return coarse, found
        apart = jnp.hypot(b.ray.x - a.ray.x, b.ray.z - a.ray.z) > spacing
        hides = apart & (a.outcome == b.outcome) & (a.outcome != SHALLOW)
        return coarse | hides, (found[0], extend(a, extend(b, found[1])))

    def extend(end: _Emerged, ahead: Values) -> Values:
        """Lower `ahead` to a cautious estimate of when the wave passes beyond a branch's `end`."""
        delay = end.ray.px * (x - end.ray.x) + end.ray.pz * (z - end.ray.z)
        # A ray that leaves the ground at once, beside its source, ends no branch.
        casts = (end.outcome == ARRIVED) & (shot.leg_count == 1) & (end.time > spacing)
        later = end.time + _SHADOW_DELAY * delay
        return jnp.where(casts & (delay > 0), jnp.minimum(ahead, later), ahead)

    def compare(left: _Emerged, right: _Emerged, found: Found, count: Index) -> tuple[Array, Found]:
        """Say whether a ray is needed between two, after `count` rays, and update what is found."""
        coarse, (best, ahead) = either(
            (left.outcome == ARRIVED) & (right.outcome == ARRIVED),
            lambda: examine(left, right, found),
            lambda: examine_failure(left, right, found),
        )
        halve = coarse & (right.angle - left.angle > least_angle) & (count < budget)
        return halve, (best, jnp.where(halve, found[1], ahead))

    best = Bracket(*[jnp.zeros_like(x)] * 4, time=jnp.full_like(x, jnp.inf))
    halving = _in_turn if on_cpu() else _side_by_side
    best, ahead = halving(medium, shot, limit, compare, (best, best.time), used.any())
    return best._replace(time=jnp.where(best.time > ahead * (1 + _SAME_BRANCH), jnp.inf, best.time))


def _in_turn(
    medium: Medium, shot: Shot, limit: int, compare: Callable, found: Found, wanted: Array
) -> Found:
    """Sweep a fan in order of angle, one ray at a time.

    `left` is the last ray that has been dealt with, and `stack` holds those traced beyond it.
    """

    def settle(state: tuple) -> tuple:
        """Compare `left` with the top of the stack: pop that ray, or ask for one between them."""
        left, stack, height, found, _, count = state
        right = jax.tree.map(lambda column: get(column, height - 1), stack)
        halve, found = compare(left, right, found, count)
        return choose(halve, left, right), stack, height - 1 + halve, found, halve, count

    def next_angle(state: tuple) -> Scalar:
        left, stack, height, *_, count = state
        onward = left.angle + jnp.where(count > 0, _STEP, 0)
        return jnp.where(height > 0, (left.angle + get(stack.angle, height - 1)) / 2, onward)

    def push(state: tuple, angle: Scalar, arrival: Arrival) -> tuple:
        """Push a ray on the stack, and settle as many rays as possible."""
        left, stack, height, found, _, count = state
        emerged = _Emerged(angle, arrival.ray, arrival.time, arrival.outcome)
        stack = jax.tree.map(lambda column, value: put(column, height, value), stack, emerged)
        state = left, stack, height + 1, found, jnp.array(False), count + 1
        return lax.while_loop(lambda state: (state[2] > 0) & ~state[4], settle, state)

    start = _Emerged.none(), _Emerged.none(most_halvings() + 2), jnp.int32(0), found
    series = Series(lambda state: (state[0].angle < jnp.pi) & wanted, next_angle, push)
    return series.shoot(medium, shot, (*start, jnp.array(False), jnp.int32(0)), limit)[3]


def _side_by_side(
    medium: Medium, shot: Shot, limit: int, compare: Callable, found: Found, wanted: Array
) -> Found:
    """Trace the rays of `_in_turn`, but `_LANES` at once: the first, and then between pairs.

    The pairs that need a ray wait on a stack, with the narrowest on top.
    """
    lane, room = np.arange(_LANES, dtype=np.int32), 2 * _LANES * (most_halvings() + 1)

    def emerge(angle: Scalar, traced: Bool[Array, ""]) -> _Emerged:
        arrival = trace(medium, shot._replace(leg_count=shot.leg_count * traced), angle, limit)
        return _Emerged(angle, arrival.ray, arrival.time, arrival.outcome)

    def one_round(state: tuple) -> tuple:
        stack, height, found, count = state
        first, kept = count == 0, jnp.maximum(height - _LANES, 0)
        traced = wanted & (first | (kept + lane < height))
        a, b = jax.tree.map(lambda leaf: lax.dynamic_slice(leaf, [kept], [_LANES]), stack)
        angles = jnp.where(first, _FIRST_ANGLE + _STEP * lane, (a.angle + b.angle) / 2)
        new = jax.vmap(emerge)(angles, traced)
        a = choose(first, jax.tree.map(lambda leaf: jnp.roll(leaf, 1), new), a)
        halves = (a, new, traced & ~(first & (lane == 0))), (new, b, traced & ~first)
        *pairs, real = jax.tree.map(lambda *both: jnp.stack(both, axis=1).ravel(), *halves)
        count += traced.sum(dtype=jnp.int32)
        halve, each = jax.vmap(lambda *pair: compare(*pair, found, count))(*pairs)
        best, ahead = choose(real[:, None], each, found)
        earliest = best.time.argmin(axis=0)[None]
        best = jax.tree.map(lambda leaf: jnp.take_along_axis(leaf, earliest, 0)[0], best)
        halve &= real
        place = jnp.where(halve, kept + jnp.cumsum(halve) - 1, room)
        stack = jax.tree.map(lambda a, b: a.at[place].set(b, mode="drop"), stack, tuple(pairs))
        return stack, kept + halve.sum(dtype=jnp.int32), (best, ahead.min(axis=0)), count

    start = (_Emerged.none(room),) * 2, jnp.int32(0), found, jnp.int32(0)
    return together(lambda state: wanted & ((state[3] == 0) | (state[1] > 0)), one_round, start)[2]


def aim(
    medium: Medium,
    shot: Shot,
    receiver: Point,
    bracket: Bracket,
    limits: tuple[Scalar, Scalar],
    limit: int,
    wanted: Bool[Array, ""],
) -> tuple[Arrival, Scalar]:
    """Shoot at `receiver` until a ray misses by less than `limits[0]`; return it and its miss.

    Within a bracket, the method is regula falsi (Anderson-Björck). Without one, that is with an
    infinite time, the secant method starts from `bracket.angle`, and gives up if the first two rays
    part by more than `limits[1]` a radian. If the search gives up, the last ray is returned, with
    an infinite miss if it did not arrive. Only `wanted` rays are traced.
    """
    tolerance, spreading = limits
    goal = _position(shot, *receiver)

    def next_angle(state: tuple[Bracket, Arrival, Index]) -> Scalar:
        (b, at_b, a, at_a, time), _, count = state
        inside = at_a * at_b < 0
        step = -at_b * (b - a) / jnp.where(at_b == at_a, 1, at_b - at_a)
        searching = jnp.where(
            at_a == 0, (1e-7 + 100 * jnp.finfo(b.dtype).eps) * count, jnp.clip(step, -0.05, 0.05)
        )
        return b + jnp.where(jnp.isfinite(time) | inside, step, searching)

    def narrow(state: tuple, angle: Scalar, arrival: Arrival) -> tuple[Bracket, Arrival, Index]:
        (b, at_b, a, at_a, time), _, count = state
        miss = _position(shot, *arrival.ray[:2]) - goal
        shrink = 1 - miss / jnp.where(at_b == 0, 1, at_b)
        retained = a, at_a * jnp.where(shrink > 0, shrink, 0.5)
        other = choose((at_a * at_b < 0) & (miss * at_b > 0), retained, (b, at_b))
        return Bracket(angle, miss, other[0], other[1], time), arrival, count + 1

    def unfinished(state: tuple[Bracket, Arrival, Index]) -> Bool[Array, ""]:
        bracket, arrival, count = state
        angle, miss, other_angle, other_miss, time = bracket
        parts = jnp.abs(miss - other_miss) > spreading * jnp.abs(angle - other_angle)
        most = _MOST_SHOTS * ((time < jnp.inf) | ~(parts & (count == 2)))
        missed = (arrival.outcome == ARRIVED) & (jnp.abs(bracket.miss) > tolerance) & (count < most)
        return wanted & ((count == 0) | missed)

    zero, int_zero = jnp.zeros(()), jnp.int32(0)
    empty = Arrival(Ray(zero, zero, zero, zero), zero, int_zero, Row.empty(limit), (zero, zero))
    series, start = Series(unfinished, next_angle, narrow), (bracket, empty, int_zero)
    bracket, arrival, _ = series.shoot(medium, shot, start, limit, record=True)
    return arrival, jnp.where(arrival.outcome == ARRIVED, jnp.abs(bracket.miss), jnp.inf)


def _position(shot: Shot, x: Array, z: Array) -> Array:
    """Return the coordinate of a point along the array of receivers."""
    return jnp.where(shot.target == LINE, shot.line.nx * z - shot.line.nz * x, x)
