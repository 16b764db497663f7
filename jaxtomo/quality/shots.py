"""Shots whose times the other shots contradict, and the fault that explains each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from jaxtomo.core.phase import is_first_s
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.screening import Screening, Suspect
from jaxtomo.core.status import Status
from jaxtomo.quality import records
from jaxtomo.quality.kriging import Kriging, Paths, Points, misfit

_DECISIVE = 16.0
"""A fault must raise the log likelihood of a record by this much. Chance would hardly give half of
it, but ground has steps and pockets that no random field foresees."""
_FEWEST_WITNESSES, _FEWEST_FOR_STRAY = 2, 4
"""The other records that it takes to show a fault, and to reject times that no fault explains."""
_UNEXPLAINED = 2.5
"""Times are not explained at this loss of log likelihood a pick, as if 40 % were blunders."""
_TRIED, _REFINED = 400, 6
"""The positions along the spread that are tried for a shot, and those that are scored in full."""
_LEVEL = 0.2
"""In ranking those positions, a gather's level counts this much beside its shape, since ground
that is faster or slower at the shot changes the level alone."""
_UNSEEN_GROUND = 0.5
"""The ground between a lone shot and the nearest sensor is known to this share of its time."""
_MOST_CHECKED = 10_000
"""In a larger survey, only about so many further picks are checked for blunders."""
_MEDIAN_SIZE, _LEAST_SCATTER = 0.6745, 0.5
"""The median size of normal noise, in deviations; and the least deviation that is believed, since
computed times scatter far less than any prediction allows."""


class _Verdict(NamedTuple):
    gain: float
    suspect: Suspect


def screen(picks: Picks) -> Screening:
    """Find the rows that repeat another, the bad shots, and whether the rest have blunders."""
    usable = np.flatnonzero(picks.status == Status.OK)
    if not len(usable):
        return Screening()
    again = records.repeated(picks[usable])
    repeats, usable = usable[again], usable[~again]
    shear, sources, found, robust = is_first_s(picks)[usable], picks.sources[usable], [], False
    for wave in filter(len, (usable[~shear], usable[shear])):  # S waves have blows of their own.
        shots, surprises = _of_one_wave(picks[wave])
        robust |= _have_blunders(np.array(surprises))
        for one in shots:
            # A model has one delay for each position, which all the picks from there share.
            alone = np.all(sources == one.position, axis=1).sum() == len(one.rows)
            corrected = bool(one.kind == "mistimed" and alone)
            found.append(replace(one, rows=wave[one.rows], corrected=corrected))
    found.sort(key=lambda one: one.position)
    return Screening(tuple(found), repeats, "robust" if robust else "l2")


def suspect_shots(picks: Picks) -> list[Suspect]:
    """Find the bad shots, in order of position."""
    return list(screen(picks).shots)


def _have_blunders(surprises: Float[np.ndarray, " pick"]) -> bool:
    """Say whether the tails of the misfit would outweigh all the rest under least squares."""
    if not len(surprises):
        return False
    usual = max(np.median(np.abs(surprises)) / _MEDIAN_SIZE, _LEAST_SCATTER)
    return bool(np.mean(surprises**2) > 2 * usual**2)


def _of_one_wave(picks: Picks) -> tuple[list[Suspect], list[float]]:
    """Return the bad records, and the `Kriging.surprises` of the others.

    Records are judged by the commonest phase. A fault is then that of all their phases.
    """
    names, counts = np.unique(picks.phase, return_counts=True)
    judged, record = picks.phase == names[counts.argmax()], records.record_of(picks)
    whole = records.rows_by(record)
    gathers = [rows for own in whole if len(rows := own[judged[own]]) >= records.FEWEST_PICKS]
    if not gathers:
        return [], []
    samples, firsts = records.sample(picks, gathers), [rows[0] for rows in gathers]
    paths, numbers = (
        Paths(picks.sources, picks.receivers, picks.time, record),
        record[firsts].tolist(),
    )
    sizes, step = np.array([*map(len, samples)]), 1 + judged.sum() // _MOST_CHECKED
    found, surprises = [], []
    for members, around in records.neighbourhoods(picks.sources[firsts], sizes):
        rows = np.concatenate([samples[n] for n in (*members, *around)])
        spreads = {numbers[n]: paths.only(gathers[n]) for n in (*members, *around)}
        faults, fit = _faults(paths.only(rows), spreads, float(np.median(picks.error[rows])))
        for n in members:
            if numbers[n] in faults:
                found.append(replace(faults[numbers[n]], rows=whole[numbers[n]]))
            elif numbers[n] in fit.paths.record:
                # The latest is always checked, since one slip of the unit can ruin any survey.
                rest = np.setdiff1d(gathers[n], samples[n])
                rest = rest[np.argsort(-picks.time[rest])][::step]
                surprises += fit.surprises(numbers[n], paths.only(rest)).tolist()
    return found, surprises


def _faults(
    paths: Paths, gathers: dict[int, Paths], error: float
) -> tuple[dict[int, Suspect], Kriging]:
    """Take out the worst record of a neighbourhood until the rest agree. Return their fit too.

    A bad record widens the variances and spoils the predictions of its neighbours. So each is
    judged by a fit without it, and only one is condemned at a time.
    """

    def without(numbers: list[int], earlier: Kriging | None) -> Kriging:
        return Kriging(paths.only(~np.isin(paths.record, numbers)), earlier)

    def judged(numbers: list[int], fit: Kriging) -> dict[int, _Verdict]:
        own = ((n, _judge(fit, paths.only(paths.record == n), gathers[n], error)) for n in numbers)
        return {number: verdict for number, verdict in own if verdict}

    bad: list[int] = []
    fit = without(bad, None)
    while len(gathers) - len(bad) > max(_FEWEST_WITNESSES, len(bad) + 1):
        doubtful = _most_doubtful(fit)[: len(gathers) - len(bad) - _FEWEST_WITNESSES]
        if not (verdicts := judged(doubtful, without(bad + doubtful, fit))):
            break
        bad.append(max(verdicts, key=lambda number: verdicts[number].gain))
        fit = without(bad, None)
    return {number: verdict.suspect for number, verdict in judged(bad, fit).items()}, fit


def _most_doubtful(fit: Kriging) -> list[int]:
    """Return the record that fits the others worst, and those whose delays are clearest.

    Several delays would pass for an unsteady trigger unless all were left out together.
    """
    numbers = np.unique(fit.paths.record).tolist()
    worst = max(numbers, key=lambda number: misfit(*fit.left_out(number)).excess)
    return list(dict.fromkeys([worst, *fit.most_delayed((len(numbers) + 1) // 4)]))


def _judge(fit: Kriging, record: Paths, gather: Paths, error: float) -> _Verdict | None:
    """Compare a record as it was given with each fault. `record` is a sample of its `gather`."""
    residual, covariance = fit.residual(record)
    covariance = covariance + _unseen_ground(fit, record)
    filed, late = misfit(residual, covariance), misfit(residual, covariance, fit.typical)
    shot = Suspect(tuple(record.sources[0].tolist()), "stray", np.zeros(0, int))
    mistimed = replace(shot, kind="mistimed", delay=float(late.delay))
    options = [(late.cost, late, mistimed if abs(late.delay) > error else None)]
    if filed.excess > _DECISIVE / 2:
        turned = misfit(*fit.residual(record._replace(receivers=_reversed(record, gather))))
        options.append((turned.cost, turned, replace(shot, kind="reversed")))
        for place in _likely_positions(fit, gather):
            moved = misfit(*fit.residual(record._replace(sources=0 * record.sources + place)))
            suspect = replace(shot, kind="misplaced", fired_at=tuple(place.tolist()))
            options.append((moved.cost + np.log(_TRIED) / 2, moved, suspect))
    cost, best, suspect = min(options, key=lambda option: option[0])
    gain, hopeless = filed.cost - cost, _UNEXPLAINED * len(residual) + _DECISIVE
    # The more the best fault leaves unexplained, the less this ground is like the random fields.
    if suspect and best.excess < hopeless and gain > _DECISIVE + max(best.excess, 0):
        return _Verdict(gain, suspect)
    if filed.excess > hopeless and len(np.unique(fit.paths.record)) >= _FEWEST_FOR_STRAY:
        return _Verdict(filed.excess, shot)
    return None


def _unseen_ground(fit: Kriging, record: Paths) -> Float[np.ndarray, "pick pick"]:
    """Return the covariance for the ground at a shot that is far off the end, or in a hole."""
    sensors = distinct(np.r_[fit.paths.sources, fit.paths.receivers, record.receivers])[0]
    apart = cdist(sensors, sensors)
    spacing = np.median(np.partition(apart, 1, axis=1)[:, 1])
    gap = max(cdist(record.sources[:1], sensors).min() - spacing, 0)
    time = np.ptp(fit.curve(np.array([0, gap])))
    nearness = record.distance.min() / record.distance
    return (_UNSEEN_GROUND * time) ** 2 * (1 + np.outer(nearness, nearness))


def _along(gather: Paths) -> Float[np.ndarray, " axis"]:
    """Return the direction in which the receivers are spread."""
    return np.linalg.eigh(np.cov(gather.receivers.T))[1][:, -1]


def _reversed(record: Paths, gather: Paths) -> Points:
    """Return the receivers of `record` as they would be with the spread turned end for end."""
    direction = _along(gather)
    along = gather.receivers @ direction
    opposite = along.min() + along.max() - record.receivers @ direction
    return gather.receivers[np.abs(opposite[:, None] - along).argmin(axis=1)]


def _likely_positions(fit: Kriging, gather: Paths) -> Points:
    """Return the positions from which the curve of time against distance suits a gather best."""
    gather = gather.only(np.argsort(gather.receivers @ (direction := _along(gather))))
    along, given = gather.receivers @ direction, gather.sources[0]

    def beside(distance: np.ndarray) -> Points:
        inside = np.array([np.interp(distance, along, axis) for axis in gather.receivers.T]).T
        return inside + np.outer(distance - np.clip(distance, along[0], along[-1]), direction)

    reach = np.ptp(along)
    places = beside(np.linspace(along[0] - reach / 2, along[-1] + reach / 2, _TRIED))
    places += given - beside(given[None] @ direction)
    step = max(len(along) // _TRIED, 1)
    places = np.r_[places, gather.receivers[::step]]
    usual = fit.curve(cdist(places, gather.receivers[::step]))
    ratio = np.log(gather.time[::step] / usual)
    level = np.median(ratio, axis=1)
    cost = np.abs(ratio - level[:, None]).mean(axis=1) + _LEVEL * np.abs(level)
    return places[np.argsort(cost)[:_REFINED]]
