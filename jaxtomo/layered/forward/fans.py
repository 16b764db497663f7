"""Times by shooting alone (Trinks et al. 2005, section 2.3), with no graph and no bending.

A fan is made denser until neighbouring rays emerge within a cell of each other. Each anchor gets
the ray between the pair that passes it earliest. An anchor that no pair brackets is unreached.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxtomo.layered.forward.collect import collect
from jaxtomo.layered.forward.gather import Accuracy, Arrivals, Gather
from jaxtomo.layered.forward.shoot import ray_to
from jaxtomo.layered.shooting.fan import sweep
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries, Row
from jaxtomo.layered.shooting.segment import Index
from jaxtomo.runtime.primitives import choose, get


def shoot_fans(
    shared: tuple[Medium, Accuracy], gathers: Gather, *, capacity: int, total: int
) -> Arrivals:
    """Return the arrivals of one device's gathers, with limits as in `bend_gathers`."""
    empty, shooter = Arrivals.empty(gathers.receivers.shape[1]), partial(_fan, *shared, capacity)
    arrivals, entries, fits = collect(shooter, gathers, gathers.used, empty, total)
    return arrivals.with_rows(entries, fits)


def _fan(
    medium: Medium, accuracy: Accuracy, capacity: int, gather: Gather
) -> Callable[[Index], tuple[Arrivals, Entries]]:
    """Sweep a gather's fan, and return a function that gives one anchor's arrival and row."""
    shot, (x, z) = gather.shot, gather.receivers.T
    wanted = (np.arange(len(x)) < gather.used) & shot.legs.have_rays
    brackets = sweep(
        medium, shot, x, z, jnp.where(wanted, jnp.inf, -1), accuracy.fan, capacity, shadows=True
    )

    def arrive(index: Index) -> tuple[Arrivals, Entries]:
        bracket, receiver = jax.tree.map(lambda a: get(a, index), (brackets, gather.receivers))
        # A receiver at the source needs no ray, unless its path is a reflection.
        at_source = (shot.leg_count == 1) & (receiver[0] == shot.x) & (receiver[1] == shot.z)
        time = jnp.where(at_source, 0, jnp.inf)
        none = Arrivals.empty()._replace(time=time), Row.empty(capacity).finish()

        def attempt() -> tuple[Arrivals, Entries]:
            # No slowness is below 1, so the time bounds the length of the ray.
            scale = jnp.minimum(accuracy.cell, bracket.time)
            ray, row, miss = ray_to(medium, accuracy, shot, receiver, bracket, scale, capacity)
            # As in the paper, times are interpolated across a gap that is narrower than the fan's.
            return choose(miss <= scale, (ray, row), none)

        return lax.cond((bracket.time < jnp.inf) & ~at_source, attempt, lambda: none)

    return arrive
