"""Gathers at a common sampling, which follows from the dominant period of their first arrivals.

Every later window is a multiple of the dominant period, so nothing depends on the instrument.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from jaxtomo.autopick.records.line import Gather
from jaxtomo.autopick.rough import Rough

PERIOD = 48
"""Gathers are resampled to this many samples in a dominant period."""

_SMOOTHING = 1.0
"""The deviation of the Gaussian low-pass filter, in new samples. It halves 9 times the dominant
frequency, and so weakens air waves and spikes."""
_FASTER = 6.0
"""A trace's first period is searched only as far as a wave this much faster than its strongest
onset could be there."""
_MOST_SAMPLES = 100 * PERIOD
"""First arrivals are sought in this many periods after the shot."""


@dataclass(frozen=True, eq=False)
class Traces:
    """The early part of a gather, filtered, resampled and scaled to a peak of 1.

    Attributes:
        values: The amplitudes. Beyond the ends of the record, its end values are repeated.
        recorded: Which samples lie within the record.
        start: The time of the first sample, in seconds.
        step: The sampling interval, in seconds.
        live: False for a dead trace.
        earliest: The index before which each trace can hold no arrival.
    """

    values: Float[np.ndarray, "trace sample"]
    recorded: Bool[np.ndarray, "trace sample"]
    start: float
    step: float
    live: Bool[np.ndarray, " trace"]
    earliest: Float[np.ndarray, " trace"]

    def index(self, time: np.ndarray) -> np.ndarray:
        return (time - self.start) / self.step

    def time(self, index: np.ndarray) -> np.ndarray:
        return self.start + index * self.step

    def changed(self, values: Float[np.ndarray, "trace sample"]) -> "Traces":
        return replace(self, values=values)

    def around(self, index: Float[np.ndarray, " trace"], first: int, last: int) -> np.ndarray:
        """Return each trace from `first` samples after its `index` to just before `last`."""
        return interpolate(self.values, index[:, None] + np.arange(first, last))


def interpolate(
    values: Float[np.ndarray, "trace sample"], index: Float[np.ndarray, "trace point"]
) -> Float[np.ndarray, "trace point"]:
    """Return each trace at its own fractional indices. Beyond its ends, it is constant."""
    index = np.clip(index, 0, values.shape[1] - 1.001)
    low = index.astype(int)
    left, right = (np.take_along_axis(values, low + k, axis=1) for k in (0, 1))
    return left + (index - low) * (right - left)


def normalised(windows: Float[np.ndarray, "*row sample"]) -> Float[np.ndarray, "*row sample"]:
    """Return the windows with a mean of 0 and a norm of 1, so that products are correlations."""
    windows = windows - windows.mean(axis=-1, keepdims=True)
    return windows / (np.linalg.norm(windows, axis=-1, keepdims=True) + 1e-30)


def period_after(traces: Sequence[Traces], paths: Sequence[Float[np.ndarray, " trace"]]) -> float:
    """Return the period in seconds that halves the power of the first arrivals on `paths`."""
    first, length, size = -PERIOD // 8, 3 * PERIOD // 2, 1024
    windows = np.concatenate(
        [
            own.around(path, first, first + length)[own.live]
            for own, path in zip(traces, paths, strict=True)
        ]
    )
    spectra = np.fft.rfft(
        normalised(windows[:: len(windows) // 2000 + 1]) * np.hanning(length), size
    )
    power = np.cumsum(np.abs(spectra) ** 2, axis=1)
    middle = np.maximum((power > power[:, -1:] / 2).argmax(axis=1), 1)
    return float(size / np.median(middle) * traces[0].step)


def resample(gather: Gather, rough: Rough, period: float, shot_time: float) -> Traces:
    """Return the traces from two periods before `shot_time` to well after the rough onsets."""
    record, step = gather.record, period / PERIOD
    recorded_times = np.arange(record.samples.shape[1]) * record.interval
    clear, distance = rough.clear, gather.distance + gather.spacing
    last = np.inf
    if len(clear):  # Traces beyond the last clear one may be later in proportion.
        last = 1.3 * (np.quantile(rough.time[clear], 0.95) - shot_time)
        last *= distance.max() / distance[clear].max()
    last = min(last + 3 * period, record.start.max() + recorded_times[-1] - shot_time + period)
    count = int(np.clip(last / step + 2 * PERIOD, 5 * PERIOD, _MOST_SAMPLES))
    times = shot_time + step * (np.arange(count) - 2 * PERIOD)
    width = min(_SMOOTHING * step / record.interval, len(recorded_times) / 8)
    samples = gaussian_filter1d(record.samples.astype(float), width)
    values = np.empty((len(samples), count))
    for start in np.unique(record.start):
        rows = record.start == start
        spline = make_interp_spline(recorded_times, samples[rows], axis=1)
        values[rows] = spline(np.clip(times - start, 0, recorded_times[-1]))
    since = times - record.start[:, None]
    peak = np.abs(values).max(axis=1)
    live = rough.live & (np.ptp(values, axis=1) > 1e-6 * peak)
    values = values / np.where(live, peak, np.inf)[:, None]
    recorded = (since >= 0) & (since <= recorded_times[-1])
    earliest = 2 * PERIOD + _least_time(gather, rough, period, shot_time) / step
    return Traces(values, recorded, times[0], step, live, earliest)


def _least_time(
    gather: Gather, rough: Rough, period: float, shot_time: float
) -> Float[np.ndarray, " trace"]:
    """Return a lower bound on each traveltime, which keeps far traces off the start of the record.

    Little is known of the noise there, so that it may pass for an arrival.
    """
    clear = rough.clear[np.argsort(gather.x[rough.clear])]
    if not len(clear):
        return np.full(len(gather.x), period / 2)
    strongest = minimum_filter1d(rough.time[clear] - shot_time, 3)
    strongest = np.interp(gather.x, gather.x[clear], strongest)
    return np.clip((strongest - period) / _FASTER, -period / 5, period)
