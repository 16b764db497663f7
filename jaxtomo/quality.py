"""A summary of picks, to check that a file was understood before inverting it."""

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.picks import Picks
from jaxtomo.status import Status

_REASONS = {
    Status.REJECTED: "marked invalid",
    Status.ZERO_OFFSET: "at zero offset",
    Status.NO_TIME: "without a positive time",
}
_MISMATCH = 3.0  # standard deviations of the difference between reciprocal times
_LISTED_PHASES = 20


def describe(picks: Picks) -> list[str]:
    """Plain lines on the geometry, times, errors and consistency of `picks`, then their notes."""
    status = picks.status
    sources, receivers = (len(np.unique(end, axis=0)) for end in (picks.sources, picks.receivers))
    aside = [
        f"{count:,} {reason}"
        for code, reason in _REASONS.items()
        if (count := np.count_nonzero(status == code))
    ]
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
        f"Set aside: {', '.join(aside) or 'none'}",
    ]
    if np.any(status == Status.OK):
        used = picks[status == Status.OK]
        velocity = used.distance / np.maximum(used.time, 1e-30)  # no overflow from a mistyped time
        lines += [
            f"Distances: {_spread(used.distance)}",
            f"Times: {_seconds(used.time)}",
            f"Errors: {_seconds(used.error)}",
            f"Apparent velocities: {_spread(velocity)} (length units a second)",
            *_consistency(used),
        ]
    return lines + [f"Note: {note}" for note in picks.notes]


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
    """The spread of times, in the unit that suits the largest."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"))
    size, name = next((unit for unit in units if values.max() >= unit[0] / 2), (1e-9, "ns"))
    return _spread(values / size, f" {name}")


def _consistency(picks: Picks) -> list[str]:
    """Compare each path's time with that of the way back, which physics makes equal."""
    points, index = np.unique(
        np.concatenate([picks.sources, picks.receivers]), axis=0, return_inverse=True
    )
    source, receiver = np.split(index.ravel(), 2)
    phase = np.unique(picks.phase, return_inverse=True)[1]

    def key(start: Int[np.ndarray, " pick"], end: Int[np.ndarray, " pick"]) -> np.ndarray:
        return (phase * len(points) + start) * len(points) + end

    paths, first, path, count = np.unique(
        key(source, receiver), return_index=True, return_inverse=True, return_counts=True
    )
    lines = []
    if repeats := len(picks) - len(paths):
        lines.append(f"Repeated picks (same source, receiver and phase): {repeats:,}")
    _, there, back = np.intersect1d(paths, key(receiver, source)[first], return_indices=True)
    there, back = there[there < back], back[there < back]
    if len(there) == 0:
        return [*lines, "Reciprocal pairs: none"]
    time, error = (np.bincount(path, values) / count for values in (picks.time, picks.error))
    difference = np.abs(time[there] - time[back])
    ratio = difference / np.hypot(error[there], error[back])
    size = f"differing by {_seconds(difference)}" if difference.any() else "all equal"
    lines.append(f"Reciprocal pairs: {len(there):,}, {size}")
    mismatches = f"Reciprocal mismatches over {_MISMATCH:g} errors: {np.sum(ratio > _MISMATCH):,}"
    if ratio.max() > _MISMATCH:
        worst = first[there[ratio.argmax()]]
        ends = (picks.sources[worst], picks.receivers[worst])
        a, b = (", ".join(f"{value + 0:.9g}" for value in end) for end in ends)
        mismatches += f", the worst ({ratio.max():.1f} errors) between ({a}) and ({b})"
    return [*lines, mismatches]
