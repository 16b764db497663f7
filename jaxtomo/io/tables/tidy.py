"""Tables that a program wrote, read in bulk, so that a large survey needs no string a number."""

from collections.abc import Sequence
from operator import methodcaller

import numpy as np
from jaxtyping import Float

from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import Table

_TEXT_ROLES = ("", "phase", "valid")


def tidy_table(
    path: str, heading_line: int, headings: list[Heading], lines: Sequence[str], separator: str
) -> Table | None:
    """The rows below `heading_line`; None unless all are complete, with plain numbers."""
    body = lines[heading_line : None if lines[-1] else -1]
    if separator == " " or not all(heading.text for heading in headings):
        return None
    if set(map(methodcaller("count", separator), body)) != {len(headings) - 1}:
        return None
    if any('"' in line or "#" in line for line in body):
        return None
    kinds = [(str(i), object if h.role in _TEXT_ROLES else float) for i, h in enumerate(headings)]
    try:
        rows = np.loadtxt(body, kinds, comments=None, delimiter=separator, ndmin=1)
    except ValueError:
        return None
    return _TidyTable(path, heading_line, headings, body, separator, rows)


class _Cells(dict[str, list[str]]):
    """Columns of text, cut from the lines only if a message needs them."""

    def __init__(self, keys: list[str], body: Sequence[str], separator: str) -> None:
        self.order, self.body, self.separator = keys, body, separator

    def __missing__(self, key: str) -> list[str]:
        index = self.order.index(key)
        return [line.split(self.separator)[index] for line in self.body]


class _TidyTable(Table):
    def __init__(
        self,
        path: str,
        heading_line: int,
        headings: list[Heading],
        body: Sequence[str],
        separator: str,
        rows: np.ndarray,
    ) -> None:
        lines = range(heading_line + 1, heading_line + 1 + len(body))
        super().__init__(path, heading_line, headings, lines, [])
        self.cells = _Cells(list(self.headings), body, separator)
        self._numbers = {}
        for index, key in enumerate(self.headings):
            if (column := rows[str(index)]).dtype == object:
                self.cells[key] = column.tolist()
            else:
                self._numbers[key] = column

    def convert_decimal_commas(self, keys: Sequence[str], *, certain: bool = False) -> bool:
        unread = [key for key in keys if key not in self._numbers]
        return super().convert_decimal_commas(unread, certain=certain)

    def _parsed(self, key: str) -> Float[np.ndarray, " row"]:
        return self._numbers[key].copy() if key in self._numbers else super()._parsed(key)
