"""Picked arrival times and their geometry."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.core.status import Status
from jaxtomo.core.units import check_length_unit

_REFLECTION = re.compile(r"\s*(\d+\.20*|(\d+\.)?f\d+|.*[ps]\d+(d|f\d+)\s+\S.*)\s*", re.I)
"""The phase codes of waves that go down and come back, and so take time even at zero offset."""


@refusing_tracers
class Picks:
    """Arrival times, with one row for each source, receiver and phase.

    Each argument becomes an attribute of the same name, and the arrays are read-only copies. A
    single point or value stands for all rows. Index with a slice, a mask or indices to select
    picks.

    Args:
        sources: `(x, z)` or `(x, y, z)` of each pick's source, in any one unit of length. z is
            depth, positive down.
        receivers: The position of each pick's receiver, in the same form.
        time: Seconds. It is NaN, or left out, where only the geometry is known.
        error: One standard deviation, in seconds. Where it is left out, zero or NaN, it is 2 % of
            the median time plus 1 % of the pick's own.
        phase: `"first"` for a first arrival, `"first_s"` for the first S wave, or a code
            such as `"2.1"`.
        valid: False for a pick that its author rejected.
        extra: Further columns of text by name, which are carried to the CSV outputs.
        notes: What the reader assumed or converted, for the user to check.
        topography: For 2-D picks, points `(x, z)` of the ground besides those of the sensors.
        length_unit: `"m"`, `"km"`, `"cm"`, `"mm"` or `"ft"`, for figures and files. If it is empty,
            they take metres or kilometres, whichever suits the velocities.

    Raises:
        InputError: If the shapes do not match, a position is not finite, or an error is negative or
            infinite.

    Examples:
        >>> picks = jt.Picks((0, 0), [(10, 0), (20, 0), (40, 0)], time=[0.02, 0.035, 0.05])
        >>> picks.distance.tolist()
        [10.0, 20.0, 40.0]
        >>> picks[picks.distance > 15]
        <Picks: 2 rows in 2-D>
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
    length_unit: str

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
        length_unit: str = "",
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
        self.topography = None if topography is None else _topography(topography)
        self.length_unit = check_length_unit(length_unit)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Picks":
        """Return the picks that a slice, a mask or indices select."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        names = "sources", "receivers", "time", "error", "phase", "valid"
        extra = {name: column[rows] for name, column in self.extra.items()}
        return self.changed(**{name: getattr(self, name)[rows] for name in names}, extra=extra)

    def changed(self, **columns: Any) -> "Picks":
        """Return a copy in which some values are replaced.

        Args:
            **columns: New values for arguments of the constructor, as in `changed(time=t)`.

        Returns:
            The new picks. Their errors stay as they were, unless `error` is among `columns`.
        """
        return Picks(**{**vars(self), **columns})

    def __repr__(self) -> str:
        return f"<Picks: {len(self)} rows in {self.sources.shape[1]}-D>"

    @property
    def distance(self) -> Float[np.ndarray, " pick"]:
        """The length of the straight line from each source to its receiver."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def errors_assumed(self) -> bool:
        """Whether every error is the default one."""
        return np.array_equal(self.error, self.changed(error=None).error)

    @property
    def status(self) -> Int[np.ndarray, " pick"]:
        """The `Status` of each pick: `OK` if an inversion uses it, or why it is set aside."""
        distance = self.distance
        timed = np.isfinite(self.time) & (self.time > 0)
        empty = distance <= 1e-9 * distance.max()
        codes, index = np.unique(self.phase[empty], return_inverse=True)
        reflects = [all(map(_REFLECTION.fullmatch, code.split("|"))) for code in codes]
        empty[empty.copy()] = ~np.array(reflects, bool)[index]
        return np.select(
            [~self.valid, empty, ~timed],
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


def _topography(points: ArrayLike) -> np.ndarray:
    array = np.array(points, dtype=float)
    if array.ndim != 2 or array.shape[1] != 2 or not array.size or not np.isfinite(array).all():
        raise InputError(f"The topography needs finite rows of (x, z), not shape {array.shape}.")
    ground = distinct(array)[0]
    ground.flags.writeable = False
    return ground


def pick_column(name: str, values: ArrayLike, dtype: type, count: int) -> np.ndarray:
    """Return `values` as a read-only array with one entry for each of `count` picks."""
    array = np.array(values, dtype=dtype)
    if array.shape not in ((), (count,)):
        raise InputError(f"There are {count} picks, but `{name}` has shape {array.shape}.")
    column = np.array(np.broadcast_to(array, (count,)))
    column.flags.writeable = False
    return column


def distinct(
    points: Float[np.ndarray, "pick axis"],
) -> tuple[Float[np.ndarray, "sensor axis"], Int[np.ndarray, " pick"]]:
    """Return the distinct points, sorted by x and then the other axes, and each row's index."""
    order = np.lexsort(points.T[::-1])
    new = np.r_[True, (np.diff(points[order], axis=0) != 0).any(axis=1)]
    index = np.empty(len(points), int)
    index[order] = np.cumsum(new) - 1
    return points[order[new]], index


def canonical_rows(picks: Picks) -> Int[np.ndarray, " used"]:
    """Return the rows that an inversion uses, sorted so that a file's order cannot matter.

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
