"""The onset of the first swing near a tracked path, and its error. Times are indices of samples."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d

from jaxtomo.autopick.scores import Samples, window_mean
from jaxtomo.autopick.traces import PERIOD, Traces, interpolate, normalised
from jaxtomo.autopick.tracking import Path

Values = Float[np.ndarray, " trace"]

_BEFORE, _AFTER = PERIOD // 12, PERIOD // 5
"""The first swing is sought from this long before the path to this long after it."""
_FLANK = PERIOD // 8
"""At most this much of the swing is used, as a later arrival may join its upper part."""
_LOW, _HIGH = 0.25, 0.6
"""The rise time is taken between these shares of the swing's height."""
_OF_SWING, _OF_WAVELET, _OF_NOISE, _MOST = 0.04, 0.01, 2.5, 0.6
"""The trace has left its baseline at the sum of these shares of the first swing, of the wavelet's
peak and of the noise, but at no more than the last share of the swing."""
_OF_RISE, _TOE = 0.2, PERIOD / 32
"""The onset precedes that point by this share of the rise time, plus this time."""
_NEIGHBOURS, _LAG = 8, PERIOD // 6
"""A trace is correlated with this many neighbours on each side, at lags up to this size."""
_OWN_WEIGHT = 1.5
"""A trace's own onset counts this much more than that of a perfect neighbour."""
_LEAST_ERROR = PERIOD / 26
"""No onset is known better than this, since the shape of the wavelet's start is unknown."""
_HIDDEN = PERIOD / 8
"""Noise as high as the first swing, or as the wavelet, hides this much of its start."""
_CLEAR, _FAINT, _ALIKE = 3.0, 1.5, 0.7
"""An onset is clear if the wavelet's rms is `_CLEAR` times that of the noise, or if it is `_FAINT`
times that and its correlation with the neighbours' wavelet is `_ALIKE`."""


class Onsets(NamedTuple):
    """The onset of each trace, its standard deviation, and whether it is clear enough to pick."""

    sample: Values
    error: Values
    clear: Bool[np.ndarray, " trace"]


def find_onsets(traces: Traces, path: Path) -> Onsets:
    """Find the start of the upward swing at `path` in each trace."""
    own, height, rise = _own_onsets(traces, path)
    noise = _noise(traces, own)
    swing_ratio = height / noise * traces.live
    lag, scatter, likeness = _compare_with_neighbours(traces, own, swing_ratio)
    index = own + lag
    contrast = _contrast(traces, index)
    from_noise = _HIDDEN * np.hypot(1 / np.maximum(swing_ratio, 1), 1 / np.maximum(contrast, 1))
    error = np.sqrt(_LEAST_ERROR**2 + (rise / 2.5) ** 2 + from_noise**2 + scatter**2 / 4)
    rows, at = np.arange(len(own)), np.clip(index + _FLANK / 2, 0, traces.values.shape[1] - 1)
    clear = (contrast > _CLEAR) | ((contrast > _FAINT) & (likeness > _ALIKE))
    clear &= traces.live & traces.recorded[rows, at.astype(int)] & (height > 0)
    return Onsets(index, error, clear)


def _noise(traces: Traces, index: Values) -> Values:
    return traces.around(index, -PERIOD, -1).std(axis=1) + 1e-9


