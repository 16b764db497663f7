"""The paths of least time to the anchors: found on the graph, bent, and then differentiated."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.layered.bending.bend import bend
from jaxtomo.layered.bending.graph import Graph
from jaxtomo.layered.bending.newton import Effort
from jaxtomo.layered.bending.path import MOST_SEGMENTS, Division, Outline, Path, divide, path_row
from jaxtomo.layered.bending.search import backtrack, shortest_times
from jaxtomo.layered.forward.anchors.collect import collect, update
from jaxtomo.layered.forward.anchors.gather import Accuracy, Arrivals, Capacity, Gather
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import block_size, on_cpu
from jaxtomo.runtime.lockstep import branch, fill_rows
from jaxtomo.runtime.primitives import get, greater, lesser

_EFFORTS = (12, 0), (20, 4)
"""The most steps and passes of an `Effort`, for one leg and for several.

Several legs need more, since they may graze a curve, and close in on its kinks by halving.
"""

COARSE = 20, 48
"""The least and the most segments in a coarse path of one leg, besides the one for that leg."""

_FINE_SHARE = 1 / 16
"""A block has room to bend this share of the paths finely. In a rough pass, few need that."""

_MOST_LATE = 1.01
"""The most that a bent path is later than the ray on its route, as a factor."""

Times = Float[Array, "*anchor"]


class Paths(NamedTuple):
    """The path to each anchor, which is the graph's until it is bent."""

    outline: Outline
    contact: Int[Array, "*anchor vertex"]
    by_depth: Float[Array, "*anchor vertex"]
    """`contact` and `by_depth` are as in `Bent`, in fewer bits. The derivatives need them."""
    arrivals: Arrivals
    """Their times are infinite until a path is bent, and if it is not valid or is given up."""
    earliest: Times
    """No ray arrives before this. It is infinite for a route that is ruled out, or not yet bent."""


def search_gather(
    shared: tuple[Graph, Accuracy], gather: Gather, *, span: int
) -> tuple[Paths, Float[Array, "anchor 2"]]:
    """Return the shortest path on the graph to each receiver, and the times of `backtrack`."""
    (graph, accuracy), shot = shared, gather.shot
    fields = shortest_times(graph, shot, gather.window, span, accuracy.rough)

    def outline(index: Index) -> tuple[Outline, Float[Array, " 2"]]:
        x, z = get(gather.receivers, index)
        track, times = backtrack(graph, fields, shot, gather.window[0], (x, z))
        # A long path that starts with too few segments would be bent twice.
        long = lesser(jnp.abs(x - shot.x) / (2 * accuracy.cell), COARSE[1])
        spare = greater(greater(COARSE[0] + 1 - shot.leg_count, 12), long)
        return divide(track, shot, spare), times

    empty, size = (Outline.empty(shot), jnp.full(2, jnp.inf)), len(gather.receivers)
    stacked = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), empty)
    outlines, times = fill_rows(outline, 0, gather.used, stacked)
    used, never = jnp.arange(size) < gather.used, jnp.full(size, jnp.inf)
    times, zeros = jnp.where(used[:, None], times, jnp.inf), jnp.zeros_like(outlines.points[:, 0])
    # A ray may reach a receiver that the graph does not.
    earliest = jnp.where(used & jnp.isinf(times[:, 1]), 0, never)
    arrivals = Arrivals.empty(size)._replace(time=never)
    return Paths(outlines, zeros.astype(jnp.int16), zeros, arrivals, earliest), times


