"""A file of points on the ground, as surveyors and spreadsheets save it."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import distinct
from jaxtomo.io.files import read_text
from jaxtomo.io.tables.columns import plain_table
from jaxtomo.io.tables.headed import find_header, read_text_table
from jaxtomo.io.tables.headings import AXES, parse_heading, roles_of
from jaxtomo.io.tables.loose import COMMENT, cells_of, is_row, separator_of
from jaxtomo.io.tables.table import TextTable

Points = Float[np.ndarray, "point axis"]

_ROLES = AXES | roles_of(
    distance="dist chainage offset profile horizontaldistance",
    station="sta stn",
    tape="tapedist tapedistance tapelength slopedist slopedistance",
    elevation="topo topography h groundelevation surfaceelevation rl",
)
_ALONG = "x", "distance", "station"
"""The columns that can be the position along a profile, in order of preference."""
_VERTICAL = "z", "elevation", "depth"
_TWO_NUMBERS = re.compile(r"""\d\.?["\s,;|]+[-+.\d]""")
_SLACK = 0.1
"""A tape may differ from the ground's length by this share, since it follows every small bump."""
_LAYOUT = "Give `x elevation`, `x elevation tape_distance`, or `x y elevation` for picks in 3-D."


class Topography(NamedTuple):
    """Points of the ground in order of x, with z as depth, and any tape distance at each."""

    points: Points
    tape: Float[np.ndarray, " point"] | None


def read_topography(path: str, axes: int, length_unit: str, notes: list[str]) -> Topography:
    """Read the ground for picks with so many `axes` and this unit."""
    table = _table(path, read_text(path).split("\n"), axes)
    keys, taped = _columns(table, axes)
    values = table.lengths(keys + taped, conversions := [], length_unit)[0]
    notes += [f"{path}: {note}" for note in conversions] + table.ignored(keys + taped)
    points, tape = values[:, : len(keys)], values[:, -1] if taped else None
    if len(keys) > axes:
        off_line = points[:, 1] != points[0, 1]
        cure = "Add a column named distance, with the position along the line."
        table.refuse("y", off_line, f"but the picks are in 2-D. {cure}")
        points = points[:, [0, 2]]
    if keys[0] != "x":
        notes.append(f"{table.headings[keys[0]].text!r} in {path} was read as the picks' x.")
    if keys[-1] != "depth":
        points[:, -1] = 0.0 - points[:, -1]
        notes.append("The topography was read as elevation, and converted to depth.")
    places, place = distinct(points[:, :-1])
    first = np.unique(place, return_index=True)[1]
    clash = points[:, -1] != points[first[place], -1]
    table.refuse(keys[-1], clash, "but an earlier row has another height there. Remove one.")
    if len(places) < 2:
        raise table.error(f"a topography needs two or more points. {_LAYOUT}")
    if tape is not None:
        _check_tape(table, points[first], tape[first])
    return Topography(points[first], None if tape is None else tape[first])


def _columns(table: TextTable, axes: int) -> tuple[list[str], list[str]]:
    """Return the columns that place the points, with the vertical last, and any of the tape."""
    along = [key for key in _ALONG if key in table]
    others = [key for key in ("y", *_VERTICAL) if key in table]
    on_the_map = others[:1] == ["y"] and len(others) == 2
    if axes == 2 and on_the_map and along[1:] and np.ptp(table.numbers("y")) > 0:
        along, others, on_the_map = along[1:], others[1:], False  # a GPS table
    if not (along[:1] == ["x"] if on_the_map else along and len(others) == 1 and axes == 2):
        names = " ".join(heading.text for heading in table.headings.values())
        raise table.error(f"the columns ({names}) do not suit picks in {axes}-D. {_LAYOUT}")
    tapes = [key for key in ("tape", "distance") if key in table and key != along[0]]
    return [along[0], *others], tapes[: axes == 2]


def _check_tape(table: TextTable, points: Points, tape: Float[np.ndarray, " point"]) -> None:
    """Raise unless the third column runs one way, and measures the length of the ground."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    steps = np.diff(tape) * np.sign(tape[-1] - tape[0])
    if steps.min() <= 0 or np.abs(np.abs(tape - tape[0]) - along).max() > _SLACK * along[-1]:
        raise table.error(
            f"the third column is no tape distance: it runs from {tape[0]:.6g} to {tape[-1]:.6g}, "
            f"along ground that is {along[-1]:.6g} long. Name the columns, or remove one. {_LAYOUT}"
        )


def _table(path: str, lines: list[str], axes: int) -> TextTable:
    """Return the rows below any titles, by their headings or else by their places."""
    header = find_header(lines, _ROLES, ("y", *_VERTICAL).__contains__)
    start = header.line if header else next((n for n, text in enumerate(lines) if is_row(text)), 0)
    body = [COMMENT.sub("", text) for text in lines[start:]]
    sample = next((text for text in body[::-1] if _TWO_NUMBERS.search(text)), None)
    if header:
        if sample and (header.separator == " " or header.separator not in sample):
            # The headings may have been typed above the numbers, with another separator.
            header = header._replace(separator=separator_of(sample) or " ")
        table = read_text_table(path, lines[:start] + body, header, [])
        known = [key for key, heading in table.headings.items() if heading.role]
        table.convert_decimal_commas(known, certain=header.separator == ";")
        return table
    if sample is None:
        raise InputError(f"{path} has no rows of two or more numbers. {_LAYOUT}")
    separator = separator_of(sample)
    width = len(cells_of(sample, separator))
    _refuse_unknown_headings(path, lines[:start], separator, width)
    names = [*"xy"[: axes - 1], "elevation", *["tape"] * (axes == 2 and width == 3)]
    filled = ((n, text) for n, text in enumerate(body, start + 1) if text.strip(" \t,;"))
    rows = [(n, tuple(cells_of(text, separator))) for n, text in filled]
    return plain_table(path, names, rows, decimal_commas=separator == ";")


def _refuse_unknown_headings(
    path: str, titles: list[str], separator: str | None, width: int
) -> None:
    """Raise if the text above bare numbers may give them another order, sign or unit."""
    filled = [(n, text.strip()) for n, text in enumerate(titles, 1) if text.strip(" \t,;")]
    for line, text in filled:
        if word := re.search(r"depth|\b(feet|ft|km)\b", text.lower()):
            raise InputError(
                f"{path}, line {line}: this speaks of {word[0]}, but names no columns. Put "
                "headings such as `x (m), elevation (m)` or `x, depth` above the numbers."
            )
    for line, text in filled[-1:]:
        cells = cells_of(text.lstrip("#"), separator)
        headings = [parse_heading(cell, _ROLES) for cell in cells]
        known = any(heading.role or heading.is_coordinate for heading in headings)
        if len(cells) == width and (known or not text.startswith("#")):
            raise InputError(
                f"{path}, line {line}: the headings {text[:60]!r} are not understood. {_LAYOUT} "
                "Name the columns so. A title can start with #."
            )
