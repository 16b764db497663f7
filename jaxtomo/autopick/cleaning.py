"""Removing from a gather what is not seismic: offsets, the pulse of the trigger, and mains hum."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d

from jaxtomo.autopick.records.line import Gather

Samples = Float[np.ndarray, "trace sample"]

_MAINS, _DRIFT = (50.0, 60.0), np.linspace(-0.3, 0.3, 7)
"""The frequencies of power lines, and the departures from them that are tried, in Hz."""
_FEWEST_CYCLES, _LONGEST = 8, 2.0
"""Hum is removed from records of at least this many cycles, and at most this many seconds."""
_HUM_SHARE = 0.5
"""A trace has hum if a sinusoid explains this share of the power of its quiet parts."""
_PULSE_START, _PULSE_SAMPLES, _PULSE = 8, 96, 2.5
"""The pulse of a trigger is recognised in so many samples, lasts at most so many, and starts with
an rms amplitude of at least this many times that of the noise."""


def cleaned(gather: Gather) -> Gather:
    """Return the gather without these. A trace with a value that is not finite becomes zero."""
    record = gather.record
    whole = np.isfinite(record.samples).all(axis=1, keepdims=True)
    samples = np.where(whole, record.samples, 0).astype(float)
    samples -= np.median(samples, axis=1, keepdims=True)
    samples /= np.abs(samples).max() or 1
    samples -= _hum(samples, record.interval)
    if not np.ptp(record.start):
        _remove_trigger(samples, round(-record.start[0] / record.interval), gather.distance)
    return replace(gather, record=replace(record, samples=samples.astype(np.float32)))


def _hum(samples: Samples, interval: float) -> Samples | float:
    """Fit a sinusoid to each trace, with most weight on its quiet parts. A notch would ring."""
    time, cycle = interval * np.arange(samples.shape[1]), 1 / min(_MAINS)
    if not _FEWEST_CYCLES * cycle <= time[-1] <= _LONGEST + interval or interval > cycle / 5:
        return 0.0
    power = uniform_filter1d(samples**2, round(2 * cycle / interval)).clip(0)
    weight = (power.min(axis=1, keepdims=True) + 1e-30) ** 2 / (power + 1e-30) ** 2
    phases = np.exp(2j * np.pi * np.outer(time, np.add.outer(_MAINS, _DRIFT)))
    amplitude = 2 * (weight * samples) @ phases.conj() / weight.sum(axis=1, keepdims=True)
    share = np.abs(amplitude) ** 2 / 2 / (np.average(samples**2, 1, weight)[:, None] + 1e-300)
    best = int(np.sum(share**2, axis=0).argmax())
    kept = np.where(share[:, best] > _HUM_SHARE, amplitude[:, best], 0)
    return np.real(kept[:, None] * phases[:, best])


def _remove_trigger(samples: Samples, zero: int, distance: Float[np.ndarray, " trace"]) -> None:
    """Subtract the pulse that the far channels show together at the sample `zero`, if they do."""
    first, far = max(zero - 2, 0), distance >= np.median(distance)
    if zero < 0 or first + _PULSE_SAMPLES > samples.shape[1] or far.sum() < 4:
        return
    window = samples[:, first : first + _PULSE_SAMPLES]
    start = window[far, :_PULSE_START]
    quiet = np.quantile(uniform_filter1d(samples[far] ** 2, 16), 0.2, axis=1)
    size = np.linalg.norm(start, axis=1)
    strong = size**2 / _PULSE_START > _PULSE**2 * quiet.clip(1e-30)
    if strong.mean() < 0.5:
        return
    shape = np.linalg.svd(start[strong] / size[strong, None], full_matrices=False)[2][0]
    scale = window[:, :_PULSE_START] @ shape
    copies = window[far][strong] / (scale[far][strong, None] + 1e-30)
    pulse = np.median(copies, axis=0)
    # The pulse lasts as long as the channels agree on it.
    agreed = np.abs(pulse) > np.median(np.abs(copies - pulse), axis=0)
    ended = np.convolve(agreed, np.ones(_PULSE_START), "valid") == 0
    pulse[ended.argmax() if ended.any() else len(pulse) :] = 0
    # Near the shot, an arrival may already be there, and it must not set the scale.
    usual = np.median(np.abs(scale))
    window -= np.outer(np.where(np.abs(scale) < 5 * usual, scale, np.median(scale)), pulse)