def bend_gathers(
    shared: tuple[Medium, Scalar, Accuracy],
    known: tuple[Gather, Paths, Array, Times | None],
    *,
    capacity: Capacity,
) -> Paths:
    """Bend the paths of one device's gathers. The scalar is the spacing of the graph's columns.

    Each path comes with the times of `backtrack`, and perhaps with a deadline. It is given up
    once it cannot meet that, and is left as it is if the deadline is negative.
    """
    gathers, paths, searched, deadline = known
    on_graph = searched[..., 1]
    wanted = jnp.isfinite(on_graph) & (deadline is None or deadline >= 0)

    # On the CPU both rounds share a loop, since compiling `bend` takes as long as running it. A
    # block computes the padding too, so there each round has its own sizes.
    def one_round(
        number: Index, state: tuple[Paths, Array], segments: int = MOST_SEGMENTS, most: int = 0
    ) -> tuple[Paths, Array]:
        work = gathers.work((on_graph, deadline), state[1], most)
        return update(partial(_bend_anchor, shared, number, segments), work, state[1], state)

    if on_cpu():
        return lax.fori_loop(jnp.int32(0), jnp.int32(2), one_round, (paths, wanted))[0]
    coarse = one_round(jnp.int32(0), (paths, wanted), capacity.segments, capacity.anchors)
    few = int(_FINE_SHARE * max(capacity.anchors, block_size() // 4))
    return one_round(jnp.int32(1), coarse, most=max(min(few, capacity.anchors), 1))[0]


def _bend_anchor(
    shared: tuple[Medium, Scalar, Accuracy],
    number: Index,
    segments: int,
    shot: Shot,
    anchor: tuple,
    known: tuple[Paths, Array],
) -> tuple[Paths, Bool[Array, ""]]:
    """Bend a path of at most so many `segments`: coarsely in round 0, and finely in round 1.

    Also say whether it needs another round, for which it then has a finer outline.
    """
    (medium, spacing, accuracy), (receiver, (on_graph, deadline)) = shared, anchor
    steps, passes = _EFFORTS[shot.legs.size > 1]
    if deadline is not None:
        deadline = deadline * jnp.where(accuracy.rough, 1, _MOST_LATE)
    (marks, points), vertices = known[0].outline, Outline.empty(shot, segments).points.shape[1]
    effort = Effort(get(accuracy.gain, number), steps, passes, deadline)
    bent = bend(medium, shot, receiver, Outline(marks, points[:, :vertices]), spacing, effort)

    def widened(values: Array, kind: type) -> Array:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, points.shape[1] - vertices)]
        return jnp.pad(values.astype(kind), widths, "edge")

    def as_bent() -> Outline:
        offsets = jnp.stack([bent.path.x - shot.x, bent.path.z - shot.z])
        return Outline(bent.division.marks, widened(offsets, jnp.float32))

    accurate, no = bent.on_route & (bent.excess < accuracy.excess * bent.time), jnp.array(False)
    again = (number == 0) & ~accurate & ~bent.late
    rough_time = jnp.where(bent.on_route, bent.rough_time, bent.time)
    time = jnp.where(accuracy.rough, rough_time, bent.smooth_time)
    # Bending may have stalled, so the graph's time counts too if it is the earlier.
    earliest = jnp.where(bent.valid, lesser(time, on_graph) / _MOST_LATE, 0)
    time = jnp.where(bent.valid & ~bent.late, time, jnp.inf)
    paths = Paths(
        branch(again, lambda: divide(bent.track(), shot, MOST_SEGMENTS), as_bent),
        widened(bent.path.contact, jnp.int16),
        widened(bent.by_depth, jnp.float32),
        Arrivals(time, bent.leaving, bent.arriving, bent.on_route & ~bent.late, no, no),
        jnp.where(bent.late, jnp.inf, earliest),
    )
    return paths, again


def differentiate_gathers(
    medium: Medium, known: tuple[Gather, Paths], *, capacity: Capacity
) -> Arrivals:
    """Return the arrivals of the bent paths with their rows. Beaten routes are dropped."""
    gathers, paths = known
    wanted = jnp.isfinite(paths.arrivals.time + paths.earliest)

    def row(shot: Shot, anchor: tuple) -> tuple[None, Entries]:
        _, ((marks, points), contact, by_depth, wanted) = anchor
        division = Division.of(Outline(marks * wanted, points), shot)
        x, z = shot.x + points[0].astype(float), shot.z + points[1].astype(float)
        path = Path(x, z, contact.astype(jnp.int32), jnp.zeros_like(x))
        found = path_row(medium, shot.legs, division, path, by_depth.astype(float), capacity.row)
        return None, found.finish()

    work = gathers.work((*paths[:3], wanted), wanted, capacity.anchors)
    _, entries, fits = collect(row, work, None, capacity.row, capacity.total)
    return paths.arrivals.with_rows(entries, fits & wanted)
