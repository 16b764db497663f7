"""A file of points on the ground, as surveyors and spreadsheets save it."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import distinct
from jaxtomo.core.units import METRES
from jaxtomo.io.files import read_text
from jaxtomo.io.tables.headings import Heading, parse_heading, parse_unit
from jaxtomo.io.tables.loose import COMMENT, cells_of, is_row, separator_of
from jaxtomo.io.tables.table import TextTable

Points = Float[np.ndarray, "point axis"]

_AXES = ("x", "y", "z", "elevation", "depth")
_ALONG = ("distance", "dist", "chainage", "offset", "profile")
_HEIGHT = ("topo", "topography", "h")
_TAPE = re.compile(r"tape([ _-]?(dist[a-z]*|length))?|slope[ _-]?dist[a-z]*", re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"""\d\.?["\s,;|]+[-+.\d]""")
_TITLE_LINES = 200
_SLACK = 0.1
"""A tape may differ from the ground's length by this share, since it follows every small bump."""
_LAYOUT = "Give `x elevation`, `x elevation tape_distance`, or `x y elevation` for picks in 3-D."


class Topography(NamedTuple):
    """Points of the ground in order of x, with z as depth, and any tape distance at each."""

    points: Points
    tape: Float[np.ndarray, " point"] | None


def read_topography(path: str, axes: int, length_unit: str, notes: list[str]) -> Topography:
    """Read the ground for picks with so many `axes` and this unit."""
    table, separator = _table(path, read_text(path).split("\n"), axes)
    keys = [key for key in _AXES if key in table]
    if len(keys) not in (axes, 3) or keys[0] != "x" or (len(keys) == 3 and keys[1] != "y"):
        names = " ".join(heading.text for heading in table.headings.values())
        raise table.error(f"the columns ({names}) do not suit picks in {axes}-D. {_LAYOUT}")
    taped = ["tape"] * ("tape" in table and axes == 2)
    table.convert_decimal_commas(keys + taped, certain=separator == ";")
    values, unit = table.lengths(keys + taped, [])
    if unit and length_unit and unit != length_unit:
        values *= METRES[unit] / METRES[length_unit]
        notes.append(f"The topography was converted from {unit} to {length_unit}.")
    points, tape = values[:, : len(keys)], values[:, -1] if taped else None
    if len(keys) > axes:
        table.refuse("y", points[:, 1] != points[0, 1], f"but the picks are in 2-D. {_LAYOUT}")
        points = points[:, [0, 2]]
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


def _check_tape(table: TextTable, points: Points, tape: Float[np.ndarray, " point"]) -> None:
    """Raise unless the third column runs one way, and measures the length of the ground."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    steps = np.diff(tape) * np.sign(tape[-1] - tape[0])
    if steps.min() <= 0 or np.abs(np.abs(tape - tape[0]) - along).max() > _SLACK * along[-1]:
        raise table.error(
            f"the third column is no tape distance: it runs from {tape[0]:.6g} to {tape[-1]:.6g}, "
            f"along ground that is {along[-1]:.6g} long. Name the columns, or remove one. {_LAYOUT}"
        )


def _table(path: str, lines: list[str], axes: int) -> tuple[TextTable, str | None]:
    """Return the rows below any titles and headings, and the separator of their cells."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")]
    named = [(i, row) for i, (_, text) in enumerate(filled[:_TITLE_LINES]) if (row := _named(text))]
    if named:
        start, headings = named[-1][0] + 1, named[-1][1]
    else:
        start = next((i for i, (_, text) in enumerate(filled) if is_row(text)), len(filled))
        headings = [Heading(name, name) for name in (*"xy"[: axes - 1], "elevation")]
        if doubtful := [n for n, text in filled[:start] if "depth" in text.lower()]:
            raise InputError(
                f"{path}, line {doubtful[0]}: this speaks of depth, but names no columns. Put the "
                "headings `x depth` or `x elevation` above the numbers."
            )
    body = [(n, bare) for n, text in filled[start:] if (bare := COMMENT.sub("", text)).strip()]
    sample = next((text for _, text in body[::-1] if _TWO_NUMBERS.search(text)), None)
    if sample is None:
        raise InputError(f"{path} has no rows of two or more numbers. {_LAYOUT}")
    separator = separator_of(sample)
    rows = {n: cells_of(text, separator) for n, text in body}
    if not named and axes == 2 and len(cells_of(sample, separator)) == 3:
        headings.append(Heading("tape_distance", "tape"))
    if named and not re.search(r"\d", body[0][1]) and len(rows[body[0][0]]) == len(headings):
        units = map(parse_unit, rows.pop(body[0][0]))
        headings = [h._replace(unit=h.unit or u) for h, u in zip(headings, units, strict=True)]
    for line, row in rows.items():
        if len(row) != len(headings):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells where {len(headings)} are expected "
                f"({' '.join(heading.text for heading in headings)}). Correct the row, or name "
                "the columns above the numbers. A title can start with #."
            )
    line = filled[start - 1][0] if named else body[0][0]
    return TextTable(path, line, headings, list(rows), list(rows.values())), separator


def _named(line: str) -> list[Heading] | None:
    """Return the headings in a line, if they include x and another axis."""
    text = line[:1000].lstrip("# \t")
    for separator in (";", "|", "\t", ",", None):
        cells = cells_of(text if separator else re.sub(r"\s+(?=[(\[])", "", text), separator)
        headings = [_heading(cell) for cell in cells]
        along = [n for n, heading in enumerate(headings) if heading.role == "x"]
        if len(along) == 2 and headings[along[1]].text.lower().startswith(_ALONG):
            headings[along[1]] = headings[along[1]]._replace(role="tape")
        roles = {heading.role for heading in headings}
        if "x" in roles and roles & set(_AXES[1:]):
            return headings
    return None


def _heading(text: str) -> Heading:
    """Parse a heading as for picks, except that a distance is x and `topo` is elevation."""
    if tape := _TAPE.match(text):
        return parse_heading(f"easting{text[tape.end() :]}")._replace(text=text, role="tape")
    name = re.match(r"[a-z]*", text.lower())
    for role, aliases in (("x", _ALONG), ("elevation", _HEIGHT)):
        if name and name[0] in aliases:
            return parse_heading(f"easting{text[name.end() :]}")._replace(text=text, role=role)
    return parse_heading(text)
