"""Pick files of any format: read by their content, written by their suffix."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.files import LEGACY_ENCODING, read_text_and_encoding, write_text
from jaxtomo.io.pickcsv import COLUMNS, find_header, format_csv, parse_csv
from jaxtomo.io.picktable import Overrides, to_picks
from jaxtomo.io.rayinvr.txin import is_txin, parse_txin
from jaxtomo.io.sgt import format_sgt, is_sgt, parse_sgt
from jaxtomo.io.tomo2d.picks import is_tomo2d, parse_tomo2d
from jaxtomo.picks import Picks

_N = r"[-+]?[\d.]+"
_OTHER_FORMATS = {  # how the first three lines look, with single spaces between fields
    "a Pickwin (.vs) file": rf"1996 {_N} {_N}\n0 \d+ ",
    "a ReflexW (.tom) file": rf"({_N} \d+( {_N}){{4}}(( {_N}){{2}})?\n){{3}}",
    "a PyRefra picks.dat file": rf"(\d+ \d+( {_N}){{3}}\n){{3}}",
}


def read_picks(
    path: str | os.PathLike[str],
    *,
    time_unit: str | None = None,
    error: float | None = None,
    relative_error: float | None = None,
) -> Picks:
    """Read CSV, pyGIMLi .sgt, RAYINVR tx.in or tomo2d picks, plain or gzipped, by their content.

    Every row is kept, in order. Times become seconds and elevations become depths; lengths keep
    their unit. `Picks.notes` lists what was assumed. A tx.in takes its phases and depths from the
    r.in and v.in beside it.

    Args:
        time_unit: "s", "ms", "us" or "ns". By default it is the unit in the column's heading, or
            else seconds, in which case times that look like milliseconds are refused.
        error, relative_error: If either is given, each pick's error is `error` seconds plus the
            fraction `relative_error` of its time, in place of the file's.

    Raises:
        InputError: With the file, the line and the cure.
    """
    overrides = Overrides(time_unit, error, relative_error)
    text, encoding = read_text_and_encoding(path)
    name, lines = os.fspath(path), text.split("\n")
    header = find_header(lines)
    # A title may be a lone number, and a .sgt comment may speak of shot positions.
    if header and not (is_sgt(lines) and lines[header.line - 1].count("#")):
        found = parse_csv(name, lines, header)
    elif is_txin(lines):
        found = parse_txin(name, lines)
    elif is_tomo2d(lines):
        found = parse_tomo2d(name, lines)
    elif is_sgt(lines) and not _other_format(lines):
        found = parse_sgt(name, lines)
    else:
        raise _unknown_format(name, lines)
    if encoding == LEGACY_ENCODING:
        found.notes.append("The file is not Unicode, and its text was read as Windows-1252.")
    return to_picks(found, overrides)


def write_picks(
    path: str | os.PathLike[str], picks: Picks, columns: Mapping[str, np.ndarray] | None = None
) -> list[str]:
    """Write `.csv` or `.sgt`, gzipped if `.gz` follows, such that `read_picks` gives `picks` back.

    Args:
        columns: Further CSV columns, one value a pick. Numbers that are not finite are left empty.

    Returns:
        Notes for the user on what the format could not hold. CSV holds everything.
    """
    name = os.fspath(path)
    suffix = os.path.splitext(name.lower().removesuffix(".gz"))[1]
    if suffix == ".csv":
        text, notes = format_csv(name, picks, columns or {}), []
    elif suffix != ".sgt":
        raise InputError(f"{name}: the name must end in .csv, .csv.gz or .sgt.")
    elif columns:
        raise InputError(f"{name}: a .sgt file cannot hold {', '.join(columns)}. Write a .csv.")
    else:
        text, notes = format_sgt(name, picks)
    write_text(path, text)
    return notes


def _other_format(lines: Sequence[str]) -> str:
    start = "".join(" ".join(line.split()) + "\n" for line in islice(filter(str.strip, lines), 3))
    return next((name for name, look in _OTHER_FORMATS.items() if re.match(look, start)), "")


def _unknown_format(path: str, lines: Sequence[str]) -> InputError:
    first = next((number for number, line in enumerate(lines, 1) if line.strip()), None)
    if first is None:
        return InputError(f"{path} is empty. Give a CSV or .sgt file of picks.")
    if other := _other_format(lines):
        problem = f"this looks like {other}, which cannot be read"
    else:
        problem = f"{lines[first - 1].strip()[:60]!r} starts no known pick format"
    return InputError(
        f"{path}, line {first}: {problem}. Give a pyGIMLi .sgt, RAYINVR tx.in or tomo2d file, or "
        f"CSV with the headings {COLUMNS}."
    )
