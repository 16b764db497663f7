"""Columns of text from a file, turned into arrays with errors that name the line."""

import re
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.units import METRES
from jaxtomo.io.tables.headings import Heading

LARGEST = 1e15
"""No true time, error or position is larger than this, in any unit."""

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_LONGEST_TEXT = 1000  # NumPy stores every cell of a text column at the longest length


class TextTable:
    """Rows that have a cell for each heading, and the line of the file that each came from."""

    def __init__(
        self,
        path: str,
        heading_line: int,
        headings: Sequence[Heading],
        lines: Sequence[int],
        rows: Sequence[Sequence[str]],
    ) -> None:
        self.path, self.heading_line, self.lines = path, heading_line, lines
        self.headings: dict[str, Heading] = {}
        """The headings by role, or by text for a column of unknown meaning."""
        self.cells: dict[str, list[str]] = {}
        for index, heading in enumerate(headings):
            key = heading.role or heading.text
            if key in self.headings:
                raise self.error(
                    f"columns {self.headings[key].text!r} and {heading.text!r} both give {key}. "
                    "Remove or rename one."
                )
            self.headings[key] = heading
            self.cells[key] = list(map(itemgetter(index), rows))

    def __contains__(self, key: str) -> bool:
        return key in self.headings

    def add(self, role: str, cells: list[str], text: str = "") -> None:
        """Add a column that the file lacks. Messages call it `text`, or else by its role."""
        self.headings[role], self.cells[role] = Heading(text or role, role), cells

    def error(self, message: str, row: int | None = None) -> InputError:
        """Return an error about a row, or about the headings."""
        line = self.heading_line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {message}")

    def refuse(self, key: str, bad: Bool[np.ndarray, " row"], reason: str) -> None:
        """Raise for the first cell of a column that is `bad`, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            cell = self.cells[key][row].strip()[:40]
            raise self.error(f"{self.headings[key].text} is {cell!r}, {reason}", row)

    def convert_decimal_commas(self, keys: Sequence[str], *, certain: bool = False) -> bool:
        """Put points for the commas in these columns, and tell whether there were any.

        `certain` says that the file's layout implies decimal commas, so that `1,250` is 1.25.
        """
        joined = {key: "".join(self.cells[key]) for key in keys if key in self}
        commas = [key for key in joined if "," in joined[key]]
        if "phase" in self and (commas or certain):  # a spreadsheet takes 2.1 for a number
            self.cells["phase"] = [cell.replace(",", ".") for cell in self.cells["phase"]]
        if not commas:
            return False
        cells = (cell.strip() for key in commas for cell in self.cells[key] if "," in cell)
        points = any("." in text for text in joined.values())
        if points or (not certain and all(map(_GROUPED.fullmatch, cells))):
            self.refuse(
                commas[0],
                np.array(["," in cell for cell in self.cells[commas[0]]]),
                "where the comma may mark decimals or thousands. "
                "Write all numbers with a decimal point and no grouping.",
            )
        for key in commas:
            self.cells[key] = [cell.replace(",", ".") for cell in self.cells[key]]
        return True

    def numbers(self, key: str, *, optional: bool = False) -> Float[np.ndarray, " row"]:
        """Read a column of finite numbers. Empty cells of an `optional` one are NaN."""
        values = self._parsed(key)
        bad = np.isinf(values) if optional else ~np.isfinite(values)
        self.refuse(key, bad, "which is not a finite number. Correct it, or remove the row.")
        return values

    def _parsed(self, key: str) -> Float[np.ndarray, " row"]:
        cells = self.cells[key]
        try:
            if "_" in "".join(cells):  # Python would read 1_0 as 10
                raise ValueError
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return np.fromiter(map(_number, cells), float, len(cells))

    def flags(self, key: str) -> Bool[np.ndarray, " row"]:
        """Read a column of 1 and 0, true and false, or yes and no."""
        values = np.array([_number(_FLAGS.get(c.strip().lower(), c)) for c in self.cells[key]])
        self.refuse(key, (values != 0) & (values != 1), "but must be 1 (use) or 0 (rejected).")
        return values == 1

    def text(self, key: str) -> list[str]:
        """Read a column of text, without surrounding space."""
        cells = list(map(str.strip, self.cells[key]))
        long = np.fromiter(map(len, cells), int, len(cells)) > _LONGEST_TEXT
        self.refuse(key, long, f"and runs on for over {_LONGEST_TEXT} characters. Shorten it.")
        return cells

    def lengths(
        self, keys: Sequence[str], notes: list[str]
    ) -> tuple[Float[np.ndarray, "row key"], str]:
        """Read columns of lengths in the first unit that their headings give, and return it too."""
        headings = [self.headings[key] for key in keys]
        for heading in headings:
            if heading.unit and heading.unit not in METRES:
                raise self.error(
                    f"the unit of {heading.text!r} is unknown. Use one of {', '.join(METRES)}."
                )
        units = list(dict.fromkeys(heading.unit for heading in headings if heading.unit))
        values = np.column_stack([self.numbers(key) for key in keys])
        for key, column in zip(keys, values.T, strict=True):
            self.refuse(key, np.abs(column) > LARGEST, "which is no position. Remove the row.")
        if len(units) > 1:
            if bare := [heading.text for heading in headings if not heading.unit]:
                raise self.error(f"lengths are in {' and '.join(units)}. Give {bare[0]!r} a unit.")
            values *= [METRES[heading.unit] / METRES[units[0]] for heading in headings]
            notes.append(f"Lengths in {' and '.join(units[1:])} were converted to {units[0]}.")
        elif units:
            notes.append(f"Lengths are in {units[0]}.")
        return values, units[0] if units else ""


def _number(cell: str) -> float:
    """Parse a cell. Return NaN if it is marked as missing, and infinity if it is no number."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if cell.lower() in _MISSING:
        return np.nan
    try:
        return np.inf if "_" in cell else float(cell)
    except ValueError:
        return np.inf
