"""The steps from the records of a line to its picks."""

import os
from collections.abc import Iterable, Sequence

import numpy as np

from jaxtomo.autopick import faults
from jaxtomo.autopick.cleaning import cleaned
from jaxtomo.autopick.consistency import (
    drop_later_arrivals,
    drop_trigger_noise,
    predict,
    reconcile_reciprocals,
)
from jaxtomo.autopick.curve import time_distance_curve
from jaxtomo.autopick.onsets import find_onsets
from jaxtomo.autopick.polarity import set_shot_polarities, turn_reversed
from jaxtomo.autopick.records.line import read_line
from jaxtomo.autopick.result import AutomaticPicks, collect
from jaxtomo.autopick.rough import dominant_period, rough_onsets
from jaxtomo.autopick.shot import Shot
from jaxtomo.autopick.traces import PERIOD, period_after, resample
from jaxtomo.autopick.tracking import Path, smoothed, track_along, track_freely
from jaxtomo.core.errors import InputError

_CURVE_PULL, _MODEL_PULL = 0.3, 1.0
"""The score that a path loses half a period from the survey's curve, and from the model's times."""
_STRAY = PERIOD / 4
"""An onset this far from the model and from what its neighbours suggest is not picked."""
_FEWEST_PICKS = 20
"""The quick inversion needs this many picks, from at least two shots."""


def pick(
    records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    geometry: str | os.PathLike[str] | None = None,
    delay: float | None = None,
) -> AutomaticPicks:
    """Pick the first arrivals in the shot records of one refraction line.

    The arrival is followed along each gather, compared with reciprocal times and with a quick
    inversion, and picked again near the inversion's times. Every pick is an onset in its trace.
    Automatic picks need a look: `AutomaticPicks.save` writes a page for that.

    Args:
        records: SEG-2, SEG-Y or SU files. One that is damaged is skipped, with a warning.
        geometry: A CSV file with the columns `file`, `channel` (from 1), `source_x`, `receiver_x`,
            and optionally `source_elevation` and `receiver_elevation`. It overrides the headers.
        delay: The time of the first sample in seconds, in place of the headers'. It is negative if
            recording began before the shot.

    Returns:
        The picks, with lengths in the unit of the headers or of `geometry`, and the warnings.

    Raises:
        InputError: If a file is missing, `geometry` cannot be used, the records are too large or
            do not lie along a line, or no record has a clear arrival.
    """
    files = [records] if isinstance(records, str | os.PathLike) else list(records)
    notes: list[str] = []
    warnings: list[str] = []
    gathers = read_line(files, geometry, delay, notes, warnings)
    for index, gather in enumerate(gathers):  # One at a time, to spare the memory.
        gathers[index] = cleaned(gather)
    shots = [Shot(gather, rough_onsets(gather), gather.source_x) for gather in gathers]
    nothing = InputError(
        f"No trace of {gathers[0].name}{' or the others' * (len(gathers) > 1)} has a clear first "
        "arrival. Check that these are shot records, and that they start before the arrivals."
    )
    period = dominant_period(gathers, [shot.rough for shot in shots])
    if period is None:
        raise nothing
    for shot in shots:
        faults.check_position(shot, period)
    if delay is None:
        notes += faults.correct_sign_of_delay(shots, period)
    for shot in shots:
        if late := faults.gross_delay(shot, period):
            faults.name_delay(shot, late, period, "at the shot itself")
    shared = faults.common_faults(shots)
    period = _track_freely(shots, period)
    for shot in shots:
        shot.time = _clear_times(shot)
    earliest = [shot.time for shot in shots]
    if not any(np.isfinite(shot.time[shot.distance > 0]).any() for shot in shots):
        raise nothing
    curves = _pick_along_the_curve(shots, period)
    warnings += drop_trigger_noise(shots, period)
    if not shared:
        warnings += faults.check_reciprocal_times(shots, period)
    if obstacle := _pick_along_the_model(shots, curves, period):
        warnings.append(f"The picks were not checked against a model. {obstacle}")
    warnings += drop_later_arrivals(shots, earliest, period)
    if not any(np.isfinite(shot.time).any() for shot in shots):
        raise nothing
    warnings += [*shared, *(shot.fault for shot in shots if shot.fault not in ("", faults.SHARED))]
    warnings += faults.far_from_the_curve(shots, curves, period)
    warnings += [*faults.repeated_headers(shots), *faults.poorly_picked(shots)]
    return collect(shots, period, notes, warnings)


