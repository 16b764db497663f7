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
) -> Any:
    """Read picks as CSV, or as pyGIMLi, RAYINVR, tomo2d, Pickwin, ReflexW or PyRefra saves them.

    The content tells the format, and the file may be gzipped. A CSV of CRS attributes gives
    `nip.Attributes`, and any other file `Picks`.

    Every row is kept, in order. Times become seconds and elevations become depths; lengths keep
    their unit. `Picks.notes` lists what was assumed. A tx.in takes its phases and depths from the
    r.in and v.in beside it, and PyRefra's picks their positions from the .geo files.

    Args:
        time_unit: "s", "ms", "us" or "ns". By default it is the unit in the column's heading, or
            else the format's usual one, in which case unbelievable velocities are refused.
        error, relative_error: If either is given, each pick's error is `error` seconds plus the
            fraction `relative_error` of its time, in place of the file's.
        topography: A file of `x elevation`, or of `x y elevation` in 3-D. Sensors that have no
            heights are put on this ground.

    Raises:
        InputError: With the file, the line and the cure.
    """
    file = PickFile.open(path, Overrides(time_unit, error, relative_error), topography)
    return parse_picks(file, Settings())


def parse_picks(file: PickFile, settings: Settings) -> Any:
    """Parse `file` as the first kind of picks that recognises it."""
    return next(picks for kind in pick_kinds() if (picks := kind.read(file, settings)) is not None)


def write_picks(
    path: str | os.PathLike[str],
    picks: Any,
    columns: Mapping[str, np.ndarray] | None = None,
) -> list[str]:
    """Write `.csv`, `.sgt` or, for `.in`, a RAYINVR tx.in; gzipped if `.gz` follows.

    `read_picks` gives `picks` back from the first two. A tx.in is in km, and has no depths.

    Args:
        columns: Further CSV columns, one value a pick. Numbers that are not finite are left empty.

    Returns:
        Notes for the user on what the format could not hold.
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
