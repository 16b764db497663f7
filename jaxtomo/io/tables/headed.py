"""Finding the row of headings in a text, and reading the cells below it."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from jaxtomo.core.errors import InputError
from jaxtomo.io.tables.formulas import NUMBER
from jaxtomo.io.tables.headings import PICKS, Header, Heading, Roles, parse_heading
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.tidy import tidy_table
from jaxtomo.io.tables.units import is_unit

TITLE_LINES = 200
"""The most lines that may stand above the headings or the first row."""
_COMMENT = re.compile(r"#($|[-+.\d\s])")


def find_header(
    lines: Sequence[str],
    roles: Roles = PICKS,
    is_decisive: Callable[[str], bool] = lambda role: "_" in role,
    fewest: int = 2,
) -> Header | None:
    """Find the line near the top that names the most known columns.

    The line must name at least `fewest` roles, and `is_decisive` must hold for one of them.
    """
    best, most = None, fewest
    for number, line in enumerate(lines[:TITLE_LINES], 1):
        if best and _is_row_of(best, line):  # Joined files repeat their headings further down.
            break
        for separator in " |\t;,":
            cells = next(_split([line[:10_000].lstrip("#")], separator), [])
            cells = _with_units_joined(cells, roles) if separator == " " else cells
            headings = [parse_heading(cell, roles) for cell in cells]
            found = {heading.role for heading in headings if heading.role}
            # A title may list the columns too, so the later line wins a tie. That also
            # prefers any separator to spaces, which would cut `Shot X` in two.
            if any(map(is_decisive, found)) and len(found) >= most:
                best, most = Header(number, separator, headings), len(found)
    return best


def _is_row_of(header: Header, line: str) -> bool:
    """Tell whether a line has numbers below two or more of the known headings."""
    cells = next(_split([line[:10_000]], header.separator), [])
    below = (cell for cell, heading in zip(cells, header.headings, strict=False) if heading.role)
    return sum(NUMBER.fullmatch(cell.strip().replace(",", ".")) is not None for cell in below) > 1


def _with_units_joined(words: Sequence[str], roles: Roles) -> list[str]:
    """Join the words that give a unit, as in `t (ms)` or `t ms`, to the name before them."""
    cells: list[str] = []
    for word in words:
        last = parse_heading(cells[-1], roles) if cells else Heading("")
        is_open = re.search(r"[(\[][^)\]]*$", last.text) or (last.text and word[:1] in ("(", "["))
        if is_open or (last.role and not last.unit and is_unit(word) and word.lower() not in roles):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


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
        raise InputError(f"{path}, line {header.line}: there are no rows below the headings.")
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
    if any(NUMBER.match(cell.strip(" #\N{MINUS SIGN}")) for cell in row):
        return None
    return [heading.with_unit(cell) for heading, cell in zip(headings, row, strict=True)]
