"""Pick files of any format: read by their content, written by their suffix."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.attributes import find_attribute_header, format_attributes, parse_attributes
from jaxtomo.io.drape import with_topography
from jaxtomo.io.files import LEGACY_ENCODING, read_text_and_encoding, write_text
from jaxtomo.io.pickcsv import COLUMNS, find_header, format_csv, parse_csv
from jaxtomo.io.picktable import Overrides, PickTable, to_picks
from jaxtomo.io.pickwin import is_pickwin, parse_pickwin
from jaxtomo.io.pyrefra import is_pyrefra, parse_pyrefra
from jaxtomo.io.rayinvr.txin import is_txin, parse_txin
from jaxtomo.io.rayinvr.txout import format_txin
from jaxtomo.io.reflexw import is_reflexw, parse_reflexw
from jaxtomo.io.sgt.blocks import is_sgt
from jaxtomo.io.sgt.read import parse_sgt
from jaxtomo.io.sgt.write import format_sgt
from jaxtomo.io.tomo2d.picks import is_tomo2d, parse_tomo2d
from jaxtomo.limits import check_picks
from jaxtomo.nip.attributes import Attributes
from jaxtomo.picks import Picks

_READERS = (  # tomo2d comes before .sgt, since both start with a count
    (is_txin, parse_txin),
    (is_tomo2d, parse_tomo2d),
    (is_sgt, parse_sgt),
    (is_pickwin, parse_pickwin),
    (is_reflexw, parse_reflexw),
    (is_pyrefra, parse_pyrefra),
)
_WRITERS = {".sgt": format_sgt, ".in": format_txin}
_LEGACY = "The file is not Unicode, and its text was read as Windows-1252."


def read_picks(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    error: float | None = None,
    relative_error: float | None = None,
    topography: str | os.PathLike[str] | None = None,
) -> Any:
    """Read picks as CSV, or as pyGIMLi, RAYINVR, tomo2d, Pickwin, ReflexW or PyRefra saves them.

    The content tells the format, and the file may be gzipped. A CSV of CRS attributes gives
    `nip.Attributes`, and any other file `Picks`.

    Every row is kept, in order. Times become seconds and elevations become depths; lengths keep
    their unit. `Picks.notes` lists what was assumed. A tx.in takes its phases and depths from the
    r.in and v.in beside it, and PyRefra's picks their positions from the .geo files.

    Args:
        time_unit: "s", "ms", "us" or "ns". By default it is the unit in the column's heading, or
            else the format's usual one, in which case unbelievable velocities are refused.
        error, relative_error: If either is given, each pick's error is `error` seconds plus the
            fraction `relative_error` of its time, in place of the file's.
        topography: A file of `x elevation`, or of `x y elevation` in 3-D. Sensors that have no
            heights are put on this ground.

    Raises:
        InputError: With the file, the line and the cure.
    """
    overrides = Overrides(time_unit, error, relative_error)
    text, encoding = read_text_and_encoding(path)
    check_picks(path, text.count("\n"))
    name, lines = os.fspath(path), text.split("\n")
    notes = [_LEGACY] if encoding == LEGACY_ENCODING else []
    if (header := find_attribute_header(lines)) and not find_header(lines):
        if topography is not None:
            raise InputError(f"{name}: CRS attributes are at a flat datum. Omit --topography.")
        return parse_attributes(name, lines, header, overrides, notes)
    found = _parse(name, lines, flat=topography is not None)
    if topography is not None:
        found = with_topography(found, topography)
    found.notes.extend(notes)
    return to_picks(found, overrides)


def write_picks(
    path: str | os.PathLike[str],
    picks: Picks | Attributes,
    columns: Mapping[str, np.ndarray] | None = None,
) -> list[str]:
    """Write `.csv`, `.sgt` or, for `.in`, a RAYINVR tx.in; gzipped if `.gz` follows.

    `read_picks` gives `picks` back from the first two. A tx.in is in km, and has no depths.

    Args:
        columns: Further CSV columns, one value a pick. Numbers that are not finite are left empty.

    Returns:
        Notes for the user on what the format could not hold.
    """
    name = os.fspath(path)
    suffix = os.path.splitext(name.lower().removesuffix(".gz"))[1]
    if isinstance(picks, Attributes):
        if suffix != ".csv":
            raise InputError(f"{name}: for CRS attributes the name must end in .csv or .csv.gz.")
        text, notes = format_attributes(name, picks, columns or {}), []
    elif suffix == ".csv":
        text, notes = format_csv(name, picks, columns or {}), []
        if picks.topography is not None:
            notes.append("The topography between the sensors was left out: a .sgt file holds it.")
    elif suffix not in _WRITERS:
        raise InputError(f"{name}: the name must end in .csv, .csv.gz, .sgt or .in.")
    elif columns:
        raise InputError(f"{name}: a {suffix} file cannot hold {', '.join(columns)}. Write a .csv.")
    else:
        text, notes = _WRITERS[suffix](name, picks)
    write_text(path, text)
    return notes


def _parse(path: str, lines: Sequence[str], *, flat: bool) -> PickTable:
    header = find_header(lines)
    # A title may be a lone number, and a .sgt comment may speak of shot positions.
    if header and not (is_sgt(lines) and lines[header.line - 1].count("#")):
        return parse_csv(path, lines, header, flat=flat)
    for is_format, parse in _READERS:
        if is_format(lines):
            return parse(path, lines)
    first = next((number for number, line in enumerate(lines, 1) if line.strip()), None)
    if first is None:
        raise InputError(f"{path} is empty. Give a CSV or .sgt file of picks.")
    raise InputError(
        f"{path}, line {first}: {lines[first - 1].strip()[:60]!r} starts no known pick format. "
        "Give a file of pyGIMLi, RAYINVR, tomo2d, Pickwin, ReflexW or PyRefra, or CSV with the "
        f"headings {COLUMNS}."
    )
