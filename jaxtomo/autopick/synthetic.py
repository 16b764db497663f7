"""Synthetic shot records over dipping bedrock, whose first arrivals are known in closed form."""

import os
from pathlib import Path

import numpy as np
import segyio
from jaxtyping import Float
from scipy.signal import butter, sosfilt
from segyio import TraceField

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.io.files import FilePath, atomic_path

Times = Float[np.ndarray, "trace sample"]

_SOIL, _ROCK, _AIR, _GROUND_ROLL = 500.0, 2200.0, 340.0, 190.0
"""Velocities in m/s."""
_DEPTH, _DIP = 4.0, np.radians(3.0)
"""The distance to the rock at x = 0, in metres, and the dip of its top."""
_RECEIVERS = np.arange(48) * 2.0
_SHOTS = np.arange(9) * 12.0 - 1
_INTERVAL, _DELAY, _SAMPLES = 250e-6, -0.010, 1600
_DEAD, _REVERSED, _LATE_SHOT, _LATE = 17, 30, 6, 0.012
"""The indices of the faulty channels and the faulty shot, and that shot's delay in seconds."""


def write_synthetic(
    folder: str | os.PathLike[str], *, frequency: float = 60.0, noise: float = 0.05, seed: int = 0
) -> Picks:
    """Write nine synthetic SEG-Y records of a refraction line, with the faults of field work.

    Soil of 500 m/s lies on rock of 2200 m/s, which deepens from 4 m to 9 m under 48 geophones.
    The records hold direct waves, head waves, reflections, ground roll, air waves, noise and a
    spike at the trigger. The nearest traces are clipped, channel 18 is dead, channel 31 is
    reversed, and the arrivals of shot 7 are 12 ms late.

    Args:
        folder: Where to write `shot1.sgy` to `shot9.sgy`. Files of those names are replaced.
        frequency: The dominant frequency of the first arrivals, from 10 to 300 Hz.
        noise: The rms noise, as a share of the head wave's peak at an offset of 50 m.
        seed: The seed of the noise.

    Returns:
        The true first arrival of every trace in seconds, without the delay of shot 7. Its `extra`
        columns are `file` and `channel`.

    Raises:
        InputError: If `frequency` or `noise` is out of range, or a file cannot be written.
    """
    if not (10 <= frequency <= 300 and 0 <= noise < np.inf):
        raise InputError("`frequency` must be from 10 to 300 Hz, and `noise` cannot be negative.")
    random = np.random.default_rng(seed)
    times, files = [], []
    for index, source in enumerate(_SHOTS):
        time = _DELAY + _INTERVAL * np.arange(_SAMPLES)
        samples, first = _waves(source, time - _LATE * (index == _LATE_SHOT), frequency)
        samples[_REVERSED] *= -1
        samples[_DEAD] = 0
        band = butter(
            2, [frequency / 4, min(4 * frequency, 1800)], "band", fs=1 / _INTERVAL, output="sos"
        )
        hiss = np.asarray(sosfilt(band, random.normal(size=(len(samples), 2 * _SAMPLES))))
        samples += noise * hiss[:, _SAMPLES:] / hiss.std() * random.lognormal(0, 0.4, (48, 1))
        samples += 2 * np.exp(-(((time - 0.0005) / 0.0003) ** 2))
        files.append(Path(folder) / f"shot{index + 1}.sgy")
        _write(files[-1], np.clip(samples, -60, 60), source)
        times.append(first)
    source, receiver = (x.ravel() for x in np.meshgrid(_SHOTS, _RECEIVERS, indexing="ij"))
    channel = np.tile(np.arange(len(_RECEIVERS)) + 1, len(_SHOTS))
    return Picks(
        np.c_[source, 0 * source],
        np.c_[receiver, 0 * receiver],
        np.concatenate(times),
        extra={"file": np.repeat(list(map(str, files)), len(_RECEIVERS)), "channel": channel},
    )


def _waves(
    source: float, time: Float[np.ndarray, " sample"], frequency: float
) -> tuple[Times, Float[np.ndarray, " trace"]]:
    """Return one shot's traces without noise, and the times of their first arrivals."""
    offset = np.abs(_RECEIVERS - source)[:, None]
    near, far = _DEPTH + source * np.sin(_DIP), _DEPTH + _RECEIVERS[:, None] * np.sin(_DIP)
    along, critical = offset * np.cos(_DIP), np.arcsin(_SOIL / _ROCK)
    head = along / _ROCK + (near + far) * np.cos(critical) / _SOIL
    head = np.where(along > (near + far) * np.tan(critical), head, np.inf)
    spreading = 50 / (offset + 1)
    samples = (
        _wavelet(time - head, frequency) * spreading
        + _wavelet(time - offset / _SOIL, frequency) * 3 * spreading
        + _wavelet(time - np.hypot(along, near + far) / _SOIL, frequency) * np.minimum(spreading, 2)
        + _wavelet(time - offset / _GROUND_ROLL, frequency / 2) * 10 * np.sqrt(spreading)
        + _wavelet(time - offset / _AIR, 5 * frequency) * 0.5 * spreading
    )
    return samples, np.minimum(head, offset / _SOIL)[:, 0]


def _wavelet(time: Times, frequency: float) -> Times:
    """Return a causal Berlage wavelet that breaks downwards at time 0, with a peak of about 1."""
    cycles = np.maximum(time, 0) * frequency
    return -6 * cycles * np.exp(-2.2 * cycles) * np.sin(2 * np.pi * cycles)


def _write(path: FilePath, samples: Times, source: float) -> None:
    layout = segyio.spec()
    vars(layout).update(format=5, samples=range(_SAMPLES), tracecount=len(samples))
    with atomic_path(path) as temporary, segyio.create(str(temporary), layout) as file:
        file.bin.update(hdt=round(_INTERVAL * 1e6))
        for index, receiver in enumerate(_RECEIVERS):
            file.trace[index] = samples[index].astype(np.float32)
            file.header[index] = {
                TraceField.TraceNumber: index + 1,
                TraceField.SourceGroupScalar: -100,
                TraceField.SourceX: round(100 * source),
                TraceField.GroupX: round(100 * receiver),
                TraceField.DelayRecordingTime: round(_DELAY * 1e3),
                TraceField.TRACE_SAMPLE_COUNT: _SAMPLES,
                TraceField.TRACE_SAMPLE_INTERVAL: round(_INTERVAL * 1e6),
            }
