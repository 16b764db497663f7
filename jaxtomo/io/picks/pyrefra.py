"""PyRefra's picks.dat, whose numbers refer to the shots.geo and receivers.geo beside it."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxtomo.io.files import read_text
from jaxtomo.io.picks.table import PickTable, without_constant_axis
from jaxtomo.io.tables.columns import NUMBER, first_lines, numbered_fields, plain_table
from jaxtomo.io.tables.table import TextTable

_ENDS = ("shot", "receiver")


def is_pyrefra(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with two whole numbers and three others."""
    return re.fullmatch(rf"\d+ \d+( {NUMBER}){{3}}\n", first_lines(lines, 1)) is not None


def parse_pyrefra(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_pyrefra` holds."""
    table = plain_table(path, (*_ENDS, "time", "t_min", "t_max"), numbered_fields(lines))
    notes = [
        "The file was read as PyRefra picks, placed by shots.geo and receivers.geo, with z as "
        "elevation. Each error is half the span from t_min to t_max."
    ]
    ends = np.stack([_positions(table, end, notes) for end in _ENDS])
    ends[..., 2] = 0.0 - ends[..., 2]
    sources, receivers = without_constant_axis(ends, notes)
    error = table.numbers("t_max") / 2 - table.numbers("t_min") / 2
    table.refuse("t_max", error < 0, "which is before t_min. Correct one of the two.")
    cells = [f"{value:.12g}" for value in error.tolist()]
    table.add("error", cells, "the span from t_min to t_max")
    extra = {f"{end}_number": table.text(end) for end in _ENDS}
    return PickTable(table, sources, receivers, "", extra, notes)


def _positions(picks: TextTable, end: str, notes: list[str]) -> Float[np.ndarray, "pick 3"]:
    path = Path(picks.path).with_name(f"{end}s.geo")
    if not path.is_file():
        raise picks.error(
            f"this looks like PyRefra's picks.dat, but {path} is missing. Put shots.geo and "
            "receivers.geo beside it. If it is another table, add headings such as source_x "
            "source_z receiver_x receiver_z time."
        )
    # A receiver's component may follow its position.
    rows = [
        (line, fields[:4] if fields[-1].isalpha() and len(fields) == 5 else fields)
        for line, fields in numbered_fields(read_text(path).split("\n"))
    ]
    table = plain_table(str(path), ("number", "x", "y", "z"), rows)
    numbers, first = np.unique(table.numbers("number"), return_index=True)
    again = ~np.isin(np.arange(len(rows)), first)
    table.refuse("number", again, f"as in an earlier row. Give each {end} a number of its own.")
    wanted = picks.numbers(end)
    picks.refuse(end, ~np.isin(wanted, numbers), f"which is not in {path}. Add it there.")
    return table.lengths(["x", "y", "z"], notes)[0][first[np.searchsorted(numbers, wanted)]]
