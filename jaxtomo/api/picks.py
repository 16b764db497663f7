"""Reading and writing picks of any kind."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.status import Status, status_names
from jaxtomo.io.files import write_text
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.picks.table import Overrides
from jaxtomo.methods import Settings, kind_of, pick_kinds


def read_picks(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    error: float | None = None,
    relative_error: float | None = None,
    topography: str | os.PathLike[str] | None = None,
    length_unit: str | None = None,
) -> Any:
    """Read picks as CSV, or from pyGIMLi, RAYINVR, tomo2d, Pickwin, ReflexW, ABEM or PyRefra.

    Every row is kept, in order. Times become seconds and elevations become depths; lengths keep
    their unit. `Picks.notes` lists what was assumed. A tx.in takes its phases and depths from the
    r.in and v.in beside it, and PyRefra's picks take their positions from the .geo files.

    Args:
        path: The pick file, which may be gzipped. Its content tells the format.
        time_unit: "s", "ms", "us" or "ns". By default it is the unit in the column's heading, or
            else the format's usual one, in which case implausible velocities are refused.
        error: An error in seconds for every pick. If this or `relative_error` is given, their sum
            replaces the errors in the file.
        relative_error: An error for every pick as a fraction of its time, added to `error`.
        topography: A file of `x elevation`, or of `x y elevation` in 3-D. Sensors that have no
            heights are put on this ground.
        length_unit: "m", "km", "cm", "mm" or "ft", in place of any unit in the headings. The picks
            keep their numbers. The unit labels a result, and a topography is converted to it.

    Returns:
        `nip.Attributes` for a CSV of CRS attributes, and `Picks` for any other file.

    Raises:
        InputError: If the file cannot be used. The message gives the line and what to change.

    Examples:
        >>> with open("line.csv", "w") as file:
        ...     print("source_x,source_z,receiver_x,receiver_z,time", file=file)
        ...     print("0,0,10,0,20", file=file)
        ...     print("0,0,20,0,35", file=file)
        >>> picks = jt.read_picks("line.csv", time_unit="ms", error=0.001)
        >>> picks.time.round(6).tolist(), picks.error.tolist()
        ([0.02, 0.035], [0.001, 0.001])
    """
    file = PickFile.open(path, Overrides(time_unit, error, relative_error, length_unit), topography)
    return parse_picks(file, Settings())


def parse_picks(file: PickFile, settings: Settings) -> Any:
    """Parse `file` as the first kind of picks that recognises it."""
    return next(picks for kind in pick_kinds() if (picks := kind.read(file, settings)) is not None)


def write_picks(
    path: str | os.PathLike[str], picks: Any, columns: Mapping[str, np.ndarray] | None = None
) -> list[str]:
    """Write picks as CSV, as pyGIMLi's .sgt or as a RAYINVR tx.in.

    `read_picks` gives `picks` back from the first two. A tx.in is in km, and has no depths.

    Args:
        path: The file to write. Its suffix, `.csv`, `.sgt` or `.in`, chooses the format. The file
            is gzipped if `.gz` follows.
        picks: `Picks` or `nip.Attributes`.
        columns: Further CSV columns by name, with one value for each pick. Numbers that are not
            finite are left empty.

    Returns:
        Notes for the user on what the format could not hold.

    Raises:
        InputError: If the suffix names no format for these picks.

    Examples:
        >>> picks = jt.Picks((0, 0), [(10, 0), (20, 0)], time=[0.02, 0.035], error=0.001)
        >>> jt.write_picks("line.sgt", picks)
        []
        >>> jt.read_picks("line.sgt").time.tolist()
        [0.02, 0.035]
    """
    text, notes = kind_of(picks).format(os.fspath(path), picks, columns or {})
    write_text(path, text)
    return notes


def write_predictions(
    path: str | os.PathLike[str],
    picks: Any,
    predicted: Float[np.ndarray, " pick"],
    status: Int[np.ndarray, " pick"],
    columns: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write `picks` as CSV with `status`, and with `predicted` where that is `ok`."""
    times = np.where(status == Status.OK, predicted, np.inf)
    added = {"predicted": times, "status": status_names(status), **(columns or {})}
    write_picks(path, picks, added)
