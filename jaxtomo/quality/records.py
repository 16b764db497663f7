"""Picks grouped into shot records, and the records into neighbourhoods that are judged together."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial.distance import cdist

from jaxtomo.core.picks import Picks, distinct

Rows = Int[np.ndarray, " row"]

FEWEST_PICKS = 5
"""A record needs this many picks for a fault to be told from a few blunders."""
_PER_RECORD, _PER_NEIGHBOURHOOD = 24, 400
"""The most picks that stand for a record and for a neighbourhood, whose cost is their cube."""
_AROUND = 4
"""So many records beyond a neighbourhood join it, so that those at its edge have two sides."""


def repeated(picks: Picks) -> Bool[np.ndarray, " pick"]:
    """Mark the picks with the path and the time of another. That of least error is not marked."""
    order = np.argsort(picks.error, kind="stable")
    keys = np.c_[_paths(picks), picks.time]
    return (_occurrence(distinct(keys[order])[1]) > 0)[np.argsort(order)]


def record_of(picks: Picks) -> Int[np.ndarray, " pick"]:
    """Number the shot records.

    One position has several if a path was picked again from it, or if it was shot into several
    spreads that stand apart in the file.
    """
    shot = distinct(picks.sources)[1]
    run = np.cumsum(np.diff(shot, prepend=shot[0]) != 0)
    if np.bincount(run).min() >= FEWEST_PICKS and not _phases(picks).any():
        shot = run  # The file lists one record after another.
    return distinct(np.c_[shot, _occurrence(_paths(picks) + len(picks) * shot)])[1]


def rows_by(group: Int[np.ndarray, " pick"]) -> list[Rows]:
    """Return the rows of each group, for groups that are numbered from 0."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def sample(picks: Picks, records: list[Rows]) -> list[Rows]:
    """Choose the picks that stand for each record: the nearest, and ever fewer farther out."""
    distance, samples = picks.distance, []
    for rows in records:
        rows = rows[np.lexsort((*picks.receivers[rows].T, distance[rows]))]
        count = min(len(rows), _PER_RECORD)
        skipped = np.linspace(0, 1, count) ** 2 * (len(rows) - count)
        samples.append(rows[np.arange(count) + skipped.astype(int)])
    return samples


def neighbourhoods(
    positions: Float[np.ndarray, "record axis"], sizes: Int[np.ndarray, " record"]
) -> Iterator[tuple[Int[np.ndarray, " member"], Int[np.ndarray, " witness"]]]:
    """Halve the records until each part is small enough. Yield it, and the records around it."""
    parts = [np.arange(len(sizes))]
    while parts:
        if sizes[part := parts.pop()].sum() <= _PER_NEIGHBOURHOOD:
            others = np.setdiff1d(np.arange(len(sizes)), part)
            apart = cdist(positions[others], positions[part]).min(axis=1)
            yield part, others[np.argsort(apart, kind="stable")[:_AROUND]]
        else:
            along = positions[part, np.ptp(positions[part], axis=0).argmax()]
            parts += np.array_split(part[np.argsort(along, kind="stable")], 2)


def _phases(picks: Picks) -> Int[np.ndarray, " pick"]:
    return np.unique(picks.phase, return_inverse=True)[1]


def _paths(picks: Picks) -> Int[np.ndarray, " pick"]:
    return distinct(np.c_[picks.sources, picks.receivers, _phases(picks)])[1]


def _occurrence(key: Int[np.ndarray, " pick"]) -> Int[np.ndarray, " pick"]:
    """Count the earlier entries that equal each."""
    order, counts = np.argsort(key, kind="stable"), np.empty(len(key), int)
    counts[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return counts
