"""Times and their derivatives (eq. 3).

A ray is a path of least time, so to first order it does not move with the model, and the
derivatives are those of the sum along the path as it lies.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.grid.forward.medium import Medium, State, origin
from jaxtomo.grid.forward.path import (
    Controls,
    in_order,
    lengths,
    sample,
    time_along,
    with_bounce_on_reflector,
)
from jaxtomo.grid.forward.rows import Block, Cloud, Rows
from jaxtomo.grid.forward.stencil import Scalar
from jaxtomo.grid.forward.survey import Survey
from jaxtomo.grid.forward.trace import Rays, trace
from jaxtomo.grid.model import GridModel
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, map_sharded


class Solution(NamedTuple):
    time: Float[Array, " pick"]
    rows: Rows
    by_ends: Float[Array, "2 pick 3"]
    """Seconds by the position of the source and of the receiver, in the medium's unit."""
    rays: tuple[Rays, ...]


def state_offset(model: GridModel) -> Float[np.ndarray, " parameter"]:
    """The model's parameters less its state."""
    depths = 0 if model.reflector is None else model.reflector.depth.size
    return np.r_[np.zeros(model.velocity.size), np.full(depths, origin(model.grid)[2])]


@program
def solve(survey: Survey, state: State) -> Solution:
    medium = survey.medium.filled(state)
    seconds = medium.length / medium.speed
    rays = tuple(trace(survey, medium, bundle) for bundle in survey.bundles)
    times, ends, blocks = [], [], []
    for bundle, some in zip(survey.bundles, rays, strict=True):
        time, by_ends, *clouds = map_sharded(_along, some.medium, (some.controls, some.reached))
        time, by_ends = all_gather((time, by_ends))
        times.append(jnp.where(some.reached, seconds * time, jnp.inf))
        ends.append(seconds * jnp.where(bundle.hub == 0, by_ends[:, ::-1], by_ends))
        blocks.append(Block(bundle.picks, *clouds))
    by_depth = jnp.ones(len(state) - medium.slowness.size) / medium.speed
    by_velocity = -seconds / medium.speed * medium.slowness.ravel() ** 2
    rows = Rows(tuple(blocks), survey.order, jnp.concatenate([by_velocity, by_depth]))
    time = jnp.concatenate([*times, jnp.full(1, jnp.inf)])[survey.order]
    by_ends = jnp.concatenate([*ends, jnp.zeros((1, 2, 3))])[survey.order]
    return Solution(time, rows, jnp.swapaxes(by_ends, 0, 1), rays)


def _along(
    medium: Medium, ray: tuple[Controls, Array]
) -> tuple[Scalar, Array, Cloud, Cloud | None]:
    """The time of a ray, and its derivatives by its ends, the slowness and the reflector."""
    (controls, reached), reflector = ray, medium.reflector
    time, pull = time_along(medium, controls)
    pull *= reached

    # An end takes the path with it, so that errors of the sum along the path cancel.
    (free,) = jax.vjp(lambda controls: with_bounce_on_reflector(medium, controls), controls)[1](
        pull
    )
    share = jnp.linspace(0, 1, controls.shape[1])
    by_ends = (free * jnp.stack([1 - share, share])[:, None]).sum(axis=-1)

    points, pieces = sample(medium, controls)
    (x, y, z), length = materialise((in_order(points), in_order(lengths(pieces)) * reached))
    toll = medium.toll(point := (x, y, z))
    by_slowness = Cloud.at(medium.slowness.shape, medium.place(point), length * toll).merged()
    if reflector is None:
        return time, by_ends, by_slowness, None

    # Beyond the grazing ray, a path creeps along the reflector and depends on its depth there too.
    creep = -length * medium(point) * medium.trespass(point)[1] / (toll**2 * medium.softness)
    middle = controls.shape[1] // 2
    position = reflector.position(*map(jnp.append, controls[:2, middle], (x, y)))
    by_depth = Cloud.at(reflector.depth.shape, position, jnp.append(pull[2, middle], creep))
    return time, by_ends, by_slowness, by_depth.merged()
