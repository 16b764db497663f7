"""ReflexW (.tom): a row for each pick, of time, code, source and receiver, with no header."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.io.picks.codes import read_codes
from jaxtomo.io.picks.table import PickTable, correlation, without_constant_axis
from jaxtomo.io.tables.columns import NUMBER, first_lines, numbered_fields, plain_table
from jaxtomo.io.tables.table import LARGEST, TextTable

_POSITIONS = {6: ("xs", "zs", "xr", "zr"), 8: ("xs", "ys", "zs", "xr", "yr", "zr")}
_ROW = re.compile(rf"{NUMBER} \d+([.,]0*)?( {NUMBER}){{4}}(( {NUMBER}){{2}})?\n")


def is_reflexw(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with six or eight numbers, of which the second is whole."""
    return _ROW.fullmatch(first_lines(lines, 1)) is not None


def parse_reflexw(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_reflexw` holds."""
    rows = numbered_fields(lines)
    keys = _POSITIONS[8 if len(rows[0][1]) == 8 else 6]
    table = plain_table(path, ("time", "code", *keys), rows)
    columns = f"t code {' '.join(keys)}"
    is_depth = len(keys) == 4
    meant, other = ("depth", "elevation") if is_depth else ("elevation", "depth")
    headings = columns.replace("zs", f"source_{other}").replace("zr", f"receiver_{other}")
    notes = [
        f"The file was read as ReflexW picks, `{columns}`, with z as {meant}. If z is {other}, "
        f"add the first line `{headings.replace('t', 't/ms', 1)}`."
    ]
    ends = np.stack(np.hsplit(table.lengths(keys, notes)[0], 2))
    require_times(table, ends, columns, ".tom")
    if not is_depth:
        ends[..., 2] = 0.0 - ends[..., 2]
        ends = without_constant_axis(ends, notes)
    extra = {}
    if len(codes := set(read_codes(table))) > 1:
        extra["code"] = table.text("code")
        notes.append(f"All {len(codes)} codes were read as first arrivals, and are carried along.")
    return PickTable(table, ends[0], ends[1], "", extra, notes, usual_unit="ms")


def require_times(
    table: TextTable, ends: Float[np.ndarray, "2 pick axis"], columns: str, suffix: str
) -> None:
    """Raise unless the file's name or its times show that it is ReflexW's, with these `columns`."""
    named = table.path.lower().removesuffix(".gz").endswith(suffix)
    if not (named or _are_times(table.numbers("time", optional=True), ends)):
        raise table.error(
            f"the columns have no headings, and as ReflexW's `{columns}` the times would not grow "
            "with distance. Add headings, such as source_x source_z receiver_x receiver_z time; "
            f"or, if it is from ReflexW, let the name end in {suffix}."
        )


def _are_times(time: Float[np.ndarray, " pick"], ends: Float[np.ndarray, "2 pick axis"]) -> bool:
    """Tell whether a column grows with distance, as times do.

    Any table of bare numbers may look like this format, but most others start with the shot.
    """
    timed = (time > 0) & (time < LARGEST)
    time, distance = time[timed], np.linalg.norm(ends[1] - ends[0], axis=1)[timed]
    if len(time) < 3 or np.mean(np.diff(time) == 0) > 0.5:
        return False
    return correlation(time, distance) > 0.2
