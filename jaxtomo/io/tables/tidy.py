"""Tables that a program wrote, read in bulk so that no string is made for each number."""

from collections.abc import Sequence
from operator import methodcaller

import numpy as np
from jaxtyping import Float

from jaxtomo.io.tables.headings import Header
from jaxtomo.io.tables.table import TextTable

_TEXT_ROLES = ("", "phase", "valid")


def tidy_table(path: str, lines: Sequence[str], header: Header) -> TextTable | None:
    """Read the rows below `header`; return None unless all are complete, with plain numbers."""
    heading_line, separator, headings = header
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
    return _TidyTable(path, header, body, rows)


class _Cells(dict[str, list[str]]):
    """Columns of text, cut from the lines only if a message needs them."""

    def __init__(self, keys: list[str], body: Sequence[str], separator: str) -> None:
        self.order, self.body, self.separator = keys, body, separator

    def __missing__(self, key: str) -> list[str]:
        index = self.order.index(key)
        return [line.split(self.separator)[index] for line in self.body]


class _TidyTable(TextTable):
    def __init__(self, path: str, header: Header, body: Sequence[str], rows: np.ndarray) -> None:
        lines = range(header.line + 1, header.line + 1 + len(body))
        super().__init__(path, header.line, header.headings, lines, [])
        self.cells = _Cells(list(self.headings), body, header.separator)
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
