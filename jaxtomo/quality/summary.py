"""A summary of picks, to check that a file was understood before inverting it."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.screening import Screening, Suspect
from jaxtomo.core.status import Status, describe_set_aside
from jaxtomo.geometry.recognise import recognise
from jaxtomo.io.tables.time_unit import length_unit
from jaxtomo.quality.delay import common_delay
from jaxtomo.quality.errors import large_errors
from jaxtomo.quality.reciprocal import MISMATCH, Reciprocals, reciprocals
from jaxtomo.quality.shots import screen

_UNITS = {"m": "metres or feet", "km": "kilometres"}
_LISTED_PHASES, _LISTED_SHOTS = 20, 10
_CHECK = {
    "mistimed": "its trigger and its depth",
    "reversed": "the order of its channels, and its position",
    "misplaced": "its position, and the order of its channels",
    "stray": "its position, its channels and its sample interval",
}


def describe(picks: Picks) -> list[str]:
    """Describe the geometry, times, errors, consistency and notes of `picks` in plain lines."""
    status = picks.status
    sources, receivers = (len(distinct(end)[0]) for end in (picks.sources, picks.receivers))
    points = np.concatenate([picks.sources, picks.receivers])
    axes = ("x", "depth") if points.shape[1] == 2 else ("x", "y", "depth")
    extent = [
        f"{axis} {values.min() + 0:.9g} to {values.max() + 0:.9g}"
        for axis, values in zip(axes, points.T, strict=True)
    ]
    lines = [
        f"Picks: {len(picks):,} in {len(axes)}-D, {np.count_nonzero(status == Status.OK):,} usable",
        f"Sources: {sources:,}",
        f"Receivers: {receivers:,}",
        f"Phases: {_phases(picks)}",
        f"Extent: {', '.join(extent)}",
        f"Set aside: {describe_set_aside(status) or 'none'}",
    ]
    if np.any(status == Status.OK):
        used = picks[status == Status.OK]
        velocity = used.distance / np.maximum(
            used.time, 1e-30
        )  # A mistyped time must not overflow.
        pairs, screening = reciprocals(used), screen(used)
        delay, errors = common_delay(screening.applied_to(used)), large_errors(used)
        lines += [
            f"Distances: {_spread(used.distance)}",
            f"Times: {_seconds(used.time)}",
            f"Errors: {_seconds(used.error)}",
            f"Apparent velocities: {_spread(velocity)} (length units a second)",
            f"Units: lengths are in {picks.length_unit}"
            if picks.length_unit
            else f"Units: by these velocities, lengths are {_UNITS[length_unit(used)]}",
            f"Geometry: {_geometry(used)}",
            *([f"Warning: {delay.warning}"] if delay else []),
            *([f"Warning: {errors.question}"] if errors else []),
            *_consistency(used, pairs),
            *["Blunders: enough for an inversion to use the robust norm"]
            * (screening.norm == "robust"),
            f"Suspect shots: {len(screening.shots) or 'none'}",
            *(f"  {line}" for line in findings(Screening(screening.shots))),
        ]
    return lines + [f"Note: {note}" for note in picks.notes]


def _geometry(picks: Picks) -> str:
    try:
        return recognise(picks).note
    except InputError as doubt:
        return str(doubt)


def _phases(picks: Picks) -> str:
    names, counts = np.unique(picks.phase, return_counts=True)
    listed = [f"{name} ({count:,})" for name, count in zip(names, counts, strict=True)]
    more = f" and {len(names) - _LISTED_PHASES:,} more" if len(names) > _LISTED_PHASES else ""
    return ", ".join(listed[:_LISTED_PHASES]) + more


def _spread(values: Float[np.ndarray, " pick"], unit: str = "") -> str:
    low, middle, high = (_round(value) for value in np.percentile(values, [0, 50, 100]))
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit}, median {middle}{unit}"


def _round(value: float) -> str:
    return f"{float(f'{value:.4g}'):g}"  # 12350, not 1.235e+04


def _seconds(values: Float[np.ndarray, " pick"]) -> str:
    """Format the range and the median of some times, in the unit that suits the largest."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"))
    size, name = next((unit for unit in units if values.max() >= unit[0] / 2), (1e-9, "ns"))
    return _spread(values / size, f" {name}")


def _place(point: Iterable[float]) -> str:
    return f"({', '.join(f'{value + 0:.9g}' for value in point)})"


def _consistency(picks: Picks, pairs: Reciprocals) -> list[str]:
    lines = []
    if pairs.repeats:
        lines.append(f"Repeated picks (same source, receiver and phase): {pairs.repeats:,}")
    if len(pairs.there) == 0:
        return [*lines, "Reciprocal pairs: none"]
    difference = np.abs(pairs.difference)
    ratio = difference / np.maximum(pairs.error, 1e-30)
    size = f"differing by {_seconds(difference)}" if difference.any() else "all equal"
    lines.append(f"Reciprocal pairs: {len(ratio):,}, {size}")
    mismatches = f"Reciprocal mismatches over {MISMATCH:g} errors: {np.sum(ratio > MISMATCH):,}"
    if ratio.max() > MISMATCH:
        worst = pairs.there[ratio.argmax()]
        a, b = _place(picks.sources[worst]), _place(picks.receivers[worst])
        mismatches += f", the worst ({ratio.max():.1f} errors) between {a} and {b}"
    return [*lines, mismatches]


def findings(screening: Screening) -> list[str]:
    """Say what is wrong with each bad shot and what is done about it, and count any repeats."""
    lines = [_fault(shot) for shot in screening.shots[:_LISTED_SHOTS]]
    if (more := len(screening.shots) - _LISTED_SHOTS) > 0:
        lines.append(f"Bad shots besides these: {more:,}. An inversion's report lists them all.")
    if count := len(screening.repeats):
        lines.append(
            f"Rows with the source, receiver, phase and time of another: {count:,}. Each pick "
            "counts once, and its repeats are set aside."
        )
    return lines


def cause(shot: Suspect) -> str:
    """Say what explains the times of a bad shot."""
    if shot.kind == "mistimed":
        size = _seconds(np.array([float(f"{abs(shot.delay):.2g}")]))
        return f"is {size} {'late' if shot.delay > 0 else 'early'} against the other shots"
    if shot.fired_at is not None:
        moved = np.linalg.norm(np.subtract(shot.fired_at, shot.position))
        place = _place(np.round(shot.fired_at, 1 - int(np.floor(np.log10(moved)))))
        return f"has the times of a shot near {place}"
    if shot.kind == "reversed":
        return "fits the other shots with its channels reversed"
    return "has times that the other shots contradict"


def _fault(shot: Suspect) -> str:
    return (
        f"The shot at {_place(shot.position)} {cause(shot)}. For the inversion, its "
        f"{len(shot.rows):,} picks are {'corrected' if shot.corrected else 'set aside'}. Check "
        f"{_CHECK[shot.kind]}."
    )
