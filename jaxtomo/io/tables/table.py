"""Columns of text from a file, turned into arrays with errors that name the line."""

import re
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.units import METRES
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.no_data import MEANT, no_data
from jaxtomo.io.tables.units import LENGTH, Quantity, scale_of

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
        self._added: set[str] = set()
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
        self._added.add(role)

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

    def ignored(self, used: Collection[str]) -> list[str]:
        """Return a sentence that names the columns that are not `used`, if there are any."""
        names = [repr(heading.text) for key, heading in self.headings.items() if key not in used]
        return [f"Columns of {self.path} that were ignored: {', '.join(names)}."] * bool(names)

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

    def any_numbers(self, key: str) -> Float[np.ndarray, " row"]:
        """Read a column that may hold anything. What is no number is not finite."""
        return np.array([_number(cell.replace(",", ".")) for cell in self.cells[key]])

    def scale(self, key: str, quantity: Quantity) -> tuple[str, float]:
        """Return a column's unit of length, if any, and its factor to seconds or degrees."""
        heading = self.headings[key]
        if (scale := scale_of(heading.unit, quantity)) is None:
            raise self.error(
                f"the unit of {heading.text!r} is unknown, or not that of such a column. Use one "
                f"of {quantity.examples}."
            )
        return scale

    def assume(self, key: str, unit: str) -> None:
        """Give a column `unit`, unless it states its own."""
        self.headings[key] = self.headings[key].with_unit(unit)

    def common_unit(self, quantities: Mapping[str, Quantity], of_picks: str | None = None) -> str:
        """Choose the unit of length for some columns, of which the first is a position.

        A column with no unit is refused unless all that is known points to one unit for it.

        Args:
            quantities: What each column measures.
            of_picks: For a table that goes with picks, the unit that those state, or "". The
                result is that unit. Without it, the result is that of the first column.
        """
        units = {key: self.scale(key, one)[0] for key, one in quantities.items() if one.length}
        first = next(iter(units))
        stated = {unit: self.headings[key].text for key, unit in reversed(units.items()) if unit}
        if not stated:
            return of_picks or ""
        # Metres are the one unit that is taken on trust, since that is what unlabelled data get.
        unit = of_picks or units[first] or "m"
        if of_picks == "" and unit != "m":
            raise self.error(
                f"{stated[unit]!r} is in {unit}, but the picks state no unit of length. Give "
                "theirs with --length-unit (`length_unit` in Python)."
            )
        bare = [self.headings[key].text for key in units if not units[key]]
        if bare and (others := [other for other in stated if other != unit]):
            raise self.error(
                f"{stated[others[0]]!r} is in {others[0]}, so {bare[0]!r} may be in {others[0]} or "
                f"in {unit}. Give {bare[0]!r} a unit in its heading."
            )
        return unit

    def converted(
        self, key: str, quantity: Quantity, unit: str = "", *, optional: bool = False
    ) -> Float[np.ndarray, " row"]:
        """Read a column in seconds, degrees and the given `unit` of length."""
        own, factor = self.scale(key, quantity)
        values = self.numbers(key, optional=optional)
        self.refuse(key, np.abs(values) > LARGEST, "which is far too large. Remove the row.")
        return values * (
            factor * (METRES[own] / METRES[unit]) ** quantity.length if own else factor
        )

    def lengths(
        self, keys: Sequence[str], notes: list[str], of_picks: str | None = None
    ) -> tuple[Float[np.ndarray, "row key"], str]:
        """Read columns of positions in their `common_unit`, and return that too."""
        # The zeros that stand for a missing column need no unit.
        unit = self.common_unit({key: LENGTH for key in keys if key not in self._added}, of_picks)
        values = np.column_stack([self.converted(key, LENGTH, unit) for key in keys])
        self._refuse_no_data(keys)
        own = dict.fromkeys(self.headings[key].unit for key in keys)
        if others := [other for other in own if other not in ("", unit)]:
            notes.append(f"Lengths in {' and '.join(others)} were converted to {unit}.")
        elif unit and of_picks is None:
            notes.append(f"Lengths are in {unit}.")
        return values, unit

    def _refuse_no_data(self, keys: Sequence[str]) -> None:
        """Raise for a marker of missing data in any column that may hold heights."""
        for axes in ("y", "ys", "yr"), ("z", "zs", "zr", "depth", "elevation"):
            if own := [key for key in keys if key.rpartition("_")[2] in axes]:
                marked = no_data(np.array([self.numbers(key) for key in own]))
                for key, bad in zip(own, marked, strict=True):
                    if bad.any():
                        self.refuse(
                            key,
                            bad & ~np.char.endswith(self.text(key), MEANT),
                            "which stands for a missing value. Give the true one, or remove the "
                            f"row. If it is true, write {MEANT} after it.",
                        )


def _number(cell: str) -> float:
    """Parse a cell. Return NaN if it is marked as missing, and infinity if it is no number."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if cell.lower() in _MISSING:
        return np.nan
    try:
        return np.inf if "_" in cell else float(cell)
    except ValueError:
        return np.inf
