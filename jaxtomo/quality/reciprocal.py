"""Reciprocal times, which physics makes equal when a source and a receiver are exchanged."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks, distinct

MISMATCH = 3.0
"""Two times are reported if they differ by more than this many standard deviations."""


class Reciprocals(NamedTuple):
    """Pairs of paths with their ends exchanged. Repeated picks of one path count as their mean.

    Attributes:
        there: The row of a pick in one direction.
        back: The row of a pick in the opposite direction.
        difference: The time there minus the time back, in seconds.
        error: The standard deviation of that difference.
        repeats: The number of picks with the source, receiver and phase of an earlier one.
    """

    there: Int[np.ndarray, " pair"]
    back: Int[np.ndarray, " pair"]
    difference: Float[np.ndarray, " pair"]
    error: Float[np.ndarray, " pair"]
    repeats: int


def reciprocals(picks: Picks) -> Reciprocals:
    """Find the pairs of picks of one phase whose source and receiver are exchanged."""
    points, index = distinct(np.concatenate([picks.sources, picks.receivers]))
    source, receiver = np.split(index, 2)
    phase = np.unique(picks.phase, return_inverse=True)[1]

    def key(start: Int[np.ndarray, " pick"], end: Int[np.ndarray, " pick"]) -> np.ndarray:
        return (phase * len(points) + start) * len(points) + end

    paths, first, path, count = np.unique(
        key(source, receiver), return_index=True, return_inverse=True, return_counts=True
    )
    reverse = key(receiver, source)[first]
    _, there, back = np.intersect1d(paths, reverse, assume_unique=True, return_indices=True)
    there, back = there[there < back], back[there < back]
    time, error = (np.bincount(path, values) / count for values in (picks.time, picks.error))
    return Reciprocals(
        first[there],
        first[back],
        time[there] - time[back],
        np.hypot(error[there], error[back]),
        len(picks) - len(paths),
    )
