"""The traces of one file, whatever its format, and the limits on their size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

MAX_TRACES = 100_000
"""The most traces in one file, and in all the files of a line together."""

MAX_SAMPLES = 250_000_000
"""The most samples in one file, and in all the files of a line together. They take 1 GB."""


class UnreadableError(Exception):
    """A file is not a whole record. The message is a clause that follows the file's name."""


@dataclass(frozen=True, eq=False)
class Record:
    """Traces with one sampling interval.

    Attributes:
        file: The path of the file, as it was given.
        samples: The amplitudes, in any unit.
        interval: The sampling interval, in seconds.
        start: The time of each trace's first sample after the trigger, in seconds.
        channel: The place of each trace in its file, from 1.
        shot: A number that the traces of one shot share within the file.
        sources: `(x, y, elevation)` of each trace's source; NaN where it is unknown.
        receivers: The same for each trace's receiver.
        seismic: False for a trace that its header marks as dead or auxiliary.
    """

    file: str
    samples: Float[np.ndarray, "trace sample"]
    interval: float
    start: Float[np.ndarray, " trace"]
    channel: Int[np.ndarray, " trace"]
    shot: Int[np.ndarray, " trace"]
    sources: Float[np.ndarray, "trace 3"]
    receivers: Float[np.ndarray, "trace 3"]
    seismic: Bool[np.ndarray, " trace"]

    def __getitem__(self, rows: np.ndarray) -> "Record":
        names = "samples", "start", "channel", "shot", "sources", "receivers", "seismic"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def check_size(lengths: Sequence[int]) -> None:
    """Refuse a file whose traces have these numbers of samples, if it is empty or too large."""
    if not len(lengths) or not max(lengths):
        raise UnreadableError("it holds no samples")
    if len(lengths) > MAX_TRACES or len(lengths) * max(lengths) > MAX_SAMPLES:
        raise UnreadableError(
            f"it holds {len(lengths):,} traces of {max(lengths):,} samples, and the limits are "
            f"{MAX_TRACES:,} traces and {MAX_SAMPLES:,} samples in all"
        )
