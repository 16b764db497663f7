"""The records of a line, read from their files and sorted into shot gathers."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxtomo.autopick.records.geometry import with_geometry
from jaxtomo.autopick.records.record import MAX_SAMPLES, MAX_TRACES, Record, UnreadableError
from jaxtomo.autopick.records.seg2 import BYTE_ORDERS, read_seg2
from jaxtomo.autopick.records.segy import HEADER_BYTES, read_segy
from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import MAX_BYTES
from jaxtomo.io.files import FilePath
from jaxtomo.io.inputs import note_inputs

_FEWEST_SAMPLES = 32
_LONGEST = 1e4
"""No record starts this many seconds from its trigger, or has samples this far apart."""
_OFFLINE = 0.1
"""Sensors may lie off the line by this share of its length."""


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces of one shot, in order along the line.

    Attributes:
        name: The file, and the shot's channels if the file has several shots.
        record: The traces.
        x: The distance of each receiver along the line.
        source_x: That of the source.
        stated_source: The source's x in the headers, whatever a geometry file says.
    """

    name: str
    record: Record
    x: Float[np.ndarray, " trace"]
    source_x: float
    stated_source: float

    @property
    def distance(self) -> Float[np.ndarray, " trace"]:
        """The length of the straight line from the source to each receiver."""
        return np.linalg.norm(self.record.receivers - self.record.sources, axis=1)

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring receivers."""
        return float(np.median(np.diff(np.unique(self.x))))


def read_line(
    files: Sequence[FilePath],
    geometry: FilePath | None,
    delay: float | None,
    notes: list[str],
    warnings: list[str],
) -> list[Gather]:
    """Read the gathers of a line, in order along it. Files that are skipped go to `warnings`."""
    if delay is not None and not abs(delay) < _LONGEST:
        raise InputError(f"The delay is {delay}. Give the time of the first sample, in seconds.")
    skipped: list[str] = []
    records = _read_records(files, notes if delay is None else [], skipped)
    stated = {record.file: record.sources[:, 0] for record in records}
    if delay is not None:
        records = [replace(record, start=np.full(len(record.start), delay)) for record in records]
    if geometry is not None and records:
        records = with_geometry(records, geometry, notes, warnings)
    shots = [shot for record in records for shot in _shots(record, skipped)]
    if not shots:
        raise InputError(
            f"No record can be picked. {skipped[0] if skipped else 'Name some files.'}"
        )
    warnings += skipped
    origin, direction = _fit_line([shot for _, shot in shots])
    gathers = []
    for name, shot in shots:
        x, source_x = (
            (ends[:, :2] - origin) @ direction for ends in (shot.receivers, shot.sources)
        )
        order = np.argsort(x, kind="stable")
        in_header = float(stated[shot.file][shot.channel[0] - 1])
        gathers.append(Gather(name, shot[order], x[order], float(source_x[0]), in_header))
    return sorted(gathers, key=lambda gather: (gather.source_x, gather.name))


def _read_records(files: Sequence[FilePath], notes: list[str], skipped: list[str]) -> list[Record]:
    records, seen, traces, samples = [], set(), 0, 0
    for path in [os.fspath(file) for file in files]:
        if not os.path.isfile(path):
            problem = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {problem}. Name the records, as in records/*.sg2.")
        if (real := os.path.realpath(path)) in seen:
            continue
        seen.add(real)
        try:
            records.append(_read_record(path, notes))
        except (UnreadableError, OSError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            skipped.append(f"{path} was skipped: {reason}. Copy it again, or leave it out.")
            continue
        traces, samples = traces + len(records[-1].samples), samples + records[-1].samples.size
        if traces > MAX_TRACES or samples > MAX_SAMPLES:
            raise InputError(
                f"With {path}, the records hold {traces:,} traces and {samples:,} samples. The "
                f"limits are {MAX_TRACES:,} and {MAX_SAMPLES:,}: pick the line in parts."
            )
    return records


def _read_record(path: str, notes: list[str]) -> Record:
    note_inputs(path)
    if (size := os.path.getsize(path)) > MAX_BYTES:
        raise UnreadableError(f"it holds {size >> 20:,} MiB, and the limit is {MAX_BYTES >> 20:,}")
    with open(path, "rb") as file:
        head = file.read(HEADER_BYTES)
    record = read_seg2(path, notes) if head[:2] in BYTE_ORDERS else read_segy(path, head)
    if not (0 < record.interval < _LONGEST and np.all(np.abs(record.start) < _LONGEST)):
        raise UnreadableError("its sampling interval or its delay is impossible")
    if record.samples.shape[1] < _FEWEST_SAMPLES:
        raise UnreadableError(f"its traces have under {_FEWEST_SAMPLES} samples")
    return record


def _shots(record: Record, skipped: list[str]) -> Iterator[tuple[str, Record]]:
    """Yield the name and the traces of each shot in a file that has positions."""
    cure = "Give its positions with --geometry."
    placed = np.isfinite(np.c_[record.sources, record.receivers]).all(axis=1)
    if not placed.any():
        skipped.append(f"{record.file} has no positions along a line in its headers. {cure}")
        return
    if (lost := record.channel[~placed & record.seismic]).size:
        channels = ", ".join(map(str, lost[:10]))
        skipped.append(f"{record.file} has no positions for channels {channels}. {cure}")
    record = record[placed & record.seismic]
    keys = np.c_[record.shot, record.sources[:, :2]]
    shot = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    counts = Counter(shot.tolist())
    if not counts:
        skipped.append(f"{record.file} marks all its traces as dead or auxiliary. Leave it out.")
    for number in counts:
        own = record[shot == number]
        name = record.file
        if len(counts) > 1:
            name += f" (channels {own.channel.min()} to {own.channel.max()})"
        if len(np.unique(own.receivers[:, :2], axis=0)) < 3:
            skipped.append(f"{name} has under three receiver positions for its shot. {cure}")
        elif _is_far_from_the_ground(own):
            skipped.append(
                f"{name} has its source at an elevation of {own.sources[0, 2]:g}, far from that of "
                "its receivers. Give the positions and both elevations with --geometry."
            )
        else:
            yield name, own


def _is_far_from_the_ground(shot: Record) -> bool:
    """Tell whether the shot is too high or too deep, as when only one end has its heights."""
    across = np.linalg.norm(shot.receivers[:, :2] - shot.sources[:, :2], axis=1)
    below = np.abs(shot.receivers[:, 2] - shot.sources[:, 2])
    return bool(below[across.argmin()] > across.min() + across.max() / 3)


def _fit_line(shots: Sequence[Record]) -> tuple[Float[np.ndarray, "2"], Float[np.ndarray, "2"]]:
    """Return the origin and the direction of the line. It is the x axis, unless y varies."""
    ends = [np.r_[shot.sources[:1, :2], shot.receivers[:, :2]] for shot in shots]
    points = np.unique(np.concatenate(ends), axis=0)
    if not np.ptp(points[:, 1]):
        return np.zeros(2), np.array([1.0, 0.0])
    centre = points.mean(axis=0)
    along, across = np.linalg.svd(points - centre, full_matrices=False)[2]
    along = along * np.sign(along[np.abs(along).argmax()])
    offline = [np.abs((own - centre) @ across).max() for own in ends]
    if max(offline) > _OFFLINE * np.ptp(points @ along):
        raise InputError(
            f"{shots[int(np.argmax(offline))].file} has a sensor {max(offline):.4g} off the line "
            "that fits the survey. Pick one straight line at a time, or give distances along it "
            "with --geometry."
        )
    return points[(points @ along).argmin()], along
