"""Bending again, more finely, the paths that no isolated ray has replaced.

A path of 62 segments is late by about 1e-4 of its time, and by an amount that depends on where the
graph put its vertices. That is enough to spoil a finite difference. Here each round places the
vertices anew along the last path, so that the start is forgotten, and the lateness that remains is
estimated and subtracted.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.bending.bend import Bent, bend
from jaxtomo.layered.bending.newton import SKIP, Effort
from jaxtomo.layered.bending.path import MOST_SEGMENTS, Outline, divide, path_row
from jaxtomo.layered.forward.anchors.collect import collect, row_reader, starts
from jaxtomo.layered.forward.anchors.gather import Accuracy, Arrivals, Gather
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.lockstep import branch
from jaxtomo.runtime.primitives import choose, get

FINEST = 8 * MOST_SEGMENTS
"""The number of segments in a converged path, besides one for each leg."""

_STEPS = np.array([3, 10, 25], np.int32)
"""The most Newton steps on the coarse path, with half of `FINEST` segments, and with all."""
_PASSES = 30
_MOST_ROUNDS = 6
_SETTLED = 2e-6
"""The last round is repeated while it changes the time by more than this share."""
_ACCURACY = 2e-7
"""A ray whose time is within this share of a converged path's is that path, and is kept."""
_TIE = 1e-4
"""Another ray is kept only if it is earlier by this share.

Along a ridge of velocity there are whole families of rays with almost the same time, and which of
them a fan finds is a matter of chance.
"""


def converge_gathers(
    shared: tuple[Medium, Scalar, Accuracy],
    known: tuple[Gather, Arrivals, Outline, Bool[Array, "gather anchor"]],
    *,
    capacity: int,
) -> Arrivals:
    """Replace the arrivals that `unconverged` has marked, for one device's gathers."""
    gathers, found, paths, wanted = known
    assert found.entries is not None
    counts = found.entries.filled
    bender = partial(_converge_anchor, shared, row_reader(found.entries, capacity), capacity)
    work = gathers.work(
        (found._replace(entries=None), paths, wanted, starts(counts), counts), wanted
    )
    empty, total = Arrivals.empty(counts.shape[1]), found.entries.values.size
    arrivals, entries, fits = collect(bender, work, empty, capacity, total, FINEST / MOST_SEGMENTS)
    return arrivals.with_rows(entries, fits)


def _converge_anchor(
    shared: tuple[Medium, Scalar, Accuracy],
    read: Callable,
    capacity: int,
    shot: Shot,
    anchor: tuple,
) -> tuple[Arrivals, Entries]:
    """Return one anchor's arrival and row."""
    (medium, spacing, accuracy), (receiver, (old, path, wanted, *place)) = shared, anchor
    old_row = read(*place)

    def one_round(state: tuple[Index, Outline, Bent, Scalar]) -> tuple:
        count, outline, last, _ = state
        steps = jnp.where(unfinished(state), get(jnp.asarray(_STEPS), count), SKIP)
        effort = Effort(accuracy.gain[1], steps, _PASSES)
        bent = bend(medium, shot, receiver, outline, spacing, effort)
        outline = divide(bent.track(), shot, jnp.where(count, FINEST, FINEST // 2), FINEST)
        return count + 1, outline, bent, jnp.abs(bent.smooth_time - last.smooth_time)

    def unfinished(state: tuple[Index, Outline, Bent, Scalar]) -> Bool[Array, ""]:
        count, _, bent, change = state
        moving = change > jnp.maximum(_SETTLED, 10 * accuracy.gain[1]) * bent.time
        return wanted & ((count < len(_STEPS)) | moving & (count < _MOST_ROUNDS))

    def converge() -> tuple[Arrivals, Entries]:
        more = Outline.empty(shot, FINEST).points.shape[1] - path.points.shape[1]
        outline = path._replace(points=jnp.pad(path.points, ((0, 0), (0, more))))
        start = jnp.int32(0), outline, Bent.empty_like(outline), jnp.zeros(())
        bent = lax.while_loop(unfinished, one_round, start)[2]
        row = path_row(medium, shot.legs, bent.division, bent.path, bent.by_depth, capacity)
        row, time = row.finish(), bent.smooth_time
        same = old.is_ray & (jnp.abs(time - old.time) <= _ACCURACY * time)
        wins = bent.valid & (time < old.time * (1 + _TIE)) & ~same & (row.filled < capacity)
        no = jnp.array(False)
        new = Arrivals(time, bent.leaving, bent.arriving, bent.on_route, no, no)
        return choose(wins, (new, row), (old, old_row))

    return branch(wanted, converge, lambda: (old, old_row))
