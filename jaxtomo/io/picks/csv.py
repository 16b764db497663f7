"""Picks as CSV, read as spreadsheets and people save it."""

import csv
import io
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.units import METRES
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.formulas import guarded, unguarded
from jaxtomo.io.tables.headed import read_text_table
from jaxtomo.io.tables.headings import Header, parse_heading
from jaxtomo.io.tables.no_data import position_cells
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.time_unit import doubt_seconds

Columns = Mapping[str, np.ndarray]
COLUMNS = "source_x, [source_y], source_z, receiver_x, [receiver_y], receiver_z, time"
UNIT_COLUMN = "length_unit"

_ENDS = ("source", "receiver")
_VERTICAL = ("z", "depth", "elevation")
_OUTPUTS = ("predicted", "status", "is_ray", "is_exact")


def parse_csv(path: str, lines: Sequence[str], header: Header, *, flat: bool = False) -> PickTable:
    """Parse the picks below `header`. If `flat` is true, an end with no z is put at z = 0."""
    notes: list[str] = []
    table = read_text_table(path, lines, header, notes)
    stated = _unit_column(table)
    bare = [end for end in _ENDS if not any(f"{end}_{axis}" in table for axis in _VERTICAL)]
    has_y = "source_y" in table or "receiver_y" in table  # y may be the height
    is_level = len(bare) == len(_ENDS) and not has_y
    for end in bare if flat or is_level else ():
        table.add(f"{end}_depth", ["0"] * len(table.lines))
    keys = _position_keys(table)
    if table.convert_decimal_commas([*keys, "time", "error"], certain=header.separator == ";"):
        notes.append("Commas in numbers were read as decimal points.")
    positions, unit = table.lengths(keys, notes)
    if is_level and not flat:
        _refuse_hidden_heights(table, positions[:, ::2])
    for column, key in enumerate(keys):
        if key.endswith("elevation"):
            positions[:, column] = 0.0 - positions[:, column]
            notes.append(f"{table.headings[key].text!r} is elevation, and was converted to depth.")
    if any(key.endswith("_z") for key in keys):
        notes.append("z was read as depth, positive down.")

    extra = extra_columns(table, _OUTPUTS, notes)
    if "phase" in table:
        table.cells["phase"] = unguarded(table.text("phase"))
    sources, receivers = np.hsplit(positions, 2)
    return PickTable(table, sources, receivers, unit or stated, extra, notes, flat=is_level)


def _refuse_hidden_heights(table: TextTable, x: Float[np.ndarray, "pick 2"]) -> None:
    """Raise if a column of unknown meaning has a number for each sensor, and does not count them.

    Remarks, offsets and the numbers of shots or channels cannot be heights.
    """
    for key, heading in table.headings.items():
        if heading.role or key.lower() in _OUTPUTS:
            continue
        values = table.any_numbers(key)
        is_offset = np.allclose(np.abs(values), np.ptp(x, axis=1))
        if is_offset or (known := np.isfinite(values)).mean() <= 0.5:
            continue
        levels = np.unique(values[known])
        for end, own in zip(_ENDS, x[known].T, strict=True):
            sensors = len(np.unique(own))
            counts = len(levels) == sensors and not np.any(levels % 1)
            per_sensor = len(distinct(np.c_[own, values[known]])[0]) == sensors
            if per_sensor and len(levels) > 1 and not counts:
                raise table.error(
                    f"no column is named as a height, but {key!r} has a number for each {end}. If "
                    f"those are heights, name it {end}_elevation. If the ground is level, remove "
                    "it, or add source_z and receiver_z of 0."
                )


def _unit_column(table: TextTable) -> str:
    """Take out the column that names the unit of length in the files that jaxtomo writes."""
    if UNIT_COLUMN not in table:
        return ""
    units = np.array(table.text(UNIT_COLUMN))
    wrong = (units != units[0]) | (units[0] not in METRES)
    table.refuse(UNIT_COLUMN, wrong, f"but all rows need the same one of {', '.join(METRES)}.")
    del table.headings[UNIT_COLUMN]
    return str(units[0])


