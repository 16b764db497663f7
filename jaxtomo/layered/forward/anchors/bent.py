"""The paths of least time to the anchors: found on the graph, and then bent and differentiated."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxtomo.layered.bending.bend import Effort, bend, time_and_row, usual_parts
from jaxtomo.layered.bending.divide import Corners, Course
from jaxtomo.layered.bending.graph import Graph
from jaxtomo.layered.bending.path import Outline
from jaxtomo.layered.bending.search import backtrack, shortest_times
from jaxtomo.layered.forward.anchors.collect import collect
from jaxtomo.layered.forward.anchors.gather import Accuracy, Arrivals, Capacity, Gather
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries, Row
from jaxtomo.layered.shooting.segment import Index
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.lockstep import branch, fill_rows
from jaxtomo.runtime.primitives import get, greater

_COARSE = 4e-3
"""The tolerance with which the routes of a pick are first compared."""

Shared = tuple[Medium, Corners, Accuracy]


def search_gather(
    shared: tuple[Graph, Accuracy], gather: Gather, *, span: int
) -> tuple[Outline, Float[Array, "anchor 2"]]:
    """Return the shortest path on the graph to each receiver, and the times of `backtrack`."""
    (graph, accuracy), shot = shared, gather.shot._replace(leg_count=gather.leg_counts.max())
    fields = shortest_times(graph, shot, gather.window, span, accuracy.rough)

    def outline(index: Index) -> tuple[Outline, Float[Array, " 2"]]:
        own, (x, z) = gather.shot_to(index), get(gather.receivers, index)
        path, times = backtrack(graph, fields, own, gather.window[0], (x, z))
        path = path._replace(marks=path.marks * jnp.isfinite(times[1]))
        # The graph's jagged path straightens soonest with few vertices.
        parts = usual_parts(own.legs, own.leg_count)
        if own.legs.size == 1:
            usual = usual_parts(own.legs, jnp.int32(1), accuracy.effort.tolerance)
            parts = jnp.where(accuracy.rough, usual, parts)
        return Outline.of(path, parts), times

    empty, size = (Outline.empty(shot.legs.size), jnp.full(2, jnp.inf)), len(gather.receivers)
    stacked = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), empty)
    return fill_rows(outline, 0, gather.used, stacked)


def bend_gathers(
    shared: tuple[*Shared, Bool[Array, ""]],
    known: tuple[Gather, Outline, Bool[Array, "gather anchor"]],
    *,
    capacity: Capacity,
) -> tuple[Arrivals, Outline]:
    """Bend the wanted paths of one device's gathers, and differentiate them if `shared` says so."""
    gathers, outlines, wanted = known
    work = gathers.work((outlines, wanted), wanted, capacity.anchors)
    empty = Arrivals.empty(wanted.shape[1]), jax.tree.map(lambda leaf: 0 * leaf[0], outlines)
    bender = partial(_bend_anchor, shared, capacity)
    (arrivals, outlines), entries, fits = collect(bender, work, empty, capacity.row, capacity.total)
    return arrivals.with_rows(entries, fits), outlines


def _bend_anchor(
    shared: tuple[*Shared, Bool[Array, ""]], capacity: Capacity, shot: Shot, anchor: tuple
) -> tuple[tuple[Arrivals, Outline], Entries]:
    (medium, corners, accuracy, with_row), (receiver, (outline, wanted)) = shared, anchor
    course, no_row = Course(medium, corners, shot.legs, shot.leg_count), Row.empty(capacity.row)
    wanted &= outline.marks[-1] > 0
    tolerance, gain, parts = accuracy.effort
    effort = Effort(
        greater(tolerance, ~with_row * _COARSE), greater(gain, ~with_row * _COARSE / 2), parts
    )

    def arrive() -> tuple[tuple[Arrivals, Outline], Entries]:
        start = outline.path((shot.x, shot.z), tuple(receiver), capacity.vertices)
        bent, verdict = bend(course, start, outline.parts, effort, wanted)
        path, step = bent.path, bent.step
        differentiate = partial(time_and_row, course, bent, capacity.row)
        time, row = branch(
            with_row & verdict.valid & wanted, differentiate, lambda: (bent.time, no_row)
        )
        time = jnp.where(verdict.valid, time, jnp.inf)
        found = Arrivals(
            time, step.leaving, step.arriving, *verdict[1:3], jnp.array(False), verdict.exact
        )
        return (found, Outline.of(path, bent.parts)), row.finish()

    return branch(wanted, arrive, lambda: ((Arrivals.empty(), outline), no_row.finish()))