def _track_freely(shots: Sequence[Shot], period: float) -> float:
    """Give each shot its traces, polarity and path, and return the period that they use."""
    for remaining in (2, 1, 0):
        for shot in shots:
            shot.traces = resample(shot.gather, shot.rough, period, shot.shot_time)
        set_shot_polarities(shots)
        for shot in shots:
            shot.path = track_freely(shot.upright, shot.gather.x, shot.apex)
        found = period_after([shot.traces for shot in shots], [shot.path for shot in shots])
        if not remaining or abs(found / period - 1) < 0.1:
            break
        period = found
    return period


def _pick_along_the_curve(shots: Sequence[Shot], period: float) -> list[Path]:
    """Pick near the survey's curve of time against distance, and return its traveltimes."""
    distance = np.concatenate([shot.distance for shot in shots])
    time = np.concatenate([shot.time - shot.shot_time for shot in shots])
    spacing = float(np.median([shot.gather.spacing for shot in shots]))
    known = np.isfinite(time) & (distance > 0)
    curve = time_distance_curve(distance[known], time[known], spacing, period)
    curves = [curve(shot.distance) for shot in shots]
    guides = [s.traces.index(t + s.shot_time) for s, t in zip(shots, curves, strict=True)]
    for shot, guide in zip(shots, guides, strict=True):
        # A path far from the curve is not on another swing: the shot is mistimed, or far away.
        near = shot.distance <= np.quantile(shot.distance, 0.25)
        if abs(shift := np.median((shot.path - guide)[near])) > 1.5 * PERIOD:
            guide += shift
        shot.path = track_along(shot.upright, guide, _CURVE_PULL)
    turn_reversed(shots, guides)
    for shot, guide in zip(shots, guides, strict=True):
        _pick(shot, guide, _CURVE_PULL)
        shot.predicted = np.full(len(guide), np.nan)
    return curves


def _pick_along_the_model(shots: Sequence[Shot], curves: Sequence[Path], period: float) -> str:
    """Invert the picks and pick again near the model's times, or say what prevents that."""
    counts = [np.sum(shot.time > 0) for shot in shots if not shot.fault]
    if np.count_nonzero(counts) < 2 or sum(counts) < _FEWEST_PICKS:
        return "There are too few sound shots and picks for an inversion."
    try:
        predict(shots, curves)
    except InputError as error:
        return str(error)
    for shot in shots:
        if np.isnan(shot.time).all():
            continue
        faults.check_against_model(shot, period)
        guide = shot.traces.index(shot.predicted)
        _pick(shot, guide, _MODEL_PULL)
        index = shot.traces.index(shot.time)
        expected = smoothed(np.where(np.isnan(index), guide, index), guide, 5)
        shot.time[np.minimum(np.abs(index - expected), np.abs(index - guide)) > _STRAY] = np.nan
    reconcile_reciprocals(shots, period)
    return ""


def _clear_times(shot: Shot) -> Path:
    """Return the times of the clear onsets on the shot's path, and NaN elsewhere."""
    onsets = find_onsets(shot.upright, shot.path)
    return np.where(onsets.clear, shot.traces.time(onsets.sample), np.nan)


def _pick(shot: Shot, guide: Path, pull: float) -> None:
    traces = shot.upright
    shot.path = track_along(traces, guide, pull)
    onsets = find_onsets(traces, shot.path)
    shot.time = np.where(onsets.clear, traces.time(onsets.sample), np.nan)
    # At the shot itself the wavelet is too short for these windows, and nothing can precede it.
    clear = shot.rough.clear
    at_shot = clear[shot.distance[clear] < shot.gather.spacing / 10]
    shot.time[at_shot] = shot.rough.time[at_shot]
    shot.error = np.hypot(onsets.error * traces.step, shot.gather.record.interval / 2)
