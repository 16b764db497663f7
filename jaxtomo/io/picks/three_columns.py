"""Rows of `shot_x receiver_x time` with no headings, on flat ground."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.io.picks.table import PickTable, correlation
from jaxtomo.io.tables.columns import plain_table
from jaxtomo.io.tables.headed import TITLE_LINES
from jaxtomo.io.tables.loose import COMMENT, cells_of, is_row, separator_of
from jaxtomo.io.tables.table import LARGEST

_NAMES = "shot_x", "receiver_x", "time"


def is_three_columns(lines: Sequence[str]) -> bool:
    """Tell whether the first rows of numbers, below any titles, have three each."""
    rows = [line for line in lines[:TITLE_LINES] if is_row(line, most_words=0)][:5]
    counts = [len(cells_of(row, separator_of(rows[-1]))) for row in rows]
    return counts.count(len(_NAMES)) > len(counts) / 2


def parse_three_columns(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_three_columns` holds."""
    notes = [f"The file has no headings, and was read as `{' '.join(_NAMES)}`."]
    filled = [(n, COMMENT.sub("", line)) for n, line in enumerate(lines, 1)]
    filled = [(n, line) for n, line in filled if line.strip(' \t,;|"')]
    start = next(
        n
        for n, (_, line) in enumerate(filled)
        if len(re.findall(r"\d+", line)) > 1 and is_row(line)
    )
    separator = separator_of([line for _, line in filled[: start + 5] if is_row(line)][-1])
    if start and len(names := cells_of(filled[start - 1][1], separator)) == len(_NAMES):
        # Unknown headings may mean other columns, such as the numbers of shots and channels.
        raise InputError(
            f"{path}, line {filled[start - 1][0]}: the headings {' '.join(names)[:60]!r} are not "
            f"understood. If the columns are `{' '.join(_NAMES)}`, name them so. A title can "
            "start with #."
        )
    if start:
        notes.append(f"The text above line {filled[start][0]} was skipped.")
    rows = [(n, tuple(cells_of(line, separator))) for n, line in filled[start:]]
    table = plain_table(path, _NAMES, rows, decimal_commas=separator == ";")
    shot, receiver = table.lengths(_NAMES[:2], notes)[0].T
    time = table.numbers("time", optional=True)
    timed = (time > 0) & (time < LARGEST)
    # Any table of three numbers looks like this, but few repeat their shots or grow with offset.
    grows = (
        correlation(time[timed], np.abs(receiver - shot)[timed]) > 0.5 if timed.sum() > 2 else False
    )
    if not grows or min(len(np.unique(x)) for x in (shot, receiver)) > len(time) / 2:
        raise table.error(
            f"the columns have no headings, and as `{' '.join(_NAMES)}` they would not be shots "
            "whose times grow with distance. Add headings. A topography goes with --topography."
        )
    sources, receivers = (np.c_[x, np.zeros(len(x))] for x in (shot, receiver))
    return PickTable(table, sources, receivers, "", {}, notes, flat=True)
