"""The picks of a .sgt file."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.io.picks.sgt.blocks import IN_SECONDS, Block, block_table, read_blocks
from jaxtomo.io.picks.sgt.points import read_points, read_topography
from jaxtomo.io.picks.table import PickTable, correlation
from jaxtomo.io.tables.headings import Heading, parse_heading
from jaxtomo.io.tables.table import LARGEST, TextTable

Indices = Int[np.ndarray, " pick"]

_INDICES = {"s": "s", "shot": "s", "g": "g", "geophone": "g"}
_ELECTRODES = {"a": "s", "m": "g"}  # the names that resistivity tools give the same columns
_FEWEST_PICKS = 6  # a shot needs this many for its times to show where it is


def parse_sgt(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_sgt` holds."""
    notes: list[str] = []
    blocks = read_blocks(path, lines)
    sensors = read_points(path, blocks[0], notes)
    points = sensors.positions
    table = _pick_table(path, blocks[1], notes)
    table.convert_decimal_commas(["time", "error"])
    shots = _indices(table, "s", "shot", len(points))
    geophones = _indices(table, "g", "geophone", len(points))
    _refuse_shot_numbers(table, points, shots, geophones)
    if unused := len(points) - len(np.union1d(shots, geophones)):
        notes.append(f"Points without a pick are not used: {unused:,} of {len(points):,}.")
    has_ground = len(blocks) > 2 and blocks[2].rows
    ground = read_topography(path, blocks[2], sensors, notes) if has_ground else None
    unknown = [key for key, heading in table.headings.items() if not heading.role]
    extra = {key: table.text(key) for key in unknown}
    if extra:
        notes.append(f"Columns carried along but not used: {', '.join(extra)}.")
    return PickTable(table, points[shots], points[geophones], sensors.unit, extra, notes, ground)


def pick_heading(name: str) -> Heading:
    return Heading(name, role) if (role := _INDICES.get(name.lower())) else parse_heading(name)


def _pick_headings(names: list[str]) -> list[Heading]:
    headings = list(map(pick_heading, names))
    roles = {heading.role for heading in headings}
    if "time" not in roles or roles & {"s", "g"}:
        return headings
    return [h._replace(role=_ELECTRODES.get(h.text.lower(), h.role)) for h in headings]


def _pick_table(path: str, block: Block, notes: list[str]) -> TextTable:
    comments = [(line, _pick_headings(names)) for line, names in block.comments]
    if named := [(line, row) for line, row in comments if {"s", "g"} <= {h.role for h in row}]:
        line, headings = named[-1]
    else:
        if len(block.rows[0]) != 3 or any(len(names) == 3 for _, names in block.comments):
            raise InputError(
                f"{path}, line {block.line}: the picks have no columns named s and g. "
                "Name the columns below this count, as in `# s g t err`."
            )
        line, headings = block.line, [pick_heading(name) for name in "sgt"]
        notes.append("The picks' columns have no names, and were read as s g t.")
    if IN_SECONDS in block.remark:
        headings = [h._replace(unit=h.unit or "s") if h.role == "time" else h for h in headings]
    table = block_table(path, block, line, headings, notes)
    if stray := [heading.text for heading in headings if heading.is_coordinate]:
        raise table.error(f"{stray[0]!r} looks like a coordinate. Positions go in the point list.")
    return table


def _indices(table: TextTable, key: str, what: str, count: int) -> Indices:
    numbers = table.numbers(key)
    bad = (numbers < 1) | (numbers > count) | (numbers != np.floor(numbers))
    if bad.any():
        row = int(bad.argmax())
        raise table.error(
            f"{what} {numbers[row]:g} is not among the {count} positions. "
            "Shots and geophones share one list, counted from 1.",
            row,
        )
    return numbers.astype(int) - 1


def _refuse_shot_numbers(
    table: TextTable, points: Float[np.ndarray, "point axis"], shots: Indices, geophones: Indices
) -> None:
    """Raise if `s` seems to count the shots, and not to give their places in the list of points.

    Shots numbered 1, 2, 3 would all stand at the first geophones, whatever their times say.
    """
    count = shots.max() + 1
    listed = np.arange(count)
    if "time" not in table or not 1 < count < len(points):
        return
    if not np.isin(listed, shots).all() or np.isin(listed, geophones).mean() < 0.5:
        return
    time = table.numbers("time", optional=True)
    rows = np.flatnonzero((time > 0) & (time < LARGEST))
    rows = rows[np.lexsort((time[rows], shots[rows]))]
    misplaced = []
    for own in np.split(rows, np.flatnonzero(np.diff(shots[rows])) + 1):
        if len(own) >= _FEWEST_PICKS:
            spread, stated = points[geophones[own]], points[shots[own[0]]]
            from_stated, from_earliest = (
                correlation(time[own], np.linalg.norm(spread - origin, axis=1))
                for origin in (stated, spread[0])
            )
            if from_earliest > max(0.7, from_stated + 0.3):
                misplaced.append(own[0])
    if len(misplaced) > count / 4:
        row = misplaced[0]
        raise table.error(
            f"the times of shot {shots[row] + 1} grow from point {geophones[row] + 1}, and not "
            f"from point {shots[row] + 1}. {len(misplaced)} of {count} shots are like that, so `s` "
            "seems to count the shots. Shots and geophones share one list: give the shot's place "
            "in it.",
            row,
        )