def extra_columns(
    table: TextTable, outputs: Sequence[str], notes: list[str]
) -> dict[str, list[str]]:
    """Return the columns of unknown meaning, except the `outputs` of an earlier result."""
    unknown = [key for key, heading in table.headings.items() if not heading.role]
    if dropped := [key for key in unknown if key.lower() in outputs]:
        notes.append(f"Columns of an earlier result were dropped: {', '.join(dropped)}.")
    kept = [key for key in unknown if key not in dropped]
    extra = {unguarded([key])[0]: unguarded(table.text(key)) for key in kept}
    if extra:
        notes.append(f"Columns carried along but not used: {', '.join(extra)}.")
    return extra


def format_csv(path: str, picks: Picks, columns: Columns) -> str:
    """Return the text of a CSV file of `picks`, with `columns` at the right."""
    axes = "xz" if picks.sources.shape[1] == 2 else "xyz"
    table = {
        f"{end}_{axis}": position_cells(values)
        for end, positions in zip(_ENDS, (picks.sources, picks.receivers), strict=True)
        for axis, values in zip(axes, positions.T, strict=True)
    }
    # A stated unit is believed, so even times that look like milliseconds read back.
    table["time (s)" if doubt_seconds(picks) else "time"] = picks.time
    table |= {"error": picks.error, "phase": picks.phase}
    if not picks.valid.all():
        table["valid"] = picks.valid
    if picks.length_unit:
        table[UNIT_COLUMN] = np.full(len(picks), picks.length_unit)
    for name in picks.extra:
        if (heading := parse_heading(name)).role or heading.is_coordinate:
            raise InputError(f"{path}: the extra column {name!r} would not read back. Rename it.")
    return format_table(path, table, picks.extra, columns)


def format_table(path: str, table: Columns, extra: Columns, columns: Columns) -> str:
    """Return the CSV text of the picks' own `table`, their `extra` columns, and new `columns`."""
    for name, values in columns.items():
        if name in table or np.shape(values) != np.shape(next(iter(table.values()))):
            raise InputError(f"{path}: column {name!r} needs a new name and one value a pick.")
    table = {**table, **{name: extra[name] for name in extra if name not in columns}, **columns}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(guarded(list(table)))
    writer.writerows(zip(*map(_cells, table.values()), strict=True))
    return text.getvalue()


def _position_keys(table: TextTable) -> list[str]:
    """Return the columns of the source's position, then those of the receiver's."""
    for heading in table.headings.values():
        if heading.is_coordinate and "_" not in heading.role:
            raise table.error(
                f"column {heading.text!r} looks like a coordinate, but not a known one. Remove it, "
                f"or rename it: the columns are {COLUMNS}, with depth or elevation for z."
            )
    horizontal = "xy" if "source_y" in table or "receiver_y" in table else "x"
    keys = []
    for end in _ENDS:
        vertical = [key for a in _VERTICAL if (key := f"{end}_{a}") in table]
        if len(vertical) > 1:
            names = " and ".join(repr(table.headings[key].text) for key in vertical)
            raise table.error(f"{names} both give the {end}'s height. Combine them into one.")
        keys += [f"{end}_{axis}" for axis in horizontal] + (vertical or [f"{end}_z"])
    if missing := [key for key in keys if key not in table]:
        raise table.error(
            f"there is no column for {', '.join(missing)}. The columns are {COLUMNS}. "
            "z is depth, 0 on flat ground; for heights write source_elevation and "
            "receiver_elevation, or give --topography."
        )
    return keys


def _cells(values: np.ndarray) -> list[str]:
    values = np.asarray(values)
    if values.dtype.kind == "f":
        cells = list(map(repr, values.tolist()))
        for row in np.flatnonzero(~np.isfinite(values)):
            cells[row] = ""
        return cells
    if values.dtype.kind == "b":
        values = values.astype(int)
    return guarded(list(map(str, values.tolist())))
