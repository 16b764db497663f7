"""A file of points on the ground, which gives heights to picks that have none."""

import os
import re
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.errors import InputError
from jaxtomo.io.columns import NUMBER
from jaxtomo.io.files import read_text
from jaxtomo.io.headings import METRES, Heading, parse_heading
from jaxtomo.io.picktable import PickTable
from jaxtomo.io.table import Table
from jaxtomo.picks import distinct

Points = Float[np.ndarray, "point axis"]

_ALONG = ("distance", "dist", "chainage", "offset", "profile")
_HEIGHT = ("topo", "topography", "h")
_LEEWAY = 0.01  # of the survey's size: how far above the ground a sensor may be
_LAYOUT = "Give `x elevation`, or `x y elevation` for picks in 3-D."


def with_topography(found: PickTable, path: str | os.PathLike[str]) -> PickTable:
    """`found` on the ground that the file describes."""
    name, notes = os.fspath(path), list(found.notes)
    ground = _read(name, found, notes)
    ends = np.stack([found.sources, found.receivers])
    sensors, index = distinct(np.concatenate(ends))
    surface, beyond = _depths(ground, sensors[:, :-1])
    size = np.ptp(sensors, axis=0).max()
    lost = np.ptp(ground[:, :-1], axis=0).max() > 200 * size and not _among(ground, sensors)
    if beyond.mean() > 0.5 or lost:
        raise InputError(
            f"{name} covers x = {ground[0, 0]:.10g} to {ground[-1, 0]:.10g}, while the sensors lie "
            f"from x = {sensors[0, 0]:.10g} to {sensors[-1, 0]:.10g}. Give points along the "
            "survey, in the coordinates and the unit of the picks."
        )
    if beyond.any():
        notes.append(
            f"{beyond.sum():,} of {len(sensors):,} sensors lie beyond the topography, which was "
            "taken as level there."
        )
    cover = sensors[:, -1]
    if cover.min() == 0 and not ends[..., -1].any(axis=1).all():
        ends[..., -1] += surface[index].reshape(2, -1)
        buried = ", and those with a depth that far below it" if cover.any() else ""
        notes.append(f"The sensors were put on the ground of {name}{buried}.")
    elif (cover := cover - surface).min() < -_LEEWAY * size:
        where = ", ".join(f"{value + 0:.10g}" for value in sensors[cover.argmin()])
        raise InputError(
            f"{name}: the picks have heights of their own, and the sensor at ({where}), with z as "
            f"depth, is {-cover.min():.4g} above this ground. Use one datum for both, or leave the "
            "topography out."
        )
    else:
        notes.append(
            f"The sensors keep their own heights, {max(cover.min(), 0) + 0:.4g} to "
            f"{max(cover.max(), 0) + 0:.4g} below the ground of {name}."
        )
    topography = ground if ground.shape[1] == 2 else None
    return replace(
        found, sources=ends[0], receivers=ends[1], notes=notes, topography=topography, flat=False
    )


def _read(path: str, found: PickTable, notes: list[str]) -> Points:
    """The points by x, in the unit of the picks, with z as depth."""
    axes = found.sources.shape[1]
    table, separator = _table(path, read_text(path).split("\n"), axes)
    keys = [key for key in ("x", "y", "z", "elevation", "depth") if key in table]
    if len(keys) not in (axes, 3) or keys[0] != "x" or (len(keys) == 3 and keys[1] != "y"):
        names = " ".join(heading.text for heading in table.headings.values())
        raise table.error(f"the columns ({names}) do not suit picks in {axes}-D. {_LAYOUT}")
    table.convert_decimal_commas(keys, certain=separator == ";")
    points, unit = table.lengths(keys, [])
    if len(keys) > axes:
        table.refuse("y", points[:, 1] != points[0, 1], f"but the picks are in 2-D. {_LAYOUT}")
        points = points[:, [0, 2]]
    if unit and found.length_unit and unit != found.length_unit:
        points *= METRES[unit] / METRES[found.length_unit]
        notes.append(f"The topography was converted from {unit} to {found.length_unit}.")
    if keys[-1] != "depth":
        points[:, -1] = 0.0 - points[:, -1]
        notes.append("The topography was read as elevation, and converted to depth.")
    places, place = distinct(points[:, :-1])
    first = np.unique(place, return_index=True)[1]
    clash = points[:, -1] != points[first[place], -1]
    table.refuse(keys[-1], clash, "but an earlier row has another height there. Remove one.")
    if len(places) < 2:
        raise table.error(f"a topography needs two or more points. {_LAYOUT}")
    return points[first]


