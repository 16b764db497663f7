"""Files of bare numbers, whose columns are known by their place."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import Table

NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?"
"""A pattern loose enough to tell a format by. `Table` judges the number itself."""

Rows = list[tuple[int, tuple[str, ...]]]
"""The line, from 1, and the fields of each row."""


def fields_of(line: str) -> tuple[str, ...]:
    """What white space separates, up to a comment."""
    return tuple(line.partition("#")[0].split())


def numbered_fields(lines: Sequence[str]) -> Rows:
    """The rows that are not empty."""
    return [(number, row) for number, row in enumerate(map(fields_of, lines), 1) if row]


def first_lines(lines: Sequence[str], count: int) -> str:
    """The first rows, with single spaces between their fields."""
    rows = islice(filter(None, (fields_of(line[:1000]) for line in lines)), count)
    return "".join(" ".join(row) + "\n" for row in rows)


def plain_table(path: str, names: Sequence[str], rows: Rows) -> Table:
    """Rows of one number for each of `names`, with decimal points or decimal commas."""
    if not rows:
        raise InputError(f"{path} is empty. Give rows of `{' '.join(names)}`.")
    for line, fields in rows:
        if len(fields) != len(names):
            raise InputError(
                f"{path}, line {line}: {len(fields)} fields where {len(names)} are expected "
                f"({' '.join(names)}). Correct the row."
            )
    lines, cells = [line for line, _ in rows], [fields for _, fields in rows]
    table = Table(path, lines[0], [Heading(name, name) for name in names], lines, cells)
    table.convert_decimal_commas(names)
    return table


def without_constant_axis(
    ends: Float[np.ndarray, "2 pick 3"], notes: list[str]
) -> Float[np.ndarray, "2 pick axis"]:
    """Sources and receivers as a profile, if they all have one y or one x."""
    for axis in (1, 0):
        if np.ptp(ends[..., axis]) == 0:
            notes.append(f"{'xy'[axis]} is constant, so the picks were read as a 2-D profile.")
            return np.delete(ends, axis, axis=-1)
    return ends


def correlation(time: Float[np.ndarray, " pick"], distance: Float[np.ndarray, " pick"]) -> float:
    """Near 1 for first arrivals, if the columns were understood; 0 if either is constant."""
    scale = time.std() * distance.std()
    return float(np.mean((time - time.mean()) * distance) / scale) if scale > 1e-100 else 0.0
