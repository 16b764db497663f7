"""The two layouts of .pck files, ReflexW's and the ABEM Terraloc's. Neither has heights."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtomo.io.picks.reflexw import require_times
from jaxtomo.io.picks.table import PickTable, without_constant_axis
from jaxtomo.io.tables.columns import NUMBER, first_lines, numbered_fields, plain_table
from jaxtomo.io.tables.headed import TITLE_LINES

_REFLEXW = "trace", "time", "shot_x", "fourth", "fifth", "receiver_x", "seventh"
_ABEM = "trace", "time", "third", "shot_x", "shot_y", "receiver_x", "receiver_y"
_ABEM_ROW = re.compile(rf"\s*\d+\s*:\s*{NUMBER}(\s+{NUMBER}){{5}}\s*")


def is_reflexw_pck(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with seven numbers."""
    return re.fullmatch(rf"{NUMBER}( {NUMBER}){{6}}\n", first_lines(lines, 1)) is not None


def parse_reflexw_pck(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_reflexw_pck` holds."""
    table, columns = plain_table(path, _REFLEXW, numbered_fields(lines)), "trace t xs 0 0 xr 0"
    notes = [f"The file was read as ReflexW picks, `{columns}`."]
    x = table.lengths(["shot_x", "receiver_x"], notes)[0].T
    ends = np.stack([x, np.zeros_like(x)], axis=-1)
    require_times(table, ends, columns, ".pck")
    for key in "fourth", "fifth", "seventh":
        table.refuse(
            key,
            table.numbers(key) != 0,
            f"but ReflexW's columns are known only as `{columns}`. Export a .tom file, or add "
            "headings such as source_x, source_elevation and `t (ms)`.",
        )
    return PickTable(table, ends[0], ends[1], "", {}, notes, usual_unit="ms", flat=True)


def is_abem(lines: Sequence[str]) -> bool:
    """Tell whether a line near the top is a trace's number, a colon and six numbers."""
    return any(_ABEM_ROW.fullmatch(line[:1000]) for line in lines[:TITLE_LINES])


def parse_abem(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_abem` holds. A negative time means no pick."""
    notes = ["The file was read as ABEM Terraloc picks, `trace: t 0 xs ys xr yr`."]
    start = next(n for n, line in enumerate(lines) if re.match(r"\s*\d+\s*:", line))
    if any(map(str.strip, lines[:start])):
        notes.append(f"The text above line {start + 1} was skipped.")
    rows = numbered_fields([""] * start + [line.replace(":", " ") for line in lines[start:]])
    table = plain_table(path, _ABEM, rows)
    if table.numbers("third").any():
        notes.append("The number after a time is not always 0, and was ignored.")
    places = np.stack(np.hsplit(table.lengths(_ABEM[3:], notes)[0], 2))
    sources, receivers = without_constant_axis(np.pad(places, ((0, 0), (0, 0), (0, 1))), notes)
    return PickTable(table, sources, receivers, "", {}, notes, flat=True)
