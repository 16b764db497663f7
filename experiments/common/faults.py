"""The faults of field work, put into the picks of a line."""

import numpy as np

KINDS = "reversed", "mirrored", "misplaced", "mistimed", "blunders", "control"
"""The control is no fault. It adds a tenth of the noise, to show what any change does."""


def spoil(picks, kind, rng):
    """Return `picks` with one fault, and the rows of the shot that has it, if one has."""
    sources, receivers, time = picks.sources.copy(), picks.receivers, picks.time.copy()
    if kind == "control":
        return picks.changed(time=rng.normal(time, picks.error / 10)), np.zeros(0, int)
    if kind == "blunders":
        rows = rng.permutation(len(time))[: len(time) // 10]
        time[rows] += rng.uniform(0.003, 0.02, len(rows)) * rng.choice([-1, 1], len(rows))
        return picks.changed(time=time), rows[:0]
    shots, ground = np.unique(sources[:, 0]), np.unique(receivers, axis=0)
    middle = ground[[0, -1], 0].mean()
    if kind in ("reversed", "mirrored"):  # These hardly change a shot in the middle.
        shots = shots[np.abs(shots - middle) > 0.03 * np.ptp(ground[:, 0])]
    rows = np.flatnonzero(sources[:, 0] == (x := rng.choice(shots)))
    if kind == "reversed":
        rows = rows[np.argsort(receivers[rows, 0])]
        time[rows] = time[rows[::-1]]
    elif kind == "mistimed":
        time[rows] += rng.uniform(0.004, 0.015) * rng.choice([-1, 1])
    else:
        shift = rng.uniform(4, 20) * rng.choice([-1, 1])
        x = 2 * middle - x if kind == "mirrored" else x + shift
        sources[rows] = x, np.interp(x, *ground.T)
    return picks.changed(sources=sources, time=time), rows
