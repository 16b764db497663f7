"""tomo2d's picks: a count of sources, then each source with its receivers."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.io.picks.codes import add_phases, read_codes
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import TextTable

_PHASES = {0: "first", 1: "f1"}
_FIELDS = {"s": ("x", "z", "count"), "r": ("x", "z", "code", "time", "error")}


def is_tomo2d(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with a count and a source."""
    start = "\n".join(islice(filter(None, map(str.strip, lines)), 2))
    return re.match(r"\d{1,12}\ns\s+[-+.\d]", start) is not None


def parse_tomo2d(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_tomo2d` holds."""
    (first, (count,)), *rows = ((n, s.split()) for n, s in enumerate(lines, 1) if s.strip())
    for line, (kind, *fields) in rows:
        if kind not in _FIELDS or len(fields) != len(_FIELDS[kind]):
            raise InputError(
                f"{path}, line {line}: write a source as `s x z count`, and a pick as "
                "`r x z code time error`."
            )
    sources, table = (_table(path, first, rows, kind) for kind in "sr")
    if len(sources.lines) != int(count):
        raise table.error(f"the count is {count}, but {len(sources.lines)} sources follow. Fix it.")
    if not table.lines:
        raise table.error("there are no picks. Add lines of `r x z code time error`.")
    source = np.searchsorted(sources.lines, table.lines) - 1
    wrong = sources.numbers("count") != np.bincount(source, minlength=len(sources.lines))
    sources.refuse("count", wrong, "but another number of picks follows. Correct it.")
    notes = ["The file was read as tomo2d picks, in km and s."]
    codes = read_codes(table)
    extra = add_phases(table, codes, [_PHASES.get(code, "") for code in codes], notes)
    ends = [end.lengths(["x", "z"], notes)[0] for end in (sources, table)]
    return PickTable(table, ends[0][source], ends[1], "km", extra, notes)


def _table(path: str, first: int, rows: Sequence[tuple[int, list[str]]], kind: str) -> TextTable:
    own = {line: fields[1:] for line, fields in rows if fields[0] == kind}
    headings = [Heading(name, name) for name in _FIELDS[kind]]
    return TextTable(path, first, headings, list(own), list(own.values()))
