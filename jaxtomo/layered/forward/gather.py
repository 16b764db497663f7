"""The earliest arrivals of one route, from one source at one array of receivers.

The graph finds each arrival roughly, and bending makes it a path of least time.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxtomo.layered.bending.bend import Bent, bend, derivatives
from jaxtomo.layered.bending.graph import Graph
from jaxtomo.layered.bending.path import MOST_SEGMENTS, Outline, divide
from jaxtomo.layered.bending.search import backtrack, flood
from jaxtomo.layered.forward.collect import collect
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.fusion import map_used
from jaxtomo.runtime.primitives import get, greater, lesser


class Gather(NamedTuple):
    shot: Shot
    """Its line is all zeros where the receivers lie neither on a curve nor in a row."""
    receivers: Float[Array, "anchor 2"]
    used: Index
    """How many of the receivers are not padding."""
    window: Int[Array, " 2"]
    """The first and last column of the graph that a path may visit."""


Searched = tuple[Gather, tuple[Outline, Bool[Array, "*anchor"]]]


class Accuracy(NamedTuple):
    cell: Scalar
    """The width of a typical cell."""
    miss: Scalar
    """By how much a ray may miss its receiver, as a share of a cell."""
    gain: Float[Array, " 2"]
    """Coarse and fine bending stop when a step would gain less than these shares of the time."""
    rough: Bool[Array, ""]
    """Whether a sound path, less its excess, will do in place of a ray, and searches that seldom
    find anything are spared."""
    excess: Scalar
    """A path is bent finely if its excess is more than this share of its time."""


class Arrivals(NamedTuple):
    time: Float[Array, "*anchor"]
    leaving: Float[Array, "*anchor 2"]
    arriving: Float[Array, "*anchor 2"]
    """The slowness vector at the source, and at the receiver."""
    sound: Bool[Array, "*anchor"]
    """Whether the bent path is valid, and enters its deepest layer."""
    is_ray: Bool[Array, "*anchor"]
    entries: Entries | None = None

    @classmethod
    def blank(cls, *shape: int) -> "Arrivals":
        vectors, no = jnp.zeros((*shape, 2)), jnp.zeros(shape, bool)
        return cls(jnp.zeros(shape), vectors, vectors, no, no)

    def with_rows(self, entries: Entries, fits: Bool[Array, "gather anchor"]) -> "Arrivals":
        return self._replace(time=jnp.where(fits, self.time, jnp.inf), entries=entries)


def search_gather(
    shared: tuple[Graph, Accuracy], gather: Gather, *, span: int
) -> tuple[Outline, Bool[Array, " anchor"]]:
    """The shortest path on the graph to each receiver, and whether there is one."""
    (graph, accuracy), shot = shared, gather.shot
    fields = flood(graph, shot, gather.window, span, accuracy.rough)

    def outline(index: Index) -> tuple[Outline, Bool[Array, ""]]:
        x, z = get(gather.receivers, index)
        track, found = backtrack(graph, fields, shot, gather.window[0], (x, z))
        # A long path that starts with too few segments would be bent twice.
        long = lesser(jnp.abs(x - shot.x) / (2 * accuracy.cell), 48)
        return divide(track, shot, greater(greater(21 - shot.leg_count, 12), long)), found

    blank = Outline.blank(shot), jnp.array(False)
    return map_used(outline, gather.used, _stack(blank, len(gather.receivers)))


def bend_gathers(
    shared: tuple[Medium, Scalar, Accuracy], searched: Searched, *, capacity: int, room: int
) -> tuple[Arrivals, Float[Array, "gather anchor 2 vertex"]]:
    """The arrivals along paths of least time, and those paths, for one device's gathers.

    `shared` has the spacing of the graph's columns. A path has `capacity` derivatives at most,
    and all together have `room`.
    """
    gathers, (outlines, _) = searched
    blank = Arrivals.blank(gathers.receivers.shape[1]), jnp.zeros_like(outlines.points[0])
    bender = partial(_bender, shared, capacity)
    (arrivals, paths), entries, fits = collect(bender, searched, gathers.used, blank, room)
    return arrivals.with_rows(entries, fits), paths


def _bender(
    shared: tuple[Medium, Scalar, Accuracy], capacity: int, searched: Searched
) -> Callable[[Index], tuple[tuple[Arrivals, Array], Entries]]:
    (medium, spacing, accuracy), (gather, outlines) = shared, searched
    shot = gather.shot

    def arrive(index: Index) -> tuple[tuple[Arrivals, Array], Entries]:
        coarse, found = jax.tree.map(lambda leaf: get(leaf, index), outlines)

        # One loop for both, since compiling the bending twice would take as long as running it.
        def bend_more(state: tuple[Index, Bent]) -> tuple[Index, Bent]:
            count, old = state
            outline = lax.cond(
                count > 0, lambda: divide(old.track(), shot, MOST_SEGMENTS), lambda: coarse
            )
            receiver, gain = get(gather.receivers, index), get(accuracy.gain, count)
            return count + 1, bend(medium, shot, receiver, outline, spacing, gain)

        def unfinished(state: tuple[Index, Bent]) -> Bool[Array, ""]:
            count, bent = state
            will_do = bent.sound & (bent.excess < accuracy.excess * bent.time)
            return found & (count < 2) & ~will_do

        bent = lax.while_loop(unfinished, bend_more, (jnp.int32(0), Bent.blank(shot)))[1]
        time = bent.time - jnp.where(bent.sound & accuracy.rough, bent.excess, 0)
        time, no = jnp.where(bent.valid, time, jnp.inf), jnp.array(False)
        path = jnp.stack([bent.path.x, bent.path.z]).astype(jnp.float32)
        entries = derivatives(medium, shot.legs, bent, capacity).finish()
        return (Arrivals(time, bent.leaving, bent.arriving, bent.sound, no), path), entries

    return arrive


def _stack(tree: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)
