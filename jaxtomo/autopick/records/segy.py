"""SEG-Y and Seismic Unix records, which segyio decodes."""

import os
import struct
import warnings
from typing import Any

import numpy as np
import segyio
import segyio.su
from jaxtyping import Float
from segyio import BinField, TraceField

from jaxtomo.autopick.records.record import Record, UnreadableError, check_size

HEADER_BYTES = 3600
"""The textual and binary headers of a SEG-Y file take this many bytes."""

_TRACE_HEADER_BYTES = 240
_FORMATS = 1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16
"""The codes of the sample formats that segyio decodes."""
_NOT_SEISMIC = range(2, 11)
"""The trace identification codes of dead, dummy, time-break, uphole and other such traces."""
_ANGLES = 2, 3, 4
"""The codes of coordinate units that stand for latitude and longitude."""
_ORDERS = {"big": ">", "little": "<"}


def read_segy(path: str, head: bytes) -> Record:
    """Read a SEG-Y or SU file of either byte order. `head` holds its first `HEADER_BYTES`."""
    layouts = [(segyio.open, order) for order in _ORDERS if _is_segy(head, order)]
    layouts += [(segyio.su.open, order) for order in _ORDERS if _is_su(path, head, order)]
    if not layouts:
        raise UnreadableError("it is not a whole SEG-2, SEG-Y or SU file")
    for opener, order in layouts:
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                opener(path, ignore_geometry=True, endian=order) as file,
            ):
                return _record(path, file, has_binary_header=opener is segyio.open)
        except (RuntimeError, OSError, IndexError, ValueError):
            continue
    raise UnreadableError("it is truncated or damaged, since its size does not match its headers")


def _is_segy(head: bytes, order: str) -> bool:
    if len(head) < HEADER_BYTES:
        return False
    return struct.unpack_from(f"{_ORDERS[order]}h", head, 3224)[0] in _FORMATS


def _is_su(path: str, head: bytes, order: str) -> bool:
    """Tell whether the file divides into traces, of which the first and the last are alike."""
    if len(head) < _TRACE_HEADER_BYTES:
        return False
    length, interval = struct.unpack_from(f"{_ORDERS[order]}HH", head, 114)
    size, whole = _TRACE_HEADER_BYTES + 4 * length, os.path.getsize(path)
    if not length or not interval or whole % size:
        return False
    with open(path, "rb") as file:
        file.seek(whole - size + 114)
        return file.read(4) == head[114:118]


def _record(path: str, file: Any, *, has_binary_header: bool) -> Record:
    check_size([len(file.samples)] * file.tracecount)

    def field(key: int) -> np.ndarray:
        return file.attributes(key)[:].astype(np.int64)

    def scaled(key: int, scalar_key: int) -> Float[np.ndarray, " trace"]:
        scalar = field(scalar_key)
        return field(key) * np.maximum(scalar, 1) / np.maximum(-scalar, 1)

    def place(x: int, y: int, elevation: int) -> Float[np.ndarray, "trace 3"]:
        across = [scaled(key, TraceField.SourceGroupScalar) for key in (x, y)]
        points = np.column_stack([*across, scaled(elevation, TraceField.ElevationScalar)])
        points[np.isin(field(TraceField.CoordinateUnits), _ANGLES), :2] = np.nan
        return points

    # The interval is in microseconds and has no sign, but segyio reads it with one.
    intervals = set((field(TraceField.TRACE_SAMPLE_INTERVAL) % 2**16).tolist()) - {0}
    if not intervals and has_binary_header:
        intervals = {file.bin[BinField.Interval] % 2**16}
    if len(intervals) != 1:
        raise UnreadableError("its traces have different sampling intervals, or none")
    delay = field(TraceField.DelayRecordingTime)
    if has_binary_header and file.bin[BinField.SEGYRevision]:  # Revision 0 has no such scalar.
        delay = scaled(TraceField.DelayRecordingTime, TraceField.ScalarTraceHeader)
    sources = place(TraceField.SourceX, TraceField.SourceY, TraceField.SourceSurfaceElevation)
    sources[:, 2] -= scaled(TraceField.SourceDepth, TraceField.ElevationScalar)
    return Record(
        path,
        np.asarray(file.trace.raw[:], np.float32).reshape(file.tracecount, -1),
        intervals.pop() * 1e-6,
        delay * 1e-3,
        channel=np.arange(1, file.tracecount + 1),
        shot=field(TraceField.FieldRecord),
        sources=sources,
        receivers=place(TraceField.GroupX, TraceField.GroupY, TraceField.ReceiverGroupElevation),
        seismic=~np.isin(field(TraceField.TraceIdentificationCode), _NOT_SEISMIC),
    )
