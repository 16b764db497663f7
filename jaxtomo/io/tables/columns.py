"""Files of bare numbers, whose columns are known by their place."""

from collections.abc import Sequence
from itertools import islice

from jaxtomo.core.errors import InputError
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import TextTable

NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?"
"""A pattern that is loose but enough to recognise a format. `TextTable` checks each number."""

Rows = list[tuple[int, tuple[str, ...]]]
"""The line, from 1, and the fields of each row."""


def fields_of(line: str) -> tuple[str, ...]:
    """Split a line at white space, up to any comment."""
    return tuple(line.partition("#")[0].split())


def numbered_fields(lines: Sequence[str]) -> Rows:
    """Return the line number and the fields of each row that is not empty."""
    return [(number, row) for number, row in enumerate(map(fields_of, lines), 1) if row]


def first_lines(lines: Sequence[str], count: int) -> str:
    """Return the first rows as text, with single spaces between their fields."""
    rows = islice(filter(None, (fields_of(line[:1000]) for line in lines)), count)
    return "".join(" ".join(row) + "\n" for row in rows)


def plain_table(
    path: str, names: Sequence[str], rows: Rows, *, decimal_commas: bool = False
) -> TextTable:
    """Build a table from rows of one number for each of `names`, with decimal points or commas.

    `decimal_commas` says that the layout of the file implies those, so that `1,250` is 1.25.
    """
    if not rows:
        raise InputError(f"{path} is empty. Give rows of `{' '.join(names)}`.")
    for line, fields in rows:
        if len(fields) != len(names):
            raise InputError(
                f"{path}, line {line}: {len(fields)} fields where {len(names)} are expected "
                f"({' '.join(names)}). Correct the row."
            )
    lines, cells = [line for line, _ in rows], [fields for _, fields in rows]
    table = TextTable(path, lines[0], [Heading(name, name) for name in names], lines, cells)
    table.convert_decimal_commas(names, certain=decimal_commas)
    return table
