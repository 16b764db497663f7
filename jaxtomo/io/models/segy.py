"""A 2-D velocity grid as SEG-Y in depth, for migration programs: a trace for each x."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.units import METRES, unit_for
from jaxtomo.io.files import FilePath, atomic_path

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger("jaxtomo")

_SHORT, _LONG = 2**15 - 1, 2**31 - 1  # the largest numbers in fields of two and of four bytes
_IEEE_FLOAT = 5


def write_segy(path: FilePath, grid: "xr.Dataset") -> None:
    """Write a grid from `velocity_grid`. Other units of length become metres."""
    import segyio

    if grid["velocity"].dims != ("z", "x"):
        raise InputError(f"{path}: only a 2-D model is written as SEG-Y. Write a .nc or a .vtu.")
    velocity = grid["velocity"].to_numpy()
    unit = unit_for(velocity, grid.attrs.get("length_unit", ""))
    metres = METRES[unit]
    kept = np.isfinite(velocity).any(axis=0)
    x, z = grid["x"].to_numpy()[kept] * metres, grid["z"].to_numpy() * metres
    top, interval, count = _sampling(path, z)
    depth = top + np.arange(count) * interval / 1000
    # Migration allows no gaps, so the nearest value is repeated above and below the model.
    traces = [
        np.interp(depth, z[np.isfinite(column)], column[np.isfinite(column)] * metres)
        for column in velocity.T[kept]
    ]
    places = np.c_[x, 0 * x]
    if "map_x" in grid:
        places = np.c_[grid["map_x"].to_numpy(), grid["map_y"].to_numpy()][kept] * metres
    divisor = next((d for d in (1000, 100, 10, 1) if np.abs(places).max() * d < _LONG), None)
    if divisor is None:
        raise InputError(f"{path}: the model's coordinates are too large for SEG-Y. Write a .nc.")

    spec, trace, binary = segyio.spec(), segyio.TraceField, segyio.BinField
    vars(spec).update(format=_IEEE_FLOAT, samples=depth, tracecount=len(x))
    origin = "OR THOSE OF THE PICKS" if unit == "m" else f"CONVERTED FROM {unit.upper()}"
    lines = [
        "INTERVAL VELOCITY IN DEPTH, FROM JAXTOMO",
        f"UNITS: M AND M/S, {origin}",
        f"{len(x)} TRACES, FROM X = {x[0]:.10g} EVERY {np.ptp(x) / max(len(x) - 1, 1):.10g}",
        f"{count} SAMPLES, FROM DEPTH {top} EVERY {interval / 1000:g}, POSITIVE DOWN",
        "SAMPLE INTERVAL (BYTES 117-118): DEPTH STEP TIMES 1000. FIRST DEPTH: 109-110",
        f"{'MAP X AND Y' if 'map_x' in grid else 'X'}: BYTES 181-188. THEIR SCALAR: 71-72",
        "OUTSIDE THE MODEL, EACH TRACE REPEATS ITS NEAREST VELOCITY",
    ]
    with atomic_path(path) as temporary, segyio.create(str(temporary), spec) as file:
        file.text[0] = segyio.tools.create_text_header(
            dict(enumerate(lines, 1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        )
        intervals = dict.fromkeys((binary.Interval, binary.IntervalOriginal), interval)
        ones = binary.Traces, binary.MeasurementSystem, binary.SEGYRevision, binary.TraceFlag
        file.bin.update(intervals | dict.fromkeys(ones, 1) | {binary.AuxTraces: 0})
        shared = {
            trace.TRACE_SAMPLE_COUNT: count,
            trace.TRACE_SAMPLE_INTERVAL: interval,
            trace.DelayRecordingTime: top,
            trace.SourceGroupScalar: -divisor if divisor > 1 else 1,
            trace.CoordinateUnits: 1,
            trace.TraceIdentificationCode: 1,
            trace.INLINE_3D: 1,
        }
        serial = trace.TRACE_SEQUENCE_LINE, trace.TRACE_SEQUENCE_FILE, trace.CDP, trace.CROSSLINE_3D
        for index, (east, north) in enumerate(np.round(places * divisor).astype(int).tolist()):
            file.header[index] = (
                shared
                | dict.fromkeys(serial, index + 1)
                | dict.fromkeys((trace.CDP_X, trace.SourceX, trace.GroupX), east)
                | dict.fromkeys((trace.CDP_Y, trace.SourceY, trace.GroupY), north)
            )
            file.trace[index] = traces[index].astype(np.float32)
    _log.info(
        f"The SEG-Y file has {len(x):,} traces of {count:,} samples, from depth {top} m every "
        f"{interval / 1000:g} m{'' if unit == 'm' else f', converted from {unit}'}."
    )


def _sampling(path: FilePath, z: Float[np.ndarray, " z"]) -> tuple[int, int, int]:
    """Return the first depth in whole metres, the step in whole millimetres, and the count."""
    top, step = math.floor(z[0] + 1e-6), 1000 * (z[1] - z[0])
    interval = round(step)
    if not (0 < interval <= _SHORT and math.isclose(interval, step, rel_tol=1e-6)):
        steps = np.outer(10 ** np.arange(5), [1, 2, 5]).ravel()
        interval = int(steps[steps <= np.clip(step, 1, _SHORT)].max())
    count = math.ceil((z[-1] - top) * 1000 / interval - 1e-6) + 1
    if abs(top) > _SHORT or count > _SHORT:
        raise InputError(f"{path}: the model's depths do not fit SEG-Y's headers. Write a .nc.")
    return top, interval, count
