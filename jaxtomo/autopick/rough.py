"""The strongest onset of each trace by itself, which needs no knowledge of the wavelet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import uniform_filter1d

from jaxtomo.autopick.records.line import Gather

_CLEAR = 4.0
"""A rough onset is clear if the rms amplitude grows across it by this factor."""
_DEAD = 0.03
"""A channel this much weaker than its peers holds only crosstalk and the noise of the amplifier."""
_FLOOR = 2e-3
"""A rough onset ignores whatever has less than this share of the peak power, such as footsteps."""
_SHORT = 16
"""Fewer samples than this show neither the level of the noise nor the peak of an arrival."""
_FOR_PERIOD = 400
"""The period is measured on at most this many traces."""


class Rough(NamedTuple):
    """The strongest onset of each trace, which may be a later arrival than the first.

    Attributes:
        sample: Its index in the record.
        time: Its time after the trigger, in seconds.
        contrast: The rms amplitude after it over that before it.
        amplitude: The rms amplitude of the whole trace.
        live: False for a dead trace.
    """

    sample: Int[np.ndarray, " trace"]
    time: Float[np.ndarray, " trace"]
    contrast: Float[np.ndarray, " trace"]
    amplitude: Float[np.ndarray, " trace"]
    live: Bool[np.ndarray, " trace"]

    @property
    def clear(self) -> Int[np.ndarray, " clear"]:
        """The indices of the live traces whose onsets stand well above the noise."""
        return np.flatnonzero((self.contrast > _CLEAR) & self.live)


def rough_onsets(gather: Gather) -> Rough:
    """Split each trace, up to its peak, where Akaike's information criterion is least."""
    record = gather.record
    samples = record.samples.astype(float)
    rows, count = np.arange(len(samples)), np.arange(1, samples.shape[1] + 1)
    power = uniform_filter1d(samples**2, _SHORT).clip(0)
    peak, quiet = power.max(axis=1, keepdims=True), np.quantile(power, 0.2, axis=1, keepdims=True)
    end = np.clip((power >= 0.8 * peak).argmax(axis=1) + 4, 8, len(count))[:, None]
    squares = np.cumsum(samples**2, axis=1)
    rest, floor = np.maximum(end - count, 1), _FLOOR * peak + 1e-300
    after = (np.take_along_axis(squares, end - 1, axis=1) - squares).clip(0) / rest + floor
    before = (squares + 2 * quiet) / (count + 2) + floor
    akaike = count * np.log(before) + rest * np.log(after)
    sample = np.where((count < end - 2) & (after > before), akaike, np.inf).argmin(axis=1)
    noise = (squares[rows, sample] + _SHORT * quiet[:, 0]) / (sample + 1 + _SHORT) + floor[:, 0]
    contrast = np.sqrt(np.maximum(after[rows, sample], peak[:, 0] / 2) / noise)
    time, amplitude = record.start + sample * record.interval, samples.std(axis=1)
    return Rough(sample, time, contrast, amplitude, _is_live(gather, amplitude))


def _is_live(gather: Gather, amplitude: Float[np.ndarray, " trace"]) -> Bool[np.ndarray, " trace"]:
    """Mark the traces that are not far weaker than those about as far from the shot, or farther."""
    order = np.argsort(gather.distance)
    first = np.searchsorted(gather.distance[order], 0.7 * gather.distance)
    usual = np.array([np.median(amplitude[order[k : k + 50]]) for k in first])
    return amplitude > _DEAD * usual


def dominant_period(gathers: Sequence[Gather], rough: Sequence[Rough]) -> float | None:
    """Estimate the dominant period in seconds from the clear rough onsets, if there are any."""
    clear = [
        (gather.record, trace, onsets.sample[trace])
        for gather, onsets in zip(gathers, rough, strict=True)
        for trace in onsets.clear
    ]
    if not clear:
        return None
    clear = clear[:: -(-len(clear) // _FOR_PERIOD)]
    period = max(record.interval * record.samples.shape[1] for record, *_ in clear) / 8
    periods: list[float] = []
    for _ in range(5):  # The window shrinks towards two periods.
        periods = []
        for record, trace, first in clear:
            length = max(round(2 * period / record.interval), 8)
            window = record.samples[trace, first : first + length].astype(float)
            window = (window - window.mean()) * np.sqrt(np.hanning(len(window)))
            size = 2 ** int(np.log2(len(window)) + 4)
            power = np.cumsum(np.abs(np.fft.rfft(window, size)) ** 2)
            periods.append(size * record.interval / max(np.searchsorted(power, power[-1] / 2), 1))
        period = float(np.median(periods))
    return float(np.quantile(periods, 0.25))  # Ground roll lengthens many of them.
