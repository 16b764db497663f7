"""Shots whose stated position or trigger the traces contradict."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.autopick.shot import Shot

SHARED = "This shot may share the fault of most others, so its picks are marked as rejected."

_MISPLACED = 0.75
"""A shot is misplaced if its arrivals spread from this many geophone spacings away."""
_MISTIMED, _REJECTED = 1 / 7, 1 / 4
"""A shot is named if it differs from its reciprocal times by the first number of periods. It is
rejected if it differs from them, or from the quick inversion, by the second."""
_FEWEST_PAIRS, _FEWEST_PICKS = 3, 5
_SLOWER = 4.0
"""The ground at a shot may be this many times as slow as the nearest arrivals show."""


def check_position(shot: Shot, period: float) -> None:
    """Move the apex and name the fault, if the earliest and strongest traces are elsewhere."""
    gather, rough = shot.gather, shot.rough
    clear = rough.clear
    if len(clear) < 3:
        return
    strong = clear[np.argsort(-rough.amplitude[clear])[: max(5, len(clear) // 4)]]
    earliest = strong[rough.time[strong].argmin()]
    nearest = clear[gather.distance[clear].argmin()]
    apex = _axis_of_symmetry(gather.x[clear], rough.time[clear], int(np.sum(clear < earliest)))
    stated = np.clip(gather.source_x, *gather.x[clear[[0, -1]]])
    away = np.abs(np.array([apex, gather.x[earliest]]) - stated)
    closer = gather.distance[earliest] - gather.distance[nearest]
    # Far from a shot the rough onsets are of several waves, and only the amplitudes can tell.
    louder = 0.7 if gather.distance[nearest] < 2 * gather.spacing else 3.0
    if (
        away.min() > _MISPLACED * gather.spacing
        and closer > _MISPLACED * gather.spacing
        and rough.time[nearest] - rough.time[earliest] > period / 20
        and rough.amplitude[earliest] > louder * rough.amplitude[nearest]
    ):
        shot.apex = apex
        shot.fault = (
            f"{gather.name} has a wrong position: its shot is given at {gather.source_x:.6g}, but "
            f"its arrivals spread from about {round(apex, 1):.6g}. Its picks are marked as "
            "rejected. Correct the position with --geometry."
        )


def _axis_of_symmetry(
    x: Float[np.ndarray, " trace"], time: Float[np.ndarray, " trace"], earliest: int
) -> float:
    """Return the place midway between equal times on the two sides of the `earliest` trace."""
    if not 0 < earliest < len(x) - 1:
        return float(x[earliest])
    sides = [np.arange(earliest, -1, -1)[:4], np.arange(earliest, len(x))[:4]]
    level = max(time[side[1]] for side in sides)
    ends = [np.interp(level, np.maximum.accumulate(time[side]), x[side]) for side in sides]
    return float(np.clip(np.mean(ends), *(x[earliest] + x[[earliest - 1, earliest + 1]]) / 2))


def gross_delay(shot: Shot, period: float) -> float:
    """Return the time of the shot, if the nearest arrivals are impossible with 0; else 0."""
    nearest = _nearest_clear(shot)
    if len(nearest) < 3 or not np.ptp(distance := shot.distance[nearest]):
        return 0.0
    time = shot.rough.time[nearest]
    slowness = max(float(np.polyfit(distance, time, 1)[0]), 0.0)
    late = np.median(time - _SLOWER * slowness * distance) > period / 2
    # The arrivals of a shot far beyond the spread say nothing of the ground on the way there.
    late &= distance.min() < 3 * shot.gather.spacing
    early = np.sort(time)[1] < -period / 4
    return float(np.median(time - slowness * distance)) if late or early else 0.0


def correct_sign_of_delay(shots: Sequence[Shot], period: float) -> list[str]:
    """Make positive delays negative, if most shots are late by twice theirs. Return a note then."""
    starts = np.array([shot.gather.record.start.min() for shot in shots])
    late = np.array([gross_delay(shot, period) for shot in shots])
    if starts.min() <= 0 or np.mean((late > 0) & (np.abs(late - 2 * starts) < period / 2)) < 0.5:
        return []
    for shot in shots:
        record = shot.gather.record
        shot.gather = replace(shot.gather, record=replace(record, start=-record.start))
        shot.rough = shot.rough._replace(time=shot.rough.time - 2 * record.start)
    return [
        f"The delay of {starts.max():g} s was read as time before the shot, as the traces show."
    ]


def _nearest_clear(shot: Shot) -> Int[np.ndarray, " near"]:
    clear = shot.rough.clear
    return clear[np.argsort(shot.distance[clear])[:5]]


def check_reciprocal_times(shots: Sequence[Shot], period: float) -> list[str]:
    """Reject the shots that are far from most of their reciprocal times, and name those less so."""
    times = np.array([[shot.time_at(other.apex) for other in shots] for shot in shots])
    apex, spacing = np.array([(shot.apex, shot.gather.spacing) for shot in shots]).T
    apart = np.abs(apex - apex[:, None]) > 2 * spacing
    difference = np.where(apart, times - times.T, np.nan)
    delays = np.array([shot.shot_time for shot in shots])
    judged = np.flatnonzero(np.isfinite(difference).sum(axis=1) >= _FEWEST_PAIRS)
    for _ in range(3):
        # The worst shot goes first, so that it does not cast its delay on its partners.
        for row in sorted(judged, key=lambda k: -abs(np.nanmedian(difference[k] + delays))):
            low, middle, high = np.nanquantile(difference[row] + delays, [0.25, 0.5, 0.75])
            agreed = max(low, -high) > _MISTIMED * period / 2
            delays[row] = middle if agreed and abs(middle) > _MISTIMED * period else 0.0
    warnings = []
    for row in judged.tolist():
        shot, delay = shots[row], float(delays[row])
        if abs(delay) > _REJECTED * period:
            name_delay(shot, delay, period, "against their reciprocal times")
        elif delay and not shot.fault:
            warnings.append(
                f"{shot.gather.name} is {_lateness(delay)} against its reciprocal times. Its picks "
                "are kept. Check its trigger and its position."
            )
    return warnings


def check_against_model(shot: Shot, period: float) -> None:
    """Name a shot that the model cannot fit, and shift a faulty one's model times to fit."""
    residual = (shot.time - shot.predicted)[np.isfinite(shot.time)]
    if len(residual) < _FEWEST_PICKS:
        return
    delay = float(np.median(residual))
    if not shot.fault and abs(delay) > _REJECTED * period:
        shot.fault = (
            f"{shot.gather.name} has a trigger error or a wrong position: its arrivals are "
            f"{_lateness(delay)} against a model of all shots. Its picks are marked as rejected."
        )
    if shot.fault:
        shot.predicted = shot.predicted + delay


