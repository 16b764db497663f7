"""From the arrivals at the anchors to the times of all picks, and to their earliest routes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.status import Status
from jaxtomo.layered.forward.anchors.gather import Arrivals
from jaxtomo.layered.shooting.fan import hermite
from jaxtomo.runtime.primitives import sum_few
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, split

Times = Float[Array, "gather anchor"]
Marks = Bool[Array, "gather anchor"]

_MOST_LATE = 1.01
"""The most that a coarsely bent path is later than the least time on its route, as a factor."""


class Routes(NamedTuple):
    """The routes of all picks, as in `Survey`, and the anchors between which they end."""

    receivers: Float[Array, "pick 2"]
    between: Int[Array, "alternative pick 2"]
    anchors: Float[Array, "gather anchor 2"]

    def at_ends(self, values: Array) -> tuple[Array, Array]:
        """Return the `values` of the two anchors of each route."""
        flat = values.reshape(-1, *values.shape[2:])
        first, second = jnp.unstack(jnp.maximum(self.between, 0), axis=-1)
        return flat[first], flat[second]

    @property
    def share(self) -> Float[Array, "alternative pick"]:
        """How far each receiver lies along the line from the first anchor to the second."""
        a, b = self.at_ends(self.anchors)
        square = sum_few((b - a) ** 2)
        return sum_few((self.receivers - a) * (b - a)) / jnp.where(square > 0, square, 1)

    def contenders(self, earliest: Times, latest: Times) -> Marks:
        """Mark the anchors whose route may be some pick's earliest, given bounds on their times."""

        def at_picks(times: Times, otherwise: Callable) -> Float[Array, "alternative pick"]:
            a, b = self.at_ends(times)
            found = jnp.where(a + b < jnp.inf, a + self.share * (b - a), otherwise(a, b))
            return jnp.where(self.between[..., 0] < 0, jnp.inf, found)

        close = at_picks(earliest, jnp.minimum) <= at_picks(latest, jnp.maximum).min(axis=0)
        return self._anchors_of(close)

    def with_rivals(self, found: Marks) -> Marks:
        """Mark the anchors of the picks for which more than one route has been `found`."""
        exists = jnp.logical_or(*self.at_ends(found)) & (self.between[..., 0] >= 0)
        return self._anchors_of(exists & (exists.sum(axis=0) > 1))

    def _anchors_of(self, routes: Bool[Array, "alternative pick"]) -> Marks:
        none = jnp.zeros(self.anchors.size // 2, bool)
        marked = jnp.where(routes[..., None] & (self.between >= 0), self.between, len(none))
        return none.at[marked].set(True, mode="drop").reshape(self.anchors.shape[:2])


@partial(program, split=True)
def contenders(routes: Routes, bent: Arrivals) -> Marks:
    """Mark the anchors that deserve more work. A ray may arrive where no path follows its route."""
    time, on_route = all_gather((bent.time, bent.on_route))
    earliest = jnp.where(time < jnp.inf, time / _MOST_LATE, 0)
    return split(routes.contenders(earliest, jnp.where(on_route, time, jnp.inf)))


class Interpolated(NamedTuple):
    time: Float[Array, " pick"]
    between: Int[Array, "2 pick"]
    weights: Float[Array, "2 pick"]
    """The weights of the two anchors of the earliest route; zero if no route reaches the pick."""
    is_ray: Bool[Array, " pick"]
    status: Int[Array, " pick"]
    overflows: Bool[Array, ""]


@program
def interpolate(routes: Routes, found: Arrivals, seconds: Float[Array, ""]) -> Interpolated:
    """Interpolate the time on each route by a cubic Hermite spline, and take each pick's earliest.

    The slope of time along an array is the slowness along it. `seconds` is the unit of time, which
    is infinite if the model is not valid.
    """
    found, (receivers, between, anchors), at_anchors = all_gather(found), routes, routes.at_ends

    times, slowness = at_anchors(found.time), at_anchors(found.arriving)
    reached = (between[..., 0] >= 0) & jnp.isfinite(times[0]) & jnp.isfinite(times[1])
    times = jnp.where(reached, times[0], 0), jnp.where(reached, times[1], 0)
    (a, b), share = at_anchors(anchors), routes.share

    def blend(pair: tuple[Array, Array]) -> Array:
        return pair[0] + share[..., None] * (pair[1] - pair[0])

    rates = sum_few(slowness[0] * (b - a)), sum_few(slowness[1] * (b - a))
    off_line = sum_few(blend(slowness) * (receivers - blend((a, b))))
    time = jnp.where(reached, hermite(share, times, rates) + off_line, jnp.inf)

    earliest = time.argmin(axis=0), jnp.arange(time.shape[1])
    reached = reached[earliest] & (seconds < jnp.inf)
    is_ray, exact = (
        jnp.logical_and(*at_anchors(one))[earliest] for one in (found.is_ray, found.exact)
    )
    status = jnp.where(reached, jnp.where(exact, Status.OK, Status.INEXACT), Status.UNREACHED)
    overflows = jnp.isnan(found.time).any() & (seconds < jnp.inf)
    time = jnp.where(reached, time[earliest] * jnp.minimum(seconds, 1e30), jnp.inf)
    return Interpolated(
        jnp.where(overflows, jnp.nan, time),
        jnp.maximum(between[earliest].T, 0),
        jnp.stack([1 - share[earliest], share[earliest]]) * reached,
        is_ray & reached,
        jnp.where(seconds < jnp.inf, status, Status.BAD_MODEL).astype(jnp.int32),
        overflows,
    )
