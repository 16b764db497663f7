"""pyGIMLi's unified data format: a list of points, then picks that refer to them by number."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.errors import InputError
from jaxtomo.io.headings import Heading, parse_heading
from jaxtomo.io.picktable import PickTable
from jaxtomo.io.table import Table
from jaxtomo.io.timeunit import doubt_seconds
from jaxtomo.picks import Picks

# Comments after the counts, which pyGIMLi ignores, settle what the reader would otherwise judge.
_IN_3D, _IN_SECONDS = "points in 3-D", "times in seconds"
_HIGHEST = 30_000  # no summit is higher, even in feet
_COUNT = re.compile(r"\d{1,12}", re.ASCII)
_WORD = re.compile(r"[^\s#]+")
_LABELS = ("id", "label", "name", "number", "station")
_INDICES = {"s": "s", "shot": "s", "g": "g", "geophone": "g"}


class _Block(NamedTuple):
    """A count, the comments below it, and that many rows. Lines count from 1."""

    line: int
    remark: str
    comments: list[tuple[int, list[str]]]
    lines: list[int]
    rows: list[tuple[str, ...]]


def is_sgt(lines: Sequence[str]) -> bool:
    """Whether the text starts with a lone count."""
    fields = next((fields for line in lines if (fields := _fields(line))), ())
    return len(fields) == 1 and _COUNT.fullmatch(fields[0]) is not None


def parse_sgt(path: str, lines: Sequence[str]) -> PickTable:
    """The picks of a text for which `is_sgt` holds."""
    notes: list[str] = []
    blocks = _blocks(path, lines)
    points, unit = _points(path, blocks[0], notes)
    table = _pick_table(path, blocks[1], notes)
    table.convert_decimal_commas(["time", "error"])
    shots = _indices(table, "s", "shot", len(points))
    geophones = _indices(table, "g", "geophone", len(points))
    if unused := len(points) - len(np.union1d(shots, geophones)):
        notes.append(f"Points without a pick are not used: {unused:,} of {len(points):,}.")
    if len(blocks) > 2 and blocks[2].rows:
        notes.append(f"The extra topography points ({len(blocks[2].rows):,}) are not used.")
    unknown = [key for key, heading in table.headings.items() if not heading.role]
    extra = {key: table.text(key) for key in unknown}
    if extra:
        notes.append(f"Columns carried along but not used: {', '.join(extra)}.")
    return PickTable(table, points[shots], points[geophones], unit, extra, notes)


def format_sgt(path: str, picks: Picks) -> tuple[str, list[str]]:
    """The text of a .sgt file of `picks`, and notes on what it or pyGIMLi does not keep."""
    if np.any(later := picks.phase != "first"):
        raise InputError(
            f"{path}: a .sgt file holds first arrivals only, but there are picks of phase "
            f"{picks.phase[later][0]}. Write a .csv file."
        )
    points, index = np.unique(
        np.concatenate([picks.sources, picks.receivers]), axis=0, return_inverse=True
    )
    points[:, -1] = 0.0 - points[:, -1]
    shots, geophones = np.split(index.ravel() + 1, 2)
    table = {"s": shots, "g": geophones, "t": picks.time, "err": picks.error}
    table = {name: values for name, values in table.items() if np.isfinite(values).any()}
    table["valid"] = picks.valid.astype(int)
    left_out = [name for name, values in picks.extra.items() if not _fits(name, values)]
    table |= {name: values for name, values in picks.extra.items() if name not in left_out}
    flat = points.shape[1] == 2
    lines = [
        f"{len(points)} # {'points' if flat else _IN_3D}",
        "# x y" if flat else "# x y z",
        *("\t".join(map(str, point)) for point in points.tolist()),
        f"{len(picks)} # picks" + (f", {_IN_SECONDS}" if doubt_seconds(picks) else ""),
        "# " + " ".join(table),
        *map("\t".join, zip(*(map(str, v.tolist()) for v in table.values()), strict=True)),
        "0\n",
    ]
    notes = [f"Column {name!r} was left out: a .sgt file cannot hold it." for name in left_out]
    if not picks.valid.all():
        notes.append("Rejected picks were written with valid 0, which pyGIMLi resets on loading.")
    return "\n".join(lines), notes


def _fits(name: str, values: np.ndarray) -> bool:
    heading = _pick_heading(name)
    if heading.role or heading.is_coordinate or not (name.isascii() and name.isidentifier()):
        return False
    return all(map(_WORD.fullmatch, values.tolist()))


def _fields(line: str) -> tuple[str, ...]:
    return tuple(line.partition("#")[0].split())


def _blocks(path: str, lines: Sequence[str]) -> list[_Block]:
    """Cut the text at its lone numbers, so that a wrong count is caught, not followed."""
    blocks: list[_Block] = []
    counts: list[int] = []
    for number, line in enumerate(lines, 1):
        fields = _fields(line)
        if len(fields) == 1 and _COUNT.fullmatch(fields[0]):
            blocks.append(_Block(number, line.partition("#")[2], [], [], []))
            counts.append(int(fields[0]))
        elif fields:
            blocks[-1].lines.append(number)
            blocks[-1].rows.append(fields)
        elif blocks and not blocks[-1].rows and "#" in line:
            # Refrapy writes a literal \s between the names.
            names = line.strip().lstrip("#").partition("#")[0].replace("\\s", " ")
            blocks[-1].comments.append((number, re.sub(r"\s+(?=[(\[])", "", names).split()))
    for block, count, what in zip(blocks, counts, ("points", "picks", "topography"), strict=False):
        if len(block.rows) != count:
            end = f", up to line {block.lines[-1]}" if block.rows else ""
            raise InputError(
                f"{path}, line {block.line}: the count of {what} is {count}, but "
                f"{len(block.rows)} rows follow{end}. Correct the count, or restore the rows."
            )
    if not blocks[0].rows or len(blocks) < 2 or not blocks[1].rows:
        raise InputError(
            f"{path}, line {blocks[:2][-1].line}: there are no picks. A .sgt file has a count of "
            "points and the points, then a count of picks and the picks."
        )
    if len(blocks) > 3:
        raise InputError(f"{path}, line {blocks[3].line}: a fourth count. Keep one survey a file.")
    return blocks


def _table(path: str, block: _Block, line: int, headings: list[Heading], notes: list[str]) -> Table:
    width = max(len(block.rows[0]), len(headings))
    for number, row in zip(block.lines, block.rows, strict=True):
        # A label may end any row, but a stray number means that the columns have slipped.
        if len(row) < len(headings) or (
            len(row) != len(block.rows[0]) and _all_numbers(max(row, block.rows[0], key=len))
        ):
            raise InputError(
                f"{path}, line {number}: {len(row)} fields where {width} are expected "
                f"({' '.join(heading.text for heading in headings)}). Correct the row."
            )
    if any(len(row) > len(headings) for row in block.rows):
        notes.append(f"Fields after {headings[-1].text!r} have no name, and were ignored.")
    return Table(path, line, headings, block.lines, block.rows)


def _all_numbers(fields: Sequence[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", field) for field in fields)


def _pick_heading(name: str) -> Heading:
    return Heading(name, role) if (role := _INDICES.get(name.lower())) else parse_heading(name)


def _pick_table(path: str, block: _Block, notes: list[str]) -> Table:
    comments = [(line, list(map(_pick_heading, names))) for line, names in block.comments]
    if named := [(line, row) for line, row in comments if {"s", "g"} <= {h.role for h in row}]:
        line, headings = named[-1]
    else:
        if len(block.rows[0]) != 3 or any(len(names) == 3 for _, names in block.comments):
            raise InputError(
                f"{path}, line {block.line}: the picks have no columns named s and g. "
                "Name the columns below this count, as in `# s g t err`."
            )
        line, headings = block.line, [_pick_heading(name) for name in "sgt"]
        notes.append("The picks' columns have no names, and were read as s g t.")
    if _IN_SECONDS in block.remark:
        headings = [h._replace(unit=h.unit or "s") if h.role == "time" else h for h in headings]
    table = _table(path, block, line, headings, notes)
    if stray := [heading.text for heading in headings if heading.is_coordinate]:
        raise table.error(f"{stray[0]!r} looks like a coordinate. Positions go in the point list.")
    return table


def _indices(table: Table, key: str, what: str, count: int) -> Int[np.ndarray, " pick"]:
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


def _point_table(path: str, block: _Block, notes: list[str]) -> Table:
    for line, names in reversed(block.comments):
        headings = [parse_heading(name) for name in names]
        known = sum(heading.is_coordinate for heading in headings)
        if known and (2 * known >= len(names) or len(names) == len(block.rows[0])):
            return _table(path, block, line, headings, notes)
    names = "xyz" if len(block.rows[0]) > 2 and _all_numbers(block.rows[0][:3]) else "xy"
    notes.append(f"The points' columns have no names, and were read as {' '.join(names)}.")
    return _table(path, block, block.line, [parse_heading(name) for name in names], notes)


def _points(
    path: str, block: _Block, notes: list[str]
) -> tuple[Float[np.ndarray, "point axis"], str]:
    """Positions with z as depth, and their unit if the file gives one."""
    table = _point_table(path, block, notes)
    keys = [key for key in ("x", "y", "z", "elevation", "depth") if key in table]
    others = [key for key in table.headings if key not in keys]
    doubtful = any(table.headings[key].is_coordinate or key.lower() == "h" for key in others)
    if doubtful or "x" not in keys or len(keys) < 2 or len(set(keys) - {"x", "y"}) > 1:
        raise table.error(
            f"the points' columns ({' '.join(h.text for h in table.headings.values())}) are not "
            "understood. Name them `x z` or `x y z`, with z as elevation, or `x depth`."
        )
    if others:
        notes.append(f"Columns of the points that were ignored: {', '.join(others)}.")
    table.convert_decimal_commas(keys)
    points, unit = table.lengths(keys, notes)
    if len(keys) == 2 and np.ptp(points[:, 1]) == 0 and _has_other_numbers(table, block):
        raise table.error(
            f"{keys[1]} is constant, and a further column holds numbers. Name it z if they are "
            "elevations, or else id."
        )
    if len(keys) == 3 and _IN_3D not in block.remark:
        axes = _profile_axes(points, y_may_be_height=keys[2] == "z")
        if len(axes) == 2:
            notes.append(
                f"{keys[3 - sum(axes)]} is constant, so the points were read as a 2-D profile. "
                f"For a 3-D survey, put `# {_IN_3D}` after their count."
            )
        elif np.ptp(points[:, 2]) == 0:
            notes.append(
                "x and y were read as map coordinates on flat ground. "
                "If y is elevation, remove the z column."
            )
        points, keys = points[:, axes], [keys[axis] for axis in axes]
    if keys[-1] != "depth":
        points[:, -1] = 0.0 - points[:, -1]
        notes.append(f"{keys[-1]} was read as elevation, and converted to depth.")
    return points, unit


def _has_other_numbers(table: Table, block: _Block) -> bool:
    """Whether a column that is neither an axis nor a label could be the missing topography."""
    known = [h.is_coordinate or h.text.lower() in _LABELS for h in table.headings.values()]
    return any(
        _all_numbers(column) and len(set(column)) > 1
        for column, is_known in zip_longest(zip(*block.rows, strict=False), known)
        if not is_known
    )


def _profile_axes(points: Float[np.ndarray, "point 3"], *, y_may_be_height: bool) -> list[int]:
    """The columns that place the points: two for a profile, or all three."""
    fixed_x, fixed_y, fixed_z = np.ptp(points, axis=0) == 0
    x, y, z = points.T
    may_be_height = y_may_be_height and fixed_z and np.abs(y).max() < _HIGHEST
    if fixed_y:
        return [0, 1] if may_be_height and z[0] == 0 else [0, 2]
    if fixed_x:
        return [1, 2]
    if not may_be_height:
        return [0, 1, 2]
    # Followed along x, a profile climbs little, while points that cover an area zigzag. So do
    # boreholes, but those are few or lie below zero.
    climb = np.abs(np.diff(y[np.lexsort((y, x))])).sum()
    boreholes = y.max() <= 0 or climb <= 5 * np.ptp(y)
    return [0, 1] if climb <= 2 * np.ptp(x) or boreholes else [0, 1, 2]
