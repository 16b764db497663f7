"""Early Refrapy: two lines of header, then each shot's picks with `/ shot_x` after them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.columns import NUMBER, Rows, plain_table
from jaxtomo.io.tables.loose import COMMENT, cells_of, is_row, separator_of

_SHOT = re.compile(rf'[\s"]*/[\s,;"]*({NUMBER}?)[\s,;"]*')
_MOST_CHANNELS = 5000


def is_refrapy(lines: Sequence[str]) -> bool:
    """Tell whether a line near the top is a slash and a position."""
    return any("/" in line and _SHOT.fullmatch(line[:200]) for line in lines[:_MOST_CHANNELS])


def parse_refrapy(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_refrapy` holds."""
    notes = ["The file was read as early Refrapy picks, with x along the line."]
    filled = [(n, COMMENT.sub("", line)) for n, line in enumerate(lines, 1)]
    filled = [(n, line) for n, line in filled if line.strip(' \t,;"')]
    first = next(n for n, (_, line) in enumerate(filled) if _SHOT.fullmatch(line))
    separator = separator_of(filled[max(first - 1, 0)][1])
    start = next(
        (n for n, (_, line) in enumerate(filled[:first]) if is_row(line, most_words=0)), first
    )
    rows: Rows = []
    shot_rows: Rows = []
    for number, line in filled[start:]:
        if shot := _SHOT.fullmatch(line):
            shot_rows.append((number, (shot[1].strip(","),)))
        else:
            rows.append((number, tuple(cells_of(line, separator))))
    if len(rows) < 3 or len(rows[0][1]) != 2 or len(rows[1][1]) != 2:
        raise InputError(
            f"{path}, line {filled[start][0]}: early Refrapy picks start with the lines `shots "
            "channels` and `first_x spacing`. Restore them."
        )
    commas = separator == ";"
    counts = plain_table(path, ("shots", "channels"), rows[:1])
    table = plain_table(path, ("x", "time", "flag"), rows[2:], decimal_commas=commas)
    shots = plain_table(path, ("x",), shot_rows, decimal_commas=commas)
    shot = np.searchsorted(shots.lines, table.lines)
    table.refuse(
        "x", shot == len(shot_rows), "but no `/ shot_x` follows. Add it, or restore the rows."
    )
    wrong = counts.numbers("shots") != len(shot_rows)
    counts.refuse(
        "shots", wrong, f"but {len(shot_rows)} follow. Correct the count, or restore the rows."
    )
    most = np.bincount(shot).max()
    counts.refuse(
        "channels",
        counts.numbers("channels") < most,
        f"but a shot has {most} picks. Correct the count, or restore its `/ shot_x`.",
    )
    extra = {"flag": table.text("flag")} if np.any(table.numbers("flag") != 1) else {}
    if extra:
        notes.append("The number after a time is not always 1, and is carried along as `flag`.")
    source_x, receiver_x = (end.lengths(["x"], notes)[0][:, 0] for end in (shots, table))
    sources, receivers = (np.c_[x, np.zeros(len(x))] for x in (source_x[shot], receiver_x))
    return PickTable(table, sources, receivers, "", extra, notes, usual_unit="ms", flat=True)
