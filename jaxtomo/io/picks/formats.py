"""Pick files of any format: read by their content, written by their suffix."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_picks
from jaxtomo.core.picks import Picks
from jaxtomo.io.files import LEGACY_ENCODING, FilePath, read_text_and_encoding
from jaxtomo.io.picks.csv import COLUMNS, Columns, format_csv, parse_csv
from jaxtomo.io.picks.drape import with_topography
from jaxtomo.io.picks.pck import is_abem, is_reflexw_pck, parse_abem, parse_reflexw_pck
from jaxtomo.io.picks.pickwin import is_pickwin, parse_pickwin
from jaxtomo.io.picks.pyrefra import is_pyrefra, parse_pyrefra
from jaxtomo.io.picks.rayinvr.txin import is_txin, parse_txin
from jaxtomo.io.picks.rayinvr.txout import format_txin
from jaxtomo.io.picks.reflexw import is_reflexw, parse_reflexw
from jaxtomo.io.picks.refrapy import is_refrapy, parse_refrapy
from jaxtomo.io.picks.sgt.blocks import is_sgt
from jaxtomo.io.picks.sgt.read import parse_sgt
from jaxtomo.io.picks.sgt.write import format_sgt
from jaxtomo.io.picks.table import Overrides, PickTable, to_picks, with_length_unit
from jaxtomo.io.picks.three_columns import is_three_columns, parse_three_columns
from jaxtomo.io.picks.tomo2d import is_tomo2d, parse_tomo2d
from jaxtomo.io.tables.headed import find_header

_READERS = (  # tomo2d comes before .sgt, since both start with a count
    (is_txin, parse_txin),
    (is_tomo2d, parse_tomo2d),
    (is_sgt, parse_sgt),
    (is_pickwin, parse_pickwin),
    (is_reflexw, parse_reflexw),
    (is_reflexw_pck, parse_reflexw_pck),
    (is_abem, parse_abem),
    (is_pyrefra, parse_pyrefra),
    (is_refrapy, parse_refrapy),
    (is_three_columns, parse_three_columns),
)
_WRITERS = {".sgt": format_sgt, ".in": format_txin}
_LEGACY = "The file is not Unicode, and its text was read as Windows-1252."


class PickFile(NamedTuple):
    """The text of a pick file, with the options and the notes for reading it."""

    path: str
    lines: list[str]
    overrides: Overrides
    topography: FilePath | None
    notes: list[str]

    @classmethod
    def open(cls, path: FilePath, overrides: Overrides, topography: FilePath | None) -> "PickFile":
        text, encoding = read_text_and_encoding(path)
        check_picks(path, text.count("\n"))
        notes = [_LEGACY] if encoding == LEGACY_ENCODING else []
        return cls(os.fspath(path), text.split("\n"), overrides, topography, notes)


def parse_traveltimes(file: PickFile) -> Picks:
    found = _parse(file.path, file.lines, flat=file.topography is not None)
    if file.topography is not None:
        found = with_topography(with_length_unit(found, file.overrides), file.topography)
    found.notes.extend(file.notes)
    return to_picks(found, file.overrides)


def format_traveltimes(path: str, picks: Picks, columns: Columns) -> tuple[str, list[str]]:
    """Return the text for the suffix of `path`, and notes on what that format cannot hold."""
    suffix = os.path.splitext(path.lower().removesuffix(".gz"))[1]
    if suffix == ".csv":
        lost = "The topography between the sensors was left out: a .sgt file holds it."
        return format_csv(path, picks, columns), [] if picks.topography is None else [lost]
    if suffix not in _WRITERS:
        raise InputError(f"{path}: the name must end in .csv, .csv.gz, .sgt or .in.")
    if columns:
        raise InputError(f"{path}: a {suffix} file cannot hold {', '.join(columns)}. Write a .csv.")
    return _WRITERS[suffix](path, picks)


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
        "Give a file of pyGIMLi, RAYINVR, tomo2d, Pickwin, ReflexW, ABEM, PyRefra or Refrapy, "
        f"rows of `shot_x receiver_x time`, or CSV with the headings {COLUMNS}."
    )
