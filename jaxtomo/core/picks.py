"""Picked arrival times and their geometry."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status


class Picks:
    """Arrival times, one row for each source, receiver and phase.

    Args:
        sources, receivers: `(x, z)` or `(x, y, z)` of each pick, in any one unit of length.
            z is depth, positive down. A single point stands for all rows.
        time: Seconds; NaN, or left out, where only the geometry is known.
        error: One standard deviation, in seconds. Where it is left out, zero or NaN, it is 2 % of
            the median time plus 1 % of the pick's own.
        phase: `"first"` (the default) or a code such as `"2.1"`.
        valid: False for a pick that its author rejected.
        extra: Further columns of text, which are carried to the CSV outputs.
        notes: What the reader assumed or converted, for the user to check.
        topography: For 2-D picks, points `(x, z)` of the ground besides those of the sensors.
    """

    sources: Float[np.ndarray, "pick axis"]
    receivers: Float[np.ndarray, "pick axis"]
    time: Float[np.ndarray, " pick"]
    error: Float[np.ndarray, " pick"]
    phase: Shaped[np.ndarray, " pick"]
    valid: Bool[np.ndarray, " pick"]
    extra: dict[str, Shaped[np.ndarray, " pick"]]
    notes: tuple[str, ...]
    topography: Float[np.ndarray, "point 2"] | None

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        time: ArrayLike | None = None,
        error: ArrayLike | None = None,
        *,
        phase: ArrayLike = "first",
        valid: ArrayLike = True,
        extra: Mapping[str, ArrayLike] | None = None,
        notes: Sequence[str] = (),
        topography: ArrayLike | None = None,
    ) -> None:
        self.sources, self.receivers = _positions(sources, receivers)
        count = len(self.sources)
        self.time = pick_column("time", np.nan if time is None else time, float, count)
        stated = pick_column("error", np.nan if error is None else error, float, count)
        if np.any(stated < 0) or np.any(np.isinf(stated)):
            raise InputError("Pick errors must be finite and not negative.")
        timed = np.isfinite(self.time) & (self.time > 0)
        typical = np.median(self.time[timed]) if timed.any() else np.nan
        default = 0.02 * typical + 0.01 * np.where(timed, self.time, 0)
        self.error = pick_column("error", np.where(stated > 0, stated, default), float, count)
        self.phase = pick_column("phase", phase, str, count)
        self.valid = pick_column("valid", valid, bool, count)
        self.extra = {name: pick_column(name, v, str, count) for name, v in (extra or {}).items()}
        self.notes = tuple(notes)
        self.topography = None if topography is None else _ground(topography)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Picks":
        """The picks chosen by a slice, a mask or indices."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        return Picks(
            self.sources[rows],
            self.receivers[rows],
            self.time[rows],
            self.error[rows],
            phase=self.phase[rows],
            valid=self.valid[rows],
            extra={name: column[rows] for name, column in self.extra.items()},
            notes=self.notes,
            topography=self.topography,
        )

    def changed(self, **columns: Any) -> "Picks":
        """A copy with other values for some arguments of the constructor: `changed(time=t)`."""
        return Picks(**{**vars(self), **columns})

    def __repr__(self) -> str:
        return f"<Picks: {len(self)} rows in {self.sources.shape[1]}-D>"

    @property
    def distance(self) -> Float[np.ndarray, " pick"]:
        """Length of the straight line from each source to its receiver."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def errors_assumed(self) -> bool:
        """Whether every error is the default one."""
        return np.array_equal(self.error, self.changed(error=None).error)

    @property
    def status(self) -> Int[np.ndarray, " pick"]:
        """`Status.OK` for a pick that an inversion uses, or the reason to set it aside."""
        distance = self.distance
        timed = np.isfinite(self.time) & (self.time > 0)
        return np.select(
            [~self.valid, distance <= 1e-9 * distance.max(), ~timed],
            [Status.REJECTED, Status.ZERO_OFFSET, Status.NO_TIME],
            Status.OK,
        )


def _positions(sources: ArrayLike, receivers: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    ends = [np.atleast_2d(np.asarray(end, dtype=float)) for end in (sources, receivers)]
    shapes = f"{ends[0].shape} and {ends[1].shape}"
    if any(end.ndim != 2 or end.shape[1] not in (2, 3) for end in ends):
        raise InputError(f"Sources and receivers need rows of (x, z) or (x, y, z), not {shapes}.")
    try:
        first, second = (np.array(end) for end in np.broadcast_arrays(*ends))
    except ValueError:
        raise InputError(f"Sources and receivers need one row a pick, not {shapes}.") from None
    if len(first) == 0:
        raise InputError("There are no picks.")
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise InputError("Source and receiver positions must be finite.")
    first.flags.writeable = second.flags.writeable = False
    return first, second


def _ground(points: ArrayLike) -> np.ndarray:
    array = np.array(points, dtype=float)
    if array.ndim != 2 or array.shape[1] != 2 or not array.size or not np.isfinite(array).all():
        raise InputError(f"The topography needs finite rows of (x, z), not shape {array.shape}.")
    ground = distinct(array)[0]
    ground.flags.writeable = False
    return ground


def pick_column(name: str, values: ArrayLike, dtype: type, count: int) -> np.ndarray:
    array = np.array(values, dtype=dtype)
    if array.shape not in ((), (count,)):
        raise InputError(f"There are {count} picks, but `{name}` has shape {array.shape}.")
    column = np.array(np.broadcast_to(array, (count,)))
    column.flags.writeable = False
    return column


def distinct(
    points: Float[np.ndarray, "pick axis"],
) -> tuple[Float[np.ndarray, "sensor axis"], Int[np.ndarray, " pick"]]:
    """The different points, sorted by x and then by the other axes, and which of them each is."""
    order = np.lexsort(points.T[::-1])
    new = np.r_[True, (np.diff(points[order], axis=0) != 0).any(axis=1)]
    index = np.empty(len(points), int)
    index[order] = np.cumsum(new) - 1
    return points[order[new]], index


def canonical_rows(picks: Picks) -> Int[np.ndarray, " used"]:
    """The rows that an inversion uses, sorted so that their order in a file cannot matter.

    Raises:
        InputError: If there are none.
    """
    rows = np.flatnonzero(picks.status == Status.OK)
    if not len(rows):
        raise InputError(
            f"None of the {len(picks)} picks has a positive time at a distance from its source."
        )
    keys = picks.error, picks.time, picks.phase, *picks.receivers.T[::-1], *picks.sources.T[::-1]
    return rows[np.lexsort([key[rows] for key in keys])]
