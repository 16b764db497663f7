"""Picks as CSV, read as spreadsheets and people save it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.units import METRES
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.formulas import NUMBER, guarded, unguarded
from jaxtomo.io.tables.headings import Header, Heading, parse_heading, parse_unit
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.tidy import tidy_table
from jaxtomo.io.tables.time_unit import doubt_seconds

Columns = Mapping[str, np.ndarray]
COLUMNS = "source_x, [source_y], source_z, receiver_x, [receiver_y], receiver_z, time"
UNIT_COLUMN = "length_unit"

_ENDS = ("source", "receiver")
_VERTICAL = ("z", "depth", "elevation")
_OUTPUTS = ("predicted", "status", "is_ray")
_TITLE_LINES = 200
_COMMENT = re.compile(r"#($|[-+.\d\s])")


def find_header(
    lines: Sequence[str],
    parse: Callable[[str], Heading] = parse_heading,
    is_decisive: Callable[[str], bool] = lambda role: "_" in role,
    fewest: int = 2,
) -> Header | None:
    """Find the line near the top that names the most known columns.

    The line must name at least `fewest` roles, and `is_decisive` must hold for one of them.
    """
    best, most = None, fewest
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        if best and most >= 4 and len(NUMBER.findall(line)) >= 4:  # the picks have begun
            break
        for separator in " |\t;,":
            cells = next(_split([line[:10_000].lstrip("#")], separator), [])
            headings = [parse(cell) for cell in cells]
            roles = {heading.role for heading in headings if heading.role}
            # A title may list the columns too, so the later line wins a tie. That also
            # prefers any separator to spaces, which would cut `t (ms)` from its unit.
            if any(map(is_decisive, roles)) and len(roles) >= most:
                best, most = Header(number, separator, headings), len(roles)
    return best


def parse_csv(path: str, lines: Sequence[str], header: Header, *, flat: bool = False) -> PickTable:
    """Parse the picks below `header`. If `flat` is true, an end with no z is put at z = 0."""
    notes: list[str] = []
    table = read_text_table(path, lines, header, notes)
    stated = _unit_column(table)
    bare = [end for end in _ENDS if not any(f"{end}_{axis}" in table for axis in _VERTICAL)]
    # A column of unknown meaning may hold the heights, and so may y.
    known = all(heading.role and "_y" not in heading.role for heading in table.headings.values())
    is_level = len(bare) == len(_ENDS) and known
    for end in bare if flat or is_level else ():
        table.add(f"{end}_depth", ["0"] * len(table.lines))
    keys = _position_keys(table)
    if table.convert_decimal_commas([*keys, "time", "error"], certain=header.separator == ";"):
        notes.append("Commas in numbers were read as decimal points.")
    positions, unit = table.lengths(keys, notes)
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
        f"{end}_{axis}": values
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


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    ended = (line + "\n" for line in lines)  # a quoted cell keeps its line breaks
    return csv.reader(ended, delimiter=separator, skipinitialspace=True)


def _records(path: str, lines: Sequence[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row below the header that is not empty, after the line on which it starts."""
    line = header.line + 1
    # The added empty line is a row of its own, unless an open quotation swallows it.
    with suppress(csv.Error):
        for row in _split([*lines[header.line :], ""], header.separator):
            text = "".join(row)
            following = line + 1 + text.count("\n")
            if following > len(lines) + 2:
                break
            if text.strip():
                yield line, row
            line = following
    if line <= len(lines):
        raise InputError(f"{path}, line {line}: a quotation does not end. Close or remove it.")


def read_text_table(path: str, lines: Sequence[str], header: Header, notes: list[str]) -> TextTable:
    """Read the cells below `header`."""
    if any(line.strip(" \t,;") for line in lines[: header.line - 1]):
        notes.append(f"The text above the headings in line {header.line} was skipped.")
    return tidy_table(path, lines, header) or _read_by_row(path, lines, header, notes)


def _read_by_row(path: str, lines: Sequence[str], header: Header, notes: list[str]) -> TextTable:
    """Read a table that may have comments, a row of units, repeated headings or short rows."""
    headings = header.headings
    names, width = [heading.text for heading in headings], len(headings)
    needed = max(index for index, heading in enumerate(headings) if heading.role) + 1
    numbers, rows, comments = [], [], 0
    for line, row in _records(path, lines, header):
        first = row[0].strip()
        # A full row may also start with a label, "#12", or a spreadsheet's error, "#REF!".
        if first[:1] == "#" and (len(row) != width or (headings[0].role and _COMMENT.match(first))):
            comments += 1
            continue
        if first == names[0] and [cell.strip() for cell in row] == names:  # joined files
            continue
        if not rows and len(row) == width and (with_units := _add_units(headings, row)):
            headings = with_units
            continue
        if len(row) != width:
            if len(row) < needed or "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells, but line {header.line} has {width} "
                    "headings. Complete or remove the row; decimal commas need ; between cells."
                )
            row = row + [""] * (width - len(row))
        numbers.append(line)
        rows.append(tuple(row))  # the garbage collector stops tracking tuples, unlike lists
    if not rows:
        raise InputError(f"{path}, line {header.line}: there are no picks below the headings.")
    if comments:
        notes.append(f"Lines that start with # were skipped: {comments:,}.")
    named = [h if h.text else Heading(f"column {i}") for i, h in enumerate(headings, 1)]
    table = TextTable(path, header.line, named, numbers, rows)
    for heading, name in zip(named, names, strict=True):
        if not name and not any(table.text(heading.text)):
            del table.headings[heading.text]
    return table


def _add_units(headings: list[Heading], row: list[str]) -> list[Heading] | None:
    """Return the headings with the units in `row`; None if it is not a row of units."""
    units = [parse_unit(cell) for cell in row]
    if any(map(NUMBER.search, row)):
        return None
    return [h._replace(unit=h.unit or unit) for h, unit in zip(headings, units, strict=True)]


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
