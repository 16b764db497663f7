"""Shots whose times disagree with the others', as from a late trigger or a wrong position."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.status import Status
from jaxtomo.quality.reciprocal import MISMATCH, Reciprocals, reciprocals

_FEWEST = 5
"""A median needs this many shots in a survey, or picks in a shot, to mean anything."""
_NEIGHBOURS = 4
_DELAYED, _SCATTERED = 7.5, 5.0
"""A shot's delay or its scatter is suspect at these multiples of the median among the shots."""
_SAMPLE = 200_000
"""The median polish uses a random sample of at most this many picks."""
_BINS = 8, 60, 60
"""The most bins of distance in each round. They start coarse, as a fine bin holds few shots."""


class Suspect(NamedTuple):
    """A shot that deserves a second look.

    Attributes:
        position: The coordinates of the shot.
        kind: `"reciprocal"` or `"neighbours"` if it is late against its reciprocal times or the
            shots around it, and `"scatter"` if its times scatter about the survey's curve of time
            against distance.
        seconds: The size of the delay or of the scatter. It is negative if the shot is early.
    """

    position: tuple[float, ...]
    kind: str
    seconds: float


def suspect_shots(picks: Picks, pairs: Reciprocals | None = None) -> list[Suspect]:
    """Find suspect shots, the worst first. `pairs` are the usable picks' reciprocals, if known."""
    if not np.any(usable := picks.status == Status.OK):
        return []
    picks = picks if usable.all() else picks[usable]
    shots, shot = distinct(picks.sources)
    pairs = reciprocals(picks) if pairs is None else pairs
    error = _medians(picks.error, shot, len(shots))

    # Reciprocity is exact, whereas neighbours differ with the ground, so it takes precedence.
    ends, differences = shot[np.r_[pairs.there, pairs.back]], pairs.difference
    late = _medians(np.r_[differences, -differences], ends, len(shots), fewest=3)
    delay, trend, scatter = _against_the_others(picks, shots, shot)
    scattered = _stands_out(scatter, error, _SCATTERED)
    delayed = np.isnan(late) & _stands_out(delay, error, _DELAYED) & (np.abs(delay) > trend)
    found = np.select([scattered, np.abs(late) > MISMATCH * error, delayed], [1, 2, 3])
    kinds = ("scatter", scatter), ("reciprocal", late), ("neighbours", delay)
    suspects = [
        Suspect(tuple(shots[index].tolist()), kind, float(seconds[index]))
        for number, (kind, seconds) in enumerate(kinds, 1)
        for index in np.flatnonzero(found == number)
    ]
    return sorted(suspects, key=lambda suspect: -abs(suspect.seconds))


def _stands_out(
    values: Float[np.ndarray, " shot"], error: Float[np.ndarray, " shot"], factor: float
) -> np.ndarray:
    """Mark the values that are large both among the shots and against their picks' errors."""
    size = np.abs(values)
    known = size[np.isfinite(size)]
    usual = np.median(known) if len(known) >= _FEWEST else np.inf
    return (size > factor * usual) & (size > MISMATCH * error)


def _against_the_others(
    picks: Picks, shots: Float[np.ndarray, "shot axis"], shot: Int[np.ndarray, " pick"]
) -> tuple[Float[np.ndarray, " shot"], ...]:
    """Return each shot's delay against its neighbours, what a trend could explain, and scatter.

    A median polish splits the times into a curve against distance for each phase, a term for each
    shot and one for each receiver. A shot with too few picks gets NaN.
    """
    if len(picks) > _SAMPLE:
        rows = np.random.default_rng(0).choice(len(picks), _SAMPLE, replace=False)
        picks, shot = picks[rows], shot[rows]
    receivers, receiver = distinct(picks.receivers)
    curves = _TimeDistanceCurves(picks)
    of_shot, of_receiver = np.zeros(len(shots)), np.zeros(len(receivers))
    residual = picks.time
    for bins in _BINS:
        residual = picks.time - curves(picks.time - of_shot[shot] - of_receiver[receiver], bins)
        of_shot = _medians(residual - of_receiver[receiver], shot, len(shots), 1, 0.0)
        of_receiver = _medians(residual - of_shot[shot], receiver, len(receivers), _FEWEST, 0.0)
    left = np.abs(residual - of_shot[shot] - of_receiver[receiver])
    scatter = _medians(left, shot, len(shots), _FEWEST)
    delay, trend = np.full((2, len(shots)), np.nan)
    if (judged := np.isfinite(scatter)).sum() >= _FEWEST:
        terms = of_shot[judged]
        nearest = _nearest(shots[judged])
        _, low, high, _ = np.sort(terms[nearest], axis=1).T
        delay[judged] = terms - (low + high) / 2
        # Where the neighbours all lie to one side, a steady trend would pass for a delay.
        towards = shots[judged][nearest] - shots[judged][:, None]
        lopsided = np.linalg.norm(towards.sum(axis=1), axis=-1)
        trend[judged] = 4 * (high - low) * lopsided / np.linalg.norm(towards, axis=-1).sum(axis=1)
    return delay, trend, scatter


class _TimeDistanceCurves:
    """For each phase, a polyline of time against distance through the medians of some bins."""

    def __init__(self, picks: Picks) -> None:
        self.distance = picks.distance
        phase = np.unique(picks.phase, return_inverse=True)[1]
        order = np.lexsort((self.distance, phase))
        self.phases = np.split(order, np.flatnonzero(np.diff(phase[order])) + 1)

    def __call__(self, time: Float[np.ndarray, " pick"], most: int) -> Float[np.ndarray, " pick"]:
        fitted = np.empty(len(time))
        for rows in self.phases:
            distance = self.distance[rows]
            # Equal distances share a bin, whatever their rounding.
            rank = np.searchsorted(distance, distance - 1e-6 * distance[-1])
            wanted = np.clip(len(rows) // 15, 1, most)
            names, bins = np.unique(rank * wanted // len(rows), return_inverse=True)
            x, t = (_medians(values, bins, len(names)) for values in (distance, time[rows]))
            fitted[rows] = np.interp(distance, x, t)
        return fitted


def _medians(
    values: Float[np.ndarray, " item"],
    group: Int[np.ndarray, " item"],
    groups: int,
    fewest: int = 1,
    otherwise: float = np.nan,
) -> Float[np.ndarray, " group"]:
    """Return the median of each group, or `otherwise` if it has fewer than `fewest` items."""
    ordered = values[np.lexsort((values, group))]
    count = np.bincount(group, minlength=groups)
    enough = count >= fewest
    start, count = (np.cumsum(count) - count)[enough], count[enough]
    medians = np.full(groups, otherwise)
    medians[enough] = (ordered[start + (count - 1) // 2] + ordered[start + count // 2]) / 2
    return medians


def _nearest(points: Float[np.ndarray, "shot axis"]) -> Int[np.ndarray, "shot neighbour"]:
    """Return the indices of each point's nearest neighbours."""
    if len(points) <= 1000:  # For so few, brute force takes less time than importing SciPy.
        distance = np.linalg.norm(points[:, None] - points, axis=-1)
        return np.argsort(distance, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1]
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points).query(points, _NEIGHBOURS + 1)[1])[:, 1:]
