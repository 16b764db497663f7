"""The lists of points in a .sgt file: which columns place them, and which way is up."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.units import METRES
from jaxtomo.io.picks.sgt.blocks import IN_3D, LENGTHS_IN, Block, all_numbers, block_table
from jaxtomo.io.tables.headings import Heading, parse_heading
from jaxtomo.io.tables.table import TextTable

_HIGHEST = 30_000  # no summit is higher, even in feet
_LABELS = ("id", "label", "name", "number", "station")


class Points(NamedTuple):
    """Positions with z as depth, their unit if any, the file's axes, and those that were used."""

    positions: Float[np.ndarray, "point axis"]
    unit: str
    named: list[str]
    used: list[str]


def _point_table(path: str, block: Block, notes: list[str], like: Sequence[str] = ()) -> TextTable:
    for line, names in reversed(block.comments):
        headings = [parse_heading(name) for name in names]
        known = sum(heading.is_coordinate for heading in headings)
        if known and (2 * known >= len(names) or len(names) == len(block.rows[0])):
            if names[-1].lower().rstrip(":") == "label":
                # A label may be missing, follow a #, or have several words.
                kept = len(names) - 1
                rows = [
                    (*row[:kept], " ".join(row[kept:])) if len(row) >= kept else row[:-1]
                    for row in block.rows
                ]
                block, headings = block._replace(rows=rows), [*headings[:-1], Heading("label")]
            return block_table(path, block, line, headings, notes)
    names = "xyz" if len(block.rows[0]) > 2 and all_numbers(block.rows[0][:3]) else "xy"
    if len(like) == len(names):
        names = like
    elif not like:
        notes.append(f"The points' columns have no names, and were read as {' '.join(names)}.")
    return block_table(path, block, block.line, [parse_heading(name) for name in names], notes)


def read_points(path: str, block: Block, notes: list[str]) -> Points:
    """Read the positions of the shots and geophones."""
    table = _point_table(path, block, notes)
    if list(table.headings) in (["x"], ["x", "label"]) and not _has_other_numbers(table, block):
        notes.append(
            "The points have only x, so the ground is flat. --topography gives it heights."
        )
        table.add("depth", ["0"] * len(table.lines))
    named = keys = _axes(table)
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
    remarked = re.search(rf"{LENGTHS_IN}(\w+)", block.remark)
    unit = unit or (remarked[1] if remarked and remarked[1] in METRES else "")
    if len(keys) == 2 and np.ptp(points[:, 1]) == 0 and _has_other_numbers(table, block):
        raise table.error(
            f"{keys[1]} is constant, and a further column holds numbers. Name it z if they are "
            "elevations, or else id."
        )
    if len(keys) == 3 and IN_3D not in block.remark:
        axes = _profile_axes(points, y_may_be_height=keys[2] == "z")
        if len(axes) == 2:
            notes.append(
                f"{keys[3 - sum(axes)]} is constant, so the points were read as a 2-D profile. "
                f"For a 3-D survey, put `# {IN_3D}` after their count."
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
    return Points(points, unit, named, keys)


def read_topography(
    path: str, block: Block, sensors: Points, notes: list[str]
) -> Float[np.ndarray, "point 2"] | None:
    """Read the points of the ground that may end the file, in the section of `sensors`."""
    count = f"The extra topography points ({len(block.rows):,})"
    if len(sensors.used) == 3:
        notes.append(f"{count} are not used in 3-D.")
        return None
    table = _point_table(path, block, notes, like=sensors.named)
    keys = _axes(table)
    if len(keys) < 2 or keys[0] != "x":
        raise table.error("the topography's columns are not understood. Name them `x z`.")
    table.convert_decimal_commas(keys)
    points = table.lengths(keys, [], sensors.unit)[0]
    if len(keys) == 3:
        if len(sensors.named) == 3:
            axes = [sensors.named.index(key) for key in sensors.used]
        else:  # pyGIMLi pads a profile with zeros, in y or in z
            axes = [0, 2] if points[:, 2].any() else [0, 1]
        unused = 3 - sum(axes)
        off_line = points[:, unused] != points[0, unused]
        table.refuse(keys[unused], off_line, "but the sensors lie on a profile. Keep it constant.")
        points, keys = points[:, axes], [keys[axis] for axis in axes]
    notes.append(f"{count} shape the surface, together with the sensors.")
    return points if keys[-1] == "depth" else points * [1, -1] + 0.0


def _axes(table: TextTable) -> list[str]:
    return [key for key in ("x", "y", "z", "elevation", "depth") if key in table]


def _has_other_numbers(table: TextTable, block: Block) -> bool:
    """Tell whether a column that is neither an axis nor a label could be the missing topography."""
    known = [h.is_coordinate or h.text.lower() in _LABELS for h in table.headings.values()]
    if "label" in table:  # It holds the rest of each row.
        known += [True] * max(map(len, block.rows))
    return any(
        all_numbers(column) and len(set(column)) > 1
        for column, is_known in zip_longest(zip(*block.rows, strict=False), known)
        if not is_known
    )


def _profile_axes(points: Float[np.ndarray, "point 3"], *, y_may_be_height: bool) -> list[int]:
    """Choose the columns that place the points: two for a profile, or all three."""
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
