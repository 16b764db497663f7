"""SeisImager's Pickwin (.vs): two lines of header, each shot with its picks, and a trailer."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.columns import NUMBER, Rows, first_lines, numbered_fields, plain_table

_COUNT = re.compile(r"(\d{1,9})([.,]0*)?", re.ASCII)


def is_pickwin(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with Pickwin's constant line and a count of shots."""
    return re.match(rf"1996 {NUMBER} {NUMBER}\n0 \d+ ", first_lines(lines, 2)) is not None


def parse_pickwin(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_pickwin` holds."""
    notes = ["The file was read as Pickwin picks, with x along the line."]
    shot_rows, pick_rows, trailer = _split(path, numbered_fields(lines))
    shots = plain_table(path, ("x", "traces", "third"), shot_rows)
    table = plain_table(path, ("x", "time", "flag"), pick_rows)
    shot = np.searchsorted(shots.lines, table.lines) - 1
    source_x, receiver_x = (end.lengths(["x"], notes)[0][:, 0] for end in (shots, table))
    if shots.numbers("third").any():
        notes.append("The number after a shot's count of traces is not always 0, and was ignored.")
    if any(field.strip("0.,") for _, fields in trailer for field in fields):
        notes.append(f"What follows the picks, from line {trailer[0][0]}, was ignored.")
    extra = {"flag": table.text("flag")} if np.any(table.numbers("flag") != 1) else {}
    if extra:
        notes.append("The number after a time is not always 1, and is carried along as `flag`.")
    sources, receivers = (np.c_[x, np.zeros(len(x))] for x in (source_x[shot], receiver_x))
    return PickTable(table, sources, receivers, "", extra, notes, usual_unit="ms", flat=True)


def _split(path: str, rows: Rows) -> tuple[Rows, Rows, Rows]:
    """Split the rows into shots, picks and the trailer, which only the counts tell apart."""
    (count_line, (_, count, *_)), body = rows[1], rows[2:]
    end = next((i for i, (_, fields) in enumerate(body) if len(fields) != 3), len(body))
    shots, picks, at = [], [], 0
    while at < end:
        line, fields = body[at]
        if not (traces := _COUNT.fullmatch(fields[1])):
            before = f"the count of traces in line {shots[-1][0]}" if shots else "this line"
            raise InputError(
                f"{path}, line {line}: a shot, `x traces 0.0`, is due here, but {fields[1][:40]!r} "
                f"is no count. Correct {before}."
            )
        following = at + 1 + int(traces[1])
        if following > end:
            raise InputError(
                f"{path}, line {line}: this shot has {traces[1]} traces, but {end - at - 1} rows "
                f"of `x time 1` follow, up to line {body[end - 1][0]}. Correct the count, or "
                "restore the rows."
            )
        shots.append(body[at])
        picks += body[at + 1 : following]
        at = following
        # A trailer may have three fields too.
        if str(len(shots)) == count and at < end and not body[at][1][1].strip("0.,"):
            break
    if str(len(shots)) != count.lstrip("0") or not picks:
        raise InputError(
            f"{path}, line {count_line}: the count of shots is {count[:40]}, but {len(shots)} "
            f"follow, with {len(picks)} picks. Correct the count, or restore the rows."
        )
    return shots, picks, body[at:]
