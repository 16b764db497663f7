"""How much each sample of a trace looks like the start of the first arrival.

The score is a ratio of a short-term to a long-term average, which keeps the sign of the swing. It
saturates, so that a strong later arrival cannot outweigh a clear first one. Windows are in samples.
"""

import numpy as np
from jaxtyping import Float

from jaxtomo.autopick.traces import PERIOD, Traces, interpolate

Samples = Float[np.ndarray, "trace sample"]

_LEAD, _BASE, _NOISE = PERIOD // 5 + 1, PERIOD // 8, 3 * PERIOD // 2
"""A swing is the mean over the lead after a sample, less that over the base before it. The noise is
the rms swing over a long window that ends a lead before the sample."""
_OF_PEAK, _OF_NEXT = 0.003, 0.02
"""A swing counts as noise below these shares of the trace's peak and of its next period."""
_QUIET = 0.03
"""If a trace's quietest period exceeds this share of its peak, that period may be signal."""
_SUSTAINED = 5.0
"""The reward for energy in the next period saturates at this multiple of the noise."""
_SIGNIFICANT, _PRECEDED = 1.3, 1.2
"""A score loses `_PRECEDED` times the amount by which an earlier one exceeds `_SIGNIFICANT`."""
_NEIGHBOURS = 2


def window_mean(values: Samples, first: int, last: int) -> Samples:
    """Return the mean of the samples from `first` to `last` after each; the ends are repeated."""
    reach = max(abs(first), abs(last)) + 1
    sums = np.cumsum(np.pad(values, ((0, 0), (reach, reach)), "edge"), axis=1)
    index = np.arange(values.shape[1]) + reach
    return (sums[:, index + last] - sums[:, index + first - 1]) / (last - first + 1)


def swings(traces: Traces) -> tuple[Samples, Samples]:
    """Return the swing that starts at each sample, and the power of the noise before it."""
    swing = window_mean(traces.values, _LEAD // 3, _LEAD) - window_mean(traces.values, -_BASE, 0)
    known, power = traces.recorded.astype(float), swing**2
    coming = window_mean(power, 0, PERIOD)
    # Before the record starts, the noise is taken from the trace's quietest period.
    whole = window_mean(known, 0, PERIOD) > 0.999
    quiet = np.min(coming, axis=1, where=whole, initial=1, keepdims=True)
    quiet = np.minimum(quiet, _QUIET**4 / np.maximum(quiet, 1e-30))
    share, seen = (window_mean(v, -_NOISE - _LEAD, -_LEAD) for v in (known, power * known))
    noise = (seen + (1 - share) / 2 * quiet) / (share + (1 - share) / 2)
    return swing, noise + _OF_PEAK**2 + _OF_NEXT**2 * coming


def onset_scores(traces: Traces, saturation: float, *, upward: bool = True) -> Samples:
    """Score every sample. Swings beyond `saturation` times the noise score about alike."""
    swing, noise = swings(traces)
    power = swing**2
    # An arrival is followed by more energy, whereas a spike at the trigger is not.
    ratio = np.minimum(power, 4 * window_mean(power, PERIOD // 2, 3 * PERIOD // 2)).clip(0) / noise
    sustained = np.clip(window_mean(power, 0, PERIOD) / noise, 0, _SUSTAINED**2)
    score = np.log1p(ratio / (1 + ratio / saturation**2)) / 2
    score += np.log1p(sustained) / 4 * np.minimum(ratio, 1)
    score *= traces.recorded & (np.arange(score.shape[1]) >= traces.earliest[:, None])
    lag = PERIOD // 3
    earlier = np.pad(np.maximum.accumulate(score, axis=1), ((0, 0), (lag, 0)))[:, :-lag]
    signed = score * (swing > 0) if upward else score
    return signed - _PRECEDED * np.maximum(earlier - _SIGNIFICANT, 0)


def mixed(traces: Traces, path: Float[np.ndarray, " trace"]) -> Traces:
    """Add its neighbours to each trace, aligned on `path`, which lifts a weak arrival."""
    values = traces.values / (traces.around(path, -PERIOD, PERIOD // 2).std(axis=1)[:, None] + 1e-6)
    total, index = values.copy(), np.arange(values.shape[1])
    for gap in range(1, _NEIGHBOURS + 1):
        moveout = (path[gap:] - path[:-gap])[:, None]
        weight = np.exp(-((4 * moveout / PERIOD) ** 2))  # Traces far apart in time are unlike.
        total[:-gap] += weight * interpolate(values[gap:], index + moveout)
        total[gap:] += weight * interpolate(values[:-gap], index - moveout)
    return traces.changed(total / (np.abs(total).max(axis=1, keepdims=True) + 1e-30))
