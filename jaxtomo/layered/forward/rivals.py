"""Deciding how much work each route deserves, where a pick may take several.

Only the earliest route gives the pick its time, and the others are often the hardest to bend.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.forward.anchors.gather import Arrivals
from jaxtomo.layered.forward.interpolate import share_along
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, split

Times = Float[Array, "gather anchor"]
Marks = Bool[Array, "gather anchor"]

_SLOPE_ERROR = 0.2
"""The most by which the graph errs in the change of time from an anchor to a pick, as a share."""
_CLOSE = 1.01
"""A route is converged if it is within this factor of being a pick's earliest."""


class Routes(NamedTuple):
    """The routes of all picks, as in `Survey`, and the anchors between which they end."""

    receivers: Float[Array, "pick 2"]
    between: Int[Array, "alternative pick 2"]
    anchors: Float[Array, "gather anchor 2"]

    def at_ends(self, times: Times) -> Float[Array, "alternative pick 2"]:
        """Return `times` at both anchors of each route, and infinity where there is no route."""
        return jnp.where(self.between < 0, jnp.inf, times.ravel()[self.between])

    def at_picks(self, times: Times, otherwise: Callable) -> Float[Array, "alternative pick"]:
        """Interpolate `times` linearly. If one is infinite, choose between the two `otherwise`."""
        ends = jnp.unstack(self.anchors.reshape(-1, 2)[self.between], axis=2)
        a, b = jnp.unstack(self.at_ends(times), axis=-1)
        blend = a + share_along(self.receivers, *ends) * (b - a)
        return jnp.where(a + b < jnp.inf, blend, otherwise(a, b))

    def greatest(self, values: Float[Array, "alternative pick _"]) -> Times:
        """Return the greatest of `values` among the routes that use each anchor, or else -1."""
        values = jnp.where(self.between < 0, -1, values)
        none = jnp.full(self.anchors.size // 2, -1, values.dtype)
        return none.at[self.between].max(values).reshape(self.anchors.shape[:2])

    def contenders(self, earliest: Times, latest: Times) -> Marks:
        """Mark the anchors whose route may be some pick's earliest, given bounds on their times."""
        best = self.at_picks(latest, jnp.maximum).min(axis=0)
        close = self.at_picks(earliest, jnp.minimum) <= best
        return (self.greatest(1.0 * close[..., None]) > 0) & jnp.isfinite(earliest)


@partial(program, split=True)
def favourites(routes: Routes, searched: Float[Array, "gather anchor 2"]) -> Times:
    """Return the deadlines for bending only the route of each pick that is earliest on the graph.

    `searched` holds the times of `backtrack`.
    """
    on_graph = routes.at_picks(all_gather(searched)[..., 1], jnp.maximum)
    return split(routes.greatest(jnp.where(on_graph == on_graph.min(0), jnp.inf, -1)[..., None]))


@partial(program, split=True)
def rivals(
    routes: Routes, searched: Float[Array, "gather anchor 2"], bent: Arrivals, earliest: Times
) -> tuple[Times, Times]:
    """Compare the routes with those that are `bent` so far.

    Return the deadlines for bending the others, and `earliest` without the routes that are beaten.
    """
    searched, time, on_route, earliest = all_gather((searched, bent.time, bent.on_route, earliest))
    latest, (least, on_graph) = jnp.where(on_route, time, jnp.inf), jnp.unstack(searched, axis=-1)
    wanted = routes.contenders(least, jnp.where(time < jnp.inf, on_graph, jnp.inf))
    best = routes.at_picks(latest, jnp.maximum).min(axis=0)
    rise = routes.at_ends(on_graph) - routes.at_picks(on_graph, jnp.maximum)[..., None]
    due = jnp.where(jnp.isfinite(rise), best[:, None] + rise + _SLOPE_ERROR * abs(rise), jnp.inf)
    deadline = jnp.where(wanted & jnp.isinf(earliest), routes.greatest(due), -1)
    return split((deadline, jnp.where(routes.contenders(earliest, latest), earliest, jnp.inf)))


@partial(program, split=True)
def unconverged(routes: Routes, found: Arrivals) -> Marks:
    """Mark the anchors that have no isolated ray, and may give a pick its time."""
    time, isolated = all_gather((found.time, found.isolated))
    return split(routes.contenders(time / _CLOSE, time) & ~isolated)
