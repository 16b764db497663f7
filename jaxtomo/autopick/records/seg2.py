"""SEG-2 records, which ObsPy decodes."""

import struct
import warnings
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from obspy.io.seg2.seg2 import SEG2

from jaxtomo.autopick.records.record import Record, UnreadableError, check_size

BYTE_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
"""The first two bytes of a SEG-2 file, and the byte order that they announce."""

_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}
"""The size of a sample in each format of the standard (Pullan, 1990)."""
_NOT_SEISMIC = "DEAD", "TEST_DATA", "UPHOLE", "AUX"


class _Reader(SEG2):
    """ObsPy's reader, without the headers that it may refuse and that picking does not need."""

    def parse_free_form(self, free_form_str: bytes, attrib_dict: Any) -> None:
        super().parse_free_form(free_form_str, attrib_dict)
        for key in ("ACQUISITION_DATE", "DESCALING_FACTOR"):
            attrib_dict.pop(key, None)
        for key in ("SAMPLE_INTERVAL", "DELAY"):
            if key in attrib_dict:
                attrib_dict[key] = str((_numbers(attrib_dict, key) or [0.0])[0])


def read_seg2(path: str, notes: list[str]) -> Record:
    """Read a SEG-2 file, and add to `notes` what was assumed."""
    data = Path(path).read_bytes()
    _check_blocks(data)
    try:
        with warnings.catch_warnings(action="ignore"):  # ObsPy warns that it ignores DELAY.
            traces: Any = _Reader().read_file(BytesIO(data))
    except Exception as error:  # ObsPy lets errors of many kinds through.
        raise UnreadableError(f"its SEG-2 headers are damaged ({error!r:.80})") from None
    headers = [trace.stats.seg2 for trace in traces]
    intervals = {float(header["SAMPLE_INTERVAL"]) for header in headers}
    if len(intervals) > 1:
        raise UnreadableError("its traces have different sampling intervals")
    samples = np.empty((len(traces), max(map(len, traces))), np.float32)
    for row, trace in zip(samples, traces, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):  # Such a trace counts as dead.
            row[:] = trace.data[-1] if len(trace) else 0
            row[: len(trace)] = trace.data
    start = np.array([float(header.get("DELAY", 0)) for header in headers])
    if "SUMMIT" in headers[0].get("INSTRUMENT", "").upper() and np.any(start > 0):
        notes.append(f"A Summit's DELAY of {start.max():g} s was read as time before the shot.")
        start = -np.abs(start)
    kinds = [header.get("TRACE_TYPE", "").upper() for header in headers]
    return Record(
        path,
        samples,
        intervals.pop(),
        start,
        channel=np.arange(1, len(traces) + 1),
        shot=np.zeros(len(traces), int),
        sources=np.array([_position(header, "SOURCE_LOCATION") for header in headers]),
        receivers=np.array([_position(header, "RECEIVER_LOCATION") for header in headers]),
        seismic=np.array([not kind.startswith(_NOT_SEISMIC) for kind in kinds]),
    )


def _check_blocks(data: bytes) -> None:
    """Refuse a file that ends before its traces do, which ObsPy would read without a word."""
    order, lengths = BYTE_ORDERS[data[:2]], []
    try:
        (count,) = struct.unpack_from(f"{order}H", data, 6)
        for channel, pointer in enumerate(struct.unpack_from(f"{order}{count}L", data, 32), 1):
            mark, size, _, length, code = struct.unpack_from(f"{order}HHLLB", data, pointer)
            if mark != 0x4422 or code not in _SAMPLE_BYTES:
                raise UnreadableError(f"the header of channel {channel} is damaged")
            if pointer + size + length * _SAMPLE_BYTES[code] > len(data):
                raise UnreadableError(f"it is truncated, in channel {channel} of {count}")
            lengths.append(length)
    except struct.error:
        raise UnreadableError(f"it is truncated, before channel {len(lengths) + 1}") from None
    check_size(lengths)


def _numbers(header: Mapping[str, str], key: str) -> list[float]:
    """Return the numbers of a header, which some instruments write with decimal commas."""
    text = header.get(key, "")
    return [float(word) for word in text.replace(",", " " if "." in text else ".").split()]


def _position(header: Mapping[str, str], key: str) -> list[float]:
    """Return `(x, y, elevation)`. The standard lets a header leave out the last two."""
    try:
        numbers = _numbers(header, key)
    except ValueError:
        numbers = []
    return [*numbers, 0.0, 0.0][:3] if numbers else [np.nan, 0.0, 0.0]