def far_from_the_curve(
    shots: Sequence[Shot], curves: Sequence[Float[np.ndarray, " trace"]], period: float
) -> list[str]:
    """Name the shots beyond the spread that are far from the others' times at the same distance.

    They have no reciprocal times, and a model can fit them with the ground that only they sample.
    """
    warnings = []
    for shot, curve in zip(shots, curves, strict=True):
        residual, x = (shot.time - curve)[np.isfinite(shot.time)], shot.gather.x
        if shot.fault or x[0] <= shot.apex <= x[-1] or len(residual) < _FEWEST_PICKS:
            continue
        if abs(delay := float(np.median(residual))) > 1.5 * period:
            warnings.append(
                f"{shot.gather.name} is {_lateness(delay)} against other shots at the same "
                "distances. The ground may be the cause, so its picks are kept. Check its trigger "
                "and its position."
            )
    return warnings


def poorly_picked(shots: Sequence[Shot]) -> list[str]:
    """Name the shots in which under half of the traces have a pick."""
    return [
        f"{shot.gather.name} has picks on only {count} of {len(shot.time)} traces. Look at its "
        "gather on the page: it may be noisy, mistimed or misplaced."
        for shot in shots
        if (count := np.isfinite(shot.time).sum()) < len(shot.time) / 2
    ]


def _lateness(delay: float) -> str:
    return f"about {1e3 * abs(delay):.3g} ms {'late' if delay > 0 else 'early'}"


def name_delay(shot: Shot, delay: float, period: float, evidence: str) -> None:
    """Record that the shot's arrivals are `delay` seconds late, unless it has another fault."""
    shot.shot_time = delay
    if shot.apex == shot.gather.source_x:
        cause = "a trigger error" + " or a wrong position" * (abs(delay) < period)
        shot.fault = (
            f"{shot.gather.name} has {cause}: its arrivals are {_lateness(delay)} "
            f"{evidence}. Its picks are marked as rejected. To use them, correct their times and "
            "set `valid` to 1."
        )


def repeated_headers(shots: Sequence[Shot]) -> list[str]:
    """Name the shots whose headers give one position, although they were fired apart."""
    by_header: dict[float, list[Shot]] = defaultdict(list)
    for shot in shots:
        by_header[shot.gather.stated_source].append(shot)
    if len(by_header) <= len(shots) / 2:  # The crew did not keep the headers up to date.
        return []
    return [
        f"{' and '.join(shot.gather.name for shot in same)} have the same shot position or number "
        f"in their headers, {stated:.6g}, but were shot at "
        f"{' and '.join(f'{round(shot.apex, 2):.6g}' for shot in same)}. A header is wrong: check "
        "the field notes."
        for stated, same in by_header.items()
        if np.ptp([shot.apex for shot in same]) > _MISPLACED * same[0].gather.spacing
    ]


def common_faults(shots: Sequence[Shot]) -> list[str]:
    """Name a fault that most shots share, and reject the other shots too, as they may share it."""
    misplaced = sum(shot.apex != shot.gather.source_x for shot in shots)
    mistimed = [shot.shot_time for shot in shots if shot.shot_time]
    if misplaced > max(len(shots) / 2, 1):
        warning = (
            f"{misplaced} of {len(shots)} shots are not where their positions say, so all picks "
            "are marked as rejected. The headers may hold station numbers: give --geometry."
        )
    elif len(mistimed) > max(len(shots) / 2, 1):
        start = float(np.median([shot.gather.record.start[0] for shot in shots]))
        warning = (
            f"{len(mistimed)} of {len(shots)} shots were not fired at time 0, so all picks are "
            f"marked as rejected. The first sample is given at {start:g} s, but seems to be at "
            f"about {start - np.median(mistimed):.3g} s: give its true time with --delay."
        )
    else:
        return []
    for shot in shots:
        shot.fault = shot.fault or SHARED
    return [warning]
