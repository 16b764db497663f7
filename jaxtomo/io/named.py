"""CSV files of named columns other than picks, read as forgivingly as picks are."""

import logging
import os
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import FilePath, read_text
from jaxtomo.io.tables.headed import find_header, read_text_table
from jaxtomo.io.tables.headings import Roles, roles_of
from jaxtomo.io.tables.no_data import is_marker
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.units import LENGTH, VELOCITY

LOGGED = roles_of(
    velocity="v vp vel pvelocity velocityp pwavevelocity seismicvelocity sonicvelocity "
    "intervalvelocity"
)
"""The names of the column of a velocity log."""

_VERTICAL = "z", "depth", "elevation"
_TEXT = ("horizon", "well", "source_well", "receiver_well", "phase", "valid")

_log = logging.getLogger("jaxtomo")


def read_named(path: FilePath, roles: Roles, layout: str) -> TextTable:
    """Read the table below the line that names the most known columns.

    Args:
        path: The CSV file.
        roles: The columns that are known.
        layout: A description of the columns that are wanted, for messages.
    """
    name, lines = os.fspath(path), read_text(path).split("\n")
    header = find_header(lines, roles, bool)
    if header is None:
        raise InputError(f"{name}, line 1: there are no known headings. The columns are {layout}.")
    table = read_text_table(name, lines, header, [])
    numeric = [key for key, heading in table.headings.items() if heading.role and key not in _TEXT]
    table.convert_decimal_commas(numeric, certain=header.separator == ";")
    return table


def require(table: TextTable, keys: Sequence[str], layout: str) -> None:
    """Raise an `InputError` if the table lacks any of these columns."""
    if missing := [key for key in keys if key not in table]:
        unknown = [repr(heading.text) for heading in table.headings.values() if not heading.role]
        others = f" Headings that are not known: {', '.join(unknown)}." * bool(unknown)
        raise table.error(
            f"there is no column for {', '.join(missing)}. The columns are {layout}.{others}"
        )


def warn_of_ignored(table: TextTable, used: Collection[str]) -> None:
    """Name the columns that are not among those `used`."""
    for sentence in table.ignored(used):
        _log.warning(sentence)


def groups(table: TextTable, key: str) -> dict[str, Int[np.ndarray, " row"]]:
    """Return the rows of each name in a column, in the order of the file."""
    names = np.array(table.text(key))
    table.refuse(key, names == "", "but every row needs a name there.")
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}


def vertical_key(table: TextTable, layout: str) -> str:
    """Return which one of z, depth and elevation the table has."""
    found = [key for key in _VERTICAL if key in table]
    if len(found) != 1:
        raise table.error(f"give one column of z, depth or elevation. The columns are {layout}.")
    return found[0]


def position_keys(table: TextTable, layout: str) -> list[str]:
    """Return the columns x, y if the table has it, and the vertical one."""
    require(table, ["x"], layout)
    return [*(key for key in "xy" if key in table), vertical_key(table, layout)]


def positions(
    table: TextTable, keys: Sequence[str], of_picks: str | None
) -> tuple[Float[np.ndarray, "row key"], str]:
    """Read columns as `TextTable.lengths` does, with any elevation as depth."""
    points, unit = table.lengths(keys, [], of_picks)
    return points * [-1 if key == "elevation" else 1 for key in keys] + 0.0, unit


def velocities(table: TextTable, placed_by: Sequence[str], unit: str) -> Float[np.ndarray, " row"]:
    """Read a log in `unit` a second, with NaN in its gaps.

    A column with no unit takes that of the columns that it is `placed_by`, if all state the same.
    """
    own = {table.headings[key].unit for key in placed_by}
    if len(own) == 1 and all(own):
        table.assume("velocity", f"{own.pop()}/s")
    # Velocities in km/s are common beside metres, so a stated unit casts no doubt on positions.
    others = () if table.headings["velocity"].unit else placed_by
    unit = table.common_unit({"velocity": VELOCITY, **dict.fromkeys(others, LENGTH)}, unit)
    written = table.numbers("velocity", optional=True)
    velocity = table.converted("velocity", VELOCITY, unit, optional=True)
    return np.where(is_marker(written) & (written < 0), np.nan, velocity)