def _table(path: str, lines: list[str], axes: int) -> tuple[Table, str | None]:
    """The rows from the first that starts with a number, named by the line above if it can."""
    filled = [(n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")]
    start = next((i for i, (_, line) in enumerate(filled) if _is_row(line)), None)
    if start is None:
        raise InputError(f"{path} has no rows of numbers. {_LAYOUT}")
    first_line, first = filled[start]
    spaced = re.search(r"\d\s+[-+.\d]", first)
    separator = next((mark for mark in ";\t" if mark in first.strip()), None if spaced else ",")
    body = [(n, line.partition("#")[0]) for n, line in filled[start:]]
    rows = {n: _cells(line, separator) for n, line in body if line.strip()}
    width = len(rows[first_line])
    for line, row in rows.items():
        if len(row) != width:
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but line {first_line} has {width}. "
                "Complete or remove the row."
            )
    if start:
        line, above = filled[start - 1]
        names = re.sub(r"\s+(?=[(\[])", "", above.lstrip("# \t"))
        headings = [_heading(name) for name in _cells(names, separator)]
        if len(headings) != width:
            headings = [_heading(name) for name in re.split(r"[\s,;]+", names.strip())]
        if len(headings) == width and any(heading.is_coordinate for heading in headings):
            return Table(path, line, headings, list(rows), list(rows.values())), separator
    if width != axes:
        raise InputError(
            f"{path}, line {first_line}: {width} columns with no headings do not suit picks in "
            f"{axes}-D. {_LAYOUT}"
        )
    headings = [Heading(name, name) for name in (*"xy"[: axes - 1], "elevation")]
    return Table(path, first_line, headings, list(rows), list(rows.values())), separator


def _is_row(line: str) -> bool:
    """Whether the line is mostly numbers, and not a title that has some."""
    words = re.findall(r'[^\s,;"]+', line.partition("#")[0][:1000])
    numbers = sum(re.fullmatch(NUMBER, word) is not None for word in words)
    return numbers >= 2 and len(words) - numbers <= 1


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == "," and '"' in line:  # quotes may hold a decimal comma
        return [a or b for a, b in re.findall(r'"([^"]*)"|([^,"\s][^,"]*)', line)]
    return [cell.strip(' "') for cell in line.strip(" \t,;").split(separator)]


def _heading(text: str) -> Heading:
    """As for picks, but a distance is x and `topo` is elevation."""
    name = re.match(r"[a-z]*", text.lower())
    for role, aliases in (("x", _ALONG), ("elevation", _HEIGHT)):
        if name and name[0] in aliases:
            return parse_heading(f"easting{text[name.end() :]}")._replace(text=text, role=role)
    return parse_heading(text)


def _among(ground: Points, sensors: Points) -> bool:
    """Whether two or more points of the ground lie within the survey's range of x."""
    return np.count_nonzero((ground[:, 0] >= sensors[0, 0]) & (ground[:, 0] <= sensors[-1, 0])) > 1


def _depths(
    ground: Points, places: Points
) -> tuple[Float[np.ndarray, " place"], Bool[np.ndarray, " place"]]:
    """The ground's z at `places`, and which of them lie beyond its points."""
    known = ground[:, :-1]
    if known.shape[1] == 2:
        centre = known.mean(axis=0)
        _, spread, directions = np.linalg.svd(known - centre, full_matrices=False)
        known, places = ((points - centre) @ directions.T for points in (known, places))
        if spread[1] > 0.05 * spread[0]:
            from scipy.interpolate import griddata

            depth = griddata(known, ground[:, -1], places)
            beyond = np.isnan(depth)
            return np.where(
                beyond, griddata(known, ground[:, -1], places, "nearest"), depth
            ), beyond
    order, length = np.argsort(known[:, 0]), np.ptp(known[:, 0])
    along = places[:, 0]
    beyond = np.abs(along - np.clip(along, *known[order[[0, -1]], 0])) > 1e-9 * length
    beyond |= np.any(np.abs(places[:, 1:]) > 0.1 * length, axis=1)
    return np.interp(along, known[order, 0], ground[order, -1]), beyond
