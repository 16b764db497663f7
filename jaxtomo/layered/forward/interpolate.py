"""From the arrivals at the anchors to the times of all picks, and to their earliest routes."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.forward.anchors.gather import Arrivals
from jaxtomo.layered.shooting.fan import hermite
from jaxtomo.runtime.primitives import sum_few
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather


class Interpolated(NamedTuple):
    time: Float[Array, " pick"]
    between: Int[Array, "2 pick"]
    weights: Float[Array, "2 pick"]
    """The weights of the two anchors of the earliest route; zero if no route reaches the pick."""
    is_ray: Bool[Array, " pick"]


@program
def interpolate(
    receivers: Float[Array, "pick 2"],
    routes: Int[Array, "alternative pick 2"],
    anchors: Float[Array, "gather anchor 2"],
    found: Arrivals,
    seconds: Float[Array, ""],
) -> Interpolated:
    """Interpolate the time on each route by a cubic Hermite spline, and take each pick's earliest.

    `routes` is `Survey.between`. The slope of time along an array is the slowness along it.
    `seconds` is the unit of time, which is infinite if the model is not physical.
    """
    found = all_gather(found)
    between = jnp.maximum(routes, 0)

    def at_anchors(array: Array) -> tuple[Array, Array]:
        flat = array.reshape(-1, *array.shape[2:])
        return flat[between[..., 0]], flat[between[..., 1]]

    times, slowness = at_anchors(found.time), at_anchors(found.arriving)
    reached = (routes[..., 0] >= 0) & jnp.isfinite(times[0]) & jnp.isfinite(times[1])
    times = jnp.where(reached, times[0], 0), jnp.where(reached, times[1], 0)
    a, b = at_anchors(anchors)
    share = share_along(receivers, a, b)

    def blend(pair: tuple[Array, Array]) -> Array:
        return pair[0] + share[..., None] * (pair[1] - pair[0])

    rates = sum_few(slowness[0] * (b - a)), sum_few(slowness[1] * (b - a))
    off_line = sum_few(blend(slowness) * (receivers - blend((a, b))))
    time = jnp.where(reached, hermite(share, times, rates) + off_line, jnp.inf)

    earliest = time.argmin(axis=0), jnp.arange(time.shape[1])
    return Interpolated(
        jnp.where(seconds < jnp.inf, time[earliest] * seconds, jnp.inf),
        between[earliest].T,
        jnp.stack([1 - share[earliest], share[earliest]]) * reached[earliest],
        (jnp.logical_and(*at_anchors(found.is_ray)) & reached)[earliest],
    )


def share_along(receivers: Array, a: Array, b: Array) -> Float[Array, "alternative pick"]:
    """Return how far each receiver lies along the line from anchor `a` to anchor `b`."""
    square = sum_few((b - a) ** 2)
    return sum_few((receivers - a) * (b - a)) / jnp.where(square > 0, square, 1)
