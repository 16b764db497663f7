"""Well paths, velocity logs, and picks whose positions are measured depths."""

import os
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.well import Log, Well
from jaxtomo.io import named
from jaxtomo.io.files import FilePath
from jaxtomo.io.picks.csv import extra_columns
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.picks.table import PickTable, to_picks
from jaxtomo.io.tables.headed import find_header
from jaxtomo.io.tables.headings import AXES, PICKS, TIMES, roles_of
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.units import ANGLE

IN_WELL = AXES | roles_of(well="wellname borehole hole name", md="measureddepth")
_ANGLES = {"inclination": "inc incl", "azimuth": "az azi azim"}
_ENDS = {
    "source_well": "shotwell txwell swell",
    "source_md": "shotmd txmd smd sourcemeasureddepth",
    "receiver_well": "rxwell rwell",
    "receiver_md": "rxmd rmd receivermeasureddepth",
}
_WELLS = "well, md, inclination, azimuth, and x, y, z in a well's first row; or well, [md], x, y, z"
_LOGS = "[well], depth or md, velocity; or x, [y], z, velocity"
_PICKS = "source_well, source_md, receiver_well, receiver_md, time"

_BEYOND = 0.05
"""The share of a well's surveyed length by which a measured depth may lie beyond it."""


class Wells(dict[str, Well]):
    """Wells by name, with their unit of length, if it is known."""

    unit = ""


def read_wells(path: FilePath, of_picks: str | None = None) -> Wells:
    """Read wells from deviation surveys, or from coordinates.

    `of_picks` is the unit that the picks state, or "". Without it, the file keeps its own.
    """
    table, wells = named.read_named(path, IN_WELL | roles_of(**_ANGLES), _WELLS), Wells()
    surveyed = "inclination" in table or "azimuth" in table
    named.require(table, ["well", "x", "y", *(["md", *_ANGLES] if surveyed else [])], _WELLS)
    members, vertical = named.groups(table, "well"), named.vertical_key(table, _WELLS)
    for rows in members.values() if surveyed else ():
        for key in ("x", "y", vertical):
            cells = table.cells[key]
            for row in rows[1:]:
                cells[row] = cells[rows[0]]
    keys = ["x", "y", vertical, *["md"] * ("md" in table)]
    lengths, wells.unit = named.positions(table, keys, of_picks)
    points, angles = lengths[:, :3], [_degrees(table, key) for key in _ANGLES if surveyed]
    named.warn_of_ignored(table, ["well", *keys, *_ANGLES])
    for name, rows in members.items():
        md = lengths[rows, 3] if "md" in table else None
        if md is not None:
            back = np.isin(np.arange(len(points)), rows[1:][np.diff(md) <= 0])
            reason = f"which is no deeper than the row before in {name!r}. Sort them."
            table.refuse("md", back, reason)
        try:
            if md is None or not surveyed:
                wells[name] = Well(points[rows], md)
            else:
                wells[name] = Well.from_deviation(points[rows[0]], md, *(a[rows] for a in angles))
        except InputError as error:
            raise table.error(f"{name!r} is no well. {error}", int(rows[0])) from None
    return wells


def _degrees(table: TextTable, key: str) -> Float[np.ndarray, " row"]:
    values = table.converted(key, ANGLE)
    low, high = (0, 180) if key == "inclination" else (-360, 360)
    meaning = "from the vertical" if key == "inclination" else "clockwise from north"
    table.refuse(key, (values < low) | (values > high), f"but must be {low} to {high}° {meaning}.")
    return values


def down_wells(
    table: TextTable, well: str, md: str, wells: Mapping[str, Well]
) -> Float[np.ndarray, "row 3"]:
    """Return the positions that a column of wells and a column of measured depths stand for."""
    if not wells:
        raise table.error("positions are measured depths, which need the wells. Give --wells.")
    depths = table.lengths([md], [], getattr(wells, "unit", ""))[0][:, 0]
    points = np.zeros((len(depths), 3))
    for name, rows in named.groups(table, well).items():
        own = np.isin(np.arange(len(depths)), rows)
        table.refuse(well, own & (name not in wells), f"but the wells are {', '.join(wells)}.")
        top, base = wells[name].md[[0, -1]]
        outside = np.abs(depths - np.clip(depths, top, base)) > _BEYOND * (base - top)
        table.refuse(md, own & outside, f"but {name!r} is surveyed from {top:g} to {base:g} only.")
        points[rows] = wells[name].at(depths[rows])
    return points


def read_logs(
    path: FilePath, wells: Mapping[str, Well] | None = None, of_picks: str = ""
) -> list[Log]:
    """Read a log for each well. Samples that are empty, zero or negative (-999.25) are gaps.

    `of_picks` is the unit that the picks state, if any.
    """
    table, places = named.read_named(path, IN_WELL | named.LOGGED, _LOGS), None
    named.require(table, ["velocity"], _LOGS)
    if "x" in table:
        points, unit = named.positions(table, keys := named.position_keys(table, _LOGS), of_picks)
        depth, places = points[:, -1], np.c_[points[:, 0], points[:, 1] * ("y" in table)]
    elif "md" in table and not any(key in table for key in ("z", "depth")):
        named.require(table, ["well"], _LOGS)
        points = down_wells(table, "well", "md", wells or {})
        depth, places, keys = points[:, 2], points[:, :2], ["md"]
        unit = of_picks or getattr(wells, "unit", "")
    else:
        points, unit = named.positions(table, keys := [named.vertical_key(table, _LOGS)], of_picks)
        depth = points[:, 0]
    velocity = named.velocities(table, keys, unit)
    named.warn_of_ignored(table, ["well", "velocity", *keys])
    members = named.groups(table, "well") if "well" in table else {"": np.arange(len(depth))}
    velocity = np.where(velocity > 0, velocity, np.nan)
    return [
        Log(name, depth[rows], velocity[rows], None if places is None else places[rows])
        for name, rows in members.items()
    ]


def parse_well_picks(file: PickFile, wells: FilePath) -> Picks | None:
    """Read picks by well and measured depth; None if the file gives positions in another way."""
    header = find_header(file.lines, known := PICKS | roles_of(**_ENDS))
    roles = {heading.role for heading in header.headings} if header else set()
    if "source_x" in roles or not roles & {"source_md", "receiver_md"}:
        return None
    paths = read_wells(wells, file.overrides.length_unit or None)
    table = named.read_named(file.path, known, _PICKS)
    named.require(table, list(_ENDS), _PICKS)
    ends = [down_wells(table, f"{end}_well", f"{end}_md", paths) for end in ("source", "receiver")]
    notes = [f"Measured depths were placed on the wells of {os.fspath(wells)}."]
    unknown = [key for key, heading in table.headings.items() if not heading.role]
    notes += table.ignored([*_ENDS, *TIMES.values(), *unknown])
    extra = {key: table.text(key) for key in _ENDS}
    extra |= extra_columns(table, ("predicted", "status"), notes)
    found = PickTable(table, ends[0], ends[1], paths.unit, extra, notes)
    return to_picks(found, file.overrides)
