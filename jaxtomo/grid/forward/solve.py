"""Times and their derivatives (eq. 3).

A ray is a path of least time, so to first order it does not move with the model, and the
derivatives are those of the sum along the path as it lies.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtomo.grid.forward import path
from jaxtomo.grid.forward.medium import Medium, State, origin
from jaxtomo.grid.forward.rows import Block, Rows, SparseRows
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
    """The derivatives of the times by the source's and receiver's position, in medium units."""
    rays: tuple[Rays, ...]


def state_offset(model: GridModel) -> Float[np.ndarray, " parameter"]:
    """Return the model's parameters minus its state: the origin's depth, for the reflector."""
    depths = 0 if model.reflector is None else model.reflector.depth.size
    return np.r_[np.zeros(model.velocity.size), np.full(depths, origin(model.grid)[2])]


@program
def solve(survey: Survey, state: State) -> Solution:
    velocity, depth = jnp.split(state, [survey.medium.slowness.size])
    physical = jnp.all((velocity > 0) & (velocity < jnp.inf))
    medium = survey.medium.filled(jnp.concatenate([jnp.where(physical, velocity, 1), depth]))
    rays = tuple(trace(survey, medium, bundle) for bundle in survey.bundles)
    rays = tuple(some._replace(reached=some.reached & physical) for some in rays)
    found = [map_sharded(along, some.medium, (some.controls, some.reached)) for some in rays]
    by_depth = jnp.ones(len(depth)) / medium.speed
    by_velocity = -medium.length / medium.speed / medium.speed * medium.slowness.ravel() ** 2
    return assemble(survey, rays, found, jnp.concatenate([by_velocity, by_depth]))


def assemble(survey: Survey, rays: tuple[Rays, ...], found: list[tuple], scale: State) -> Solution:
    """Put what `along` has found for each bundle into seconds, and into the order of the picks."""
    times, ends, blocks = [], [], []
    for bundle, some, (time, by_ends, *matrices) in zip(survey.bundles, rays, found, strict=True):
        (time, by_ends), seconds = (
            all_gather((time, by_ends)),
            some.medium.length / some.medium.speed,
        )
        times.append(jnp.where(some.reached, seconds * time, jnp.inf))
        ends.append(seconds * jnp.where(bundle.common_end == 0, by_ends[:, ::-1], by_ends))
        blocks.append(Block(bundle.picks, *matrices))
    time = jnp.concatenate([*times, jnp.full(1, jnp.inf)])[survey.order]
    by_ends = jnp.concatenate([*ends, jnp.zeros((1, 2, 3))])[survey.order]
    rows = Rows(tuple(blocks), survey.order, scale)
    return Solution(time, rows, jnp.swapaxes(by_ends, 0, 1), rays)


def along(
    medium: Medium, ray: tuple[path.Controls, Array]
) -> tuple[Scalar, Array, SparseRows, SparseRows | None]:
    """Return a ray's time, and its derivatives by its ends, the slowness and the reflector."""
    (controls, reached), reflector = ray, medium.reflector
    time, by_controls = path.time_along(medium, controls)
    by_controls *= reached

    # Moving an end moves the whole path in proportion, so that errors of the quadrature cancel.
    (free,) = jax.vjp(partial(path.with_bounce_on_reflector, medium), controls)[1](by_controls)
    share = jnp.linspace(0, 1, controls.shape[1])
    by_ends = (free * jnp.stack([1 - share, share])[:, None]).sum(axis=-1)

    points, pieces = path.sample(medium, controls)
    ordered = path.in_order(points), path.in_order(path.lengths(pieces)) * reached
    (x, y, z), length = materialise(ordered)
    penalty = medium.penalty(point := (x, y, z))
    place = medium.place(point)
    by_slowness = SparseRows.at(medium.slowness.shape, place, length * penalty).merged()
    if reflector is None:
        return time, by_ends, by_slowness, None

    # Beyond the grazing ray, a path runs along the reflector and depends on its depth there too.
    grazing = -length * medium(point) * medium.overshoot(point)[1] / (penalty**2 * medium.softness)
    middle = controls.shape[1] // 2
    position = reflector.position(*map(jnp.append, controls[:2, middle], (x, y)))
    weights = jnp.append(by_controls[2, middle], grazing)
    by_depth = SparseRows.at(reflector.depth.shape, position, weights)
    return time, by_ends, by_slowness, by_depth.merged()