def _contrast(traces: Traces, index: Values) -> Values:
    """Return the rms after `index` over that before it, with or without the lowest frequencies."""
    window = traces.around(index, -3 * PERIOD // 2, PERIOD)
    steady = window - window_mean(window, -PERIOD // 2, 0)
    ratios = [
        w[:, -PERIOD:].std(axis=1) / (w[:, :-PERIOD].std(axis=1) + 1e-9) for w in (window, steady)
    ]
    return np.maximum(*ratios)


def _own_onsets(traces: Traces, path: Path) -> tuple[Values, Values, Values]:
    """Return each trace's onset by itself, with the height and the rise time of its first swing."""
    rows, window = np.arange(len(path)), traces.around(path, -PERIOD, PERIOD + 1)
    first = PERIOD - _BEFORE
    smooth = gaussian_filter1d(window, 1.0)[:, first : PERIOD + _AFTER]
    risen = smooth - np.minimum.accumulate(smooth, axis=1)
    top = first + risen.argmax(axis=1)
    baseline = window[rows, top] - risen.max(axis=1)
    foot = np.zeros(len(path))

    def crossing(share: float | Values) -> Values:
        return _last_crossing(window, baseline + share * (window[rows, top] - baseline), top)

    for _ in range(3):  # The baseline ends at the foot of the swing, which depends on it in turn.
        low = crossing(_LOW)
        foot = np.maximum(low - 0.8 * (crossing(_HIGH) - low), PERIOD * 0.6)
        baseline = interpolate(window, foot[:, None] - np.arange(PERIOD // 8)).mean(axis=1)
        top = np.maximum(np.minimum(top, np.round(foot + _FLANK).astype(int)), first)
    height, rise = window[rows, top] - baseline, crossing(_HIGH) - crossing(_LOW)
    wavelet = interpolate(window, foot[:, None] + np.arange(2 * PERIOD // 3)) - baseline[:, None]
    before = interpolate(window, foot[:, None] - np.arange(2 * PERIOD // 5))
    level = _OF_WAVELET * np.abs(wavelet).max(axis=1) + _OF_NOISE * before.std(axis=1)
    share = np.minimum(_OF_SWING + level / np.maximum(height, 1e-12), _MOST)
    onset = np.maximum(crossing(share) - _OF_RISE * rise - _TOE, PERIOD / 2)
    return path + onset - PERIOD, height, np.abs(rise)


def _last_crossing(window: Samples, level: Values, before: np.ndarray) -> Values:
    """Return where each trace last rises through its `level`, `before` an index."""
    rows, index = np.arange(len(window)), np.arange(window.shape[1])
    below = np.where((window < level[:, None]) & (index < before[:, None]), index, 0).max(axis=1)
    step = np.maximum(window[rows, below + 1] - window[rows, below], 1e-30)
    return below + np.clip((level - window[rows, below]) / step, 0, 1)


def _compare_with_neighbours(
    traces: Traces, onset: Values, swing_ratio: Values
) -> tuple[Values, Values, Values]:
    """Carry the neighbours' onsets into each trace by cross-correlation, and average them.

    Returns the mean's lag behind the trace's own onset, the scatter about it, and the correlation
    of the trace with its neighbours' sum at that lag.
    """
    count, lags = len(onset), np.arange(-_LAG, _LAG + 0.1, 0.5)
    index = onset[:, None, None] + lags[:, None] + np.arange(-PERIOD // 3, PERIOD // 2)
    windows = normalised(interpolate(traces.values, index.reshape(count, -1)).reshape(index.shape))
    gaps = np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    other = np.arange(count)[:, None] + gaps
    inside, other = (other >= 0) & (other < count), other.clip(0, count - 1)
    correlation = windows[other, len(lags) // 2] @ windows.transpose(0, 2, 1)
    lag = lags[correlation.argmax(axis=2)]
    quality = swing_ratio.clip(0) ** 2 / (swing_ratio**2 + 9)  # It is a half at a ratio of 3.
    nearby = inside * quality[other] * np.exp(-np.abs(gaps) / 6)
    weight = nearby * correlation.max(axis=2).clip(0) ** 10 * (np.abs(lag) < _LAG)
    weight, lag = np.c_[_OWN_WEIGHT * quality + 1e-9, weight], np.c_[np.zeros(count), lag]
    weight /= weight.sum(axis=1, keepdims=True)
    mean = np.sum(weight * lag, axis=1)
    scatter = np.sqrt(np.sum(weight * (lag - mean[:, None]) ** 2, axis=1))
    wavelets = normalised(traces.around(onset + mean, -PERIOD // 2, PERIOD))
    pilot = normalised(np.einsum("tn,tns->ts", nearby * np.exp(-np.abs(gaps) / 2), wavelets[other]))
    return mean, scatter, np.sum(wavelets * pilot, axis=1)
