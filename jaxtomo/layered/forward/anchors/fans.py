"""Times by shooting alone (Trinks et al. 2005, section 2.3), with no graph and no bending.

A fan is made denser until neighbouring rays emerge within a cell of each other. Each anchor gets
the ray between the pair that passes it earliest, which may run along a `ridge` of the velocity. An
anchor that no pair brackets is unreached.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np

from jaxtomo.layered.forward.anchors.collect import collect
from jaxtomo.layered.forward.anchors.gather import Accuracy, Arrivals, Gather
from jaxtomo.layered.forward.anchors.shoot import ray_to
from jaxtomo.layered.shooting.fan import Bracket, fan_rays, sweep
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries, Row
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import map_by_cost
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.primitives import choose

GRAZING = 0.02
"""The `Shot.grazing`. With less, the angles run out of digits after two ridges. With more, the fan
grows costly."""


def shoot_fans(
    shared: tuple[Medium, Accuracy], gathers: Gather, *, capacity: int, total: int
) -> Arrivals:
    """Return the arrivals of one device's gathers, within `Capacity.row` and `.total`."""
    shots = gathers.shot._replace(grazing=jnp.full_like(gathers.shot.x, GRAZING))
    gathers = gathers._replace(shot=shots)
    cost, rays = gathers.used * gathers.shot.leg_count, fan_rays(gathers.receivers.shape[1])
    brackets = map_by_cost(partial(_fan, *shared, capacity), gathers, cost, rays)
    work = gathers.work(brackets, brackets.time < jnp.inf)
    empty = Arrivals.empty(gathers.receivers.shape[1])
    arrivals, entries, fits = collect(
        partial(_ray, *shared, capacity), work, empty, capacity, total
    )
    return arrivals.with_rows(entries, fits)


def _fan(medium: Medium, accuracy: Accuracy, capacity: int, gather: Gather) -> Bracket:
    """Sweep a gather's fan, and return the bracket of each anchor."""
    shot, (x, z) = gather.shot, gather.receivers.T
    wanted = (np.arange(len(x)) < gather.used) & (gather.leg_counts == shot.leg_count)
    latest = jnp.where(wanted & shot.legs.have_rays, jnp.inf, -1)
    return sweep(medium, shot, x, z, latest, accuracy.fan, capacity, shadows=True)


def _ray(
    medium: Medium, accuracy: Accuracy, capacity: int, shot: Shot, anchor: tuple
) -> tuple[Arrivals, Entries]:
    """Return one anchor's arrival and row."""
    receiver, bracket = anchor
    # A receiver at the source needs no ray, unless its path is a reflection.
    at_source = (shot.leg_count == 1) & (receiver[0] == shot.x) & (receiver[1] == shot.z)
    time = jnp.where(at_source, 0, jnp.inf)
    none = Arrivals.empty()._replace(time=time, exact=at_source), Row.empty(capacity).finish()
    aims = (bracket.time < jnp.inf) & ~at_source

    def attempt() -> tuple[Arrivals, Entries]:
        # No slowness is below 1, so the time bounds the length of the ray.
        scale = jnp.minimum(accuracy.cell, bracket.time)
        ray, row, miss = ray_to(medium, accuracy, shot, receiver, bracket, scale, capacity, aims)
        # As in the paper, times are interpolated across a gap that is narrower than the fan's.
        return choose(miss <= scale, (ray, row), none)

    return branch(aims, attempt, lambda: none)
