"""A gather, which is one route from one source to one array of receivers, and its arrivals.

The receivers to which paths are computed are called anchors. `interpolate` gives the times between
them.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.layered.bending.bend import Effort
from jaxtomo.layered.forward.anchors.collect import Work
from jaxtomo.layered.shooting.fan import Density
from jaxtomo.layered.shooting.route import Leeway
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.primitives import get


class Gather(NamedTuple):
    shot: Shot
    """The source and route. Its line is all zeros unless the receivers lie along a line."""
    receivers: Float[Array, "anchor 2"]
    used: Index
    """How many of the receivers are not padding."""
    window: Int[Array, " 2"]
    """The first and last column of the graph that a path may visit."""
    leg_counts: Int[Array, " anchor"]
    """The legs to each receiver, or 0 if the route cannot reach its layer."""
    leeway: Leeway

    def shot_to(self, anchor: Index) -> Shot:
        return self.shot.ending_after(get(self.leg_counts, anchor))

    def work(
        self, known: PyTree, wanted: Bool[Array, "gather anchor"], most: int | None = None
    ) -> Work:
        """Pair the receivers of stacked gathers with what is `known` of each.

        The `wanted` ones cost the more, the more legs they have, and then the longer they are.
        """
        shot, (x, z) = self.shot, jnp.unstack(self.receivers, axis=-1)
        distance = jnp.hypot(x - shot.x[:, None], z - shot.z[:, None])
        cost = jnp.where(wanted, 2 * shot.leg_count[:, None] + distance, 0)
        return Work(shot, self.leg_counts, (self.receivers, known), self.used, cost, most)


class Capacity(eqx.Module):
    """The static sizes of the kernels' buffers."""

    row: int = eqx.field(static=True)
    """The most derivatives for one anchor."""
    total: int = eqx.field(static=True)
    """The most derivatives for all the anchors of a device."""
    columns: int = eqx.field(static=True)
    """The most columns of the graph in a gather's window."""
    vertices: int = eqx.field(static=True)
    """The most vertices in a path."""
    anchors: int = eqx.field(static=True)
    """About how many anchors of a device are not padding."""


class Accuracy(NamedTuple):
    """The tolerances of the forward problem."""

    cell: Scalar
    """The width of a typical cell."""
    effort: Effort
    rough: Bool[Array, ""]
    """Whether to accept a path that is `on_route` in place of a ray.

    Searches that seldom find anything are then skipped too.
    """
    miss: Scalar
    """By how much a ray may miss its receiver, as a share of a cell."""
    fan: Density

    @property
    def smooth(self) -> Bool[Array, ""]:
        """Whether paths are bent until they settle."""
        return self.effort.gain < self.effort.tolerance / 100


class Arrivals(NamedTuple):
    time: Float[Array, "*anchor"]
    leaving: Float[Array, "*anchor 2"]
    arriving: Float[Array, "*anchor 2"]
    """`leaving` and `arriving` are the slowness vectors at the source and at the receiver."""
    on_route: Bool[Array, "*anchor"]
    """Whether the bent path is valid, and enters its deepest layer."""
    unheld: Bool[Array, "*anchor"]
    """Whether it also runs along no curve or ridge, so that a ray should follow it."""
    is_ray: Bool[Array, "*anchor"]
    exact: Bool[Array, "*anchor"]
    """Whether the time has met the tolerance."""
    entries: Entries | None = None

    @classmethod
    def empty(cls, *shape: int) -> "Arrivals":
        vectors, no = jnp.zeros((*shape, 2)), jnp.zeros(shape, bool)
        return cls(jnp.full(shape, jnp.inf), vectors, vectors, no, no, no, no)

    def with_rows(self, entries: Entries, fits: Bool[Array, "gather anchor"]) -> "Arrivals":
        """Attach the derivatives. An arrival whose row did not fit gets a time of NaN."""
        return self._replace(time=jnp.where(fits, self.time, jnp.nan), entries=entries)
