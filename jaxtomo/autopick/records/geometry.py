"""A table of positions by file and channel, which overrides the headers of the records."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
from jaxtyping import Float

from jaxtomo.autopick.records.record import Record
from jaxtomo.core.errors import InputError
from jaxtomo.io.files import FilePath, read_text
from jaxtomo.io.tables.formulas import unguarded
from jaxtomo.io.tables.headed import find_header, read_text_table
from jaxtomo.io.tables.headings import PICKS, roles_of
from jaxtomo.io.tables.table import TextTable

_NEEDED = "file", "channel", "source_x", "receiver_x"
_ROLES = PICKS | roles_of(file="filename", channel="chan")
_COLUMNS = f"{', '.join(_NEEDED)}, and optionally source_elevation and receiver_elevation"
_ENDS = "source", "receiver"


def with_geometry(
    records: Sequence[Record], path: FilePath, notes: list[str], warnings: list[str]
) -> list[Record]:
    """Return the records with the positions of a table. A file that it omits keeps its own."""
    table = _read_table(os.fspath(path), notes)
    sources, receivers = _positions(table, notes)
    channel = table.numbers("channel")
    table.refuse("channel", (channel < 1) | (channel % 1 != 0), "but channels count from 1.")
    names, name = np.unique(unguarded(table.text("file")), return_inverse=True)
    placed, omitted = [], []
    for record, own in zip(records, _match(table, names.tolist(), records), strict=True):
        rows = np.flatnonzero(np.isin(name, own))
        if not len(rows):
            placed.append(record)
            omitted.append(record.file)
            continue
        bad = np.zeros(len(channel), bool)
        bad[rows] = channel[rows] > len(record.channel)
        table.refuse("channel", bad, f"but {record.file} has {len(record.channel)} channels.")
        bad[np.delete(rows, np.unique(channel[rows], return_index=True)[1])] = True
        table.refuse("channel", bad, f"which an earlier row gives for {record.file}. Remove one.")
        if left_out := len(record.channel) - len(rows):
            notes.append(
                f"{table.path} omits {left_out} channels of {record.file}: no picks there."
            )
        record = record[channel[rows].astype(int) - 1]
        placed.append(
            replace(
                record,
                sources=np.where(np.isnan(sources[rows]), record.sources, sources[rows]),
                receivers=np.where(np.isnan(receivers[rows]), record.receivers, receivers[rows]),
            )
        )
    if len(omitted) == len(records):
        raise table.error(
            f"its files, such as {str(names[0])!r}, are not among the records, such as "
            f"{records[0].file}. Give each record's name, with its suffix."
        )
    if omitted:
        warnings.append(
            f"{table.path} does not list {', '.join(omitted)}, whose positions therefore come from "
            "the headers. Check that both use the same coordinates and heights."
        )
    return placed


def _read_table(path: str, notes: list[str]) -> TextTable:
    lines = read_text(path).split("\n")
    header = find_header(lines, _ROLES)
    if header is None:
        raise InputError(f"{path} has no row of headings. Give a CSV file of {_COLUMNS}.")
    table = read_text_table(path, lines, header, notes)
    if missing := [key for key in _NEEDED if key not in table]:
        raise table.error(f"there is no column for {', '.join(missing)}. Give {_COLUMNS}.")
    keys = [key for key in table.headings if key.startswith(_ENDS)]
    table.convert_decimal_commas([*keys, "channel"], certain=header.separator == ";")
    return table


def _positions(table: TextTable, notes: list[str]) -> list[Float[np.ndarray, "row 3"]]:
    """Return `(x, y, elevation)` of the sources and receivers, with NaN for heights not given."""
    keys = [key for key, heading in table.headings.items() if heading.is_coordinate]
    axes = [{key.removeprefix(f"{end}_") for key in keys if key.startswith(end)} for end in _ENDS]
    vertical = sorted(axes[0] - {"x", "y"})
    known = all(key == table.headings[key].role and "_" in key for key in keys)
    if not known or axes[0] != axes[1] or len(vertical) > 1:
        names = ", ".join(table.headings[key].text for key in keys)
        raise table.error(f"the coordinates ({names}) do not form two positions. Give {_COLUMNS}.")
    columns = dict(zip(keys, table.lengths(keys, notes)[0].T, strict=True))
    if vertical == ["z"]:
        notes.append(f"z in {table.path} was read as depth, positive down.")
    ends = []
    for end in _ENDS:
        x = columns[f"{end}_x"]
        height = columns[f"{end}_{vertical[0]}"] if vertical else np.full(len(x), np.nan)
        height = height if vertical == ["elevation"] else 0.0 - height
        ends.append(np.column_stack([x, columns.get(f"{end}_y", np.zeros(len(x))), height]))
    return ends


def _parts(path: str) -> tuple[str, ...]:
    return PurePosixPath(path.replace("\\", "/").lower()).parts[::-1]


def _match(table: TextTable, names: Sequence[str], records: Sequence[Record]) -> list[list[int]]:
    """Return for each record the indices of its `names`, which may omit or change its folders."""
    by_name: dict[str, list[tuple[int, tuple[str, ...]]]] = {}
    for index, record in enumerate(records):
        parts = _parts(os.path.abspath(record.file))
        by_name.setdefault(parts[0], []).append((index, parts))
    own: list[list[int]] = [[] for _ in records]
    for number, name in enumerate(names):
        parts = _parts(name) or ("",)
        found = by_name.get(parts[0], [])
        shared = [np.cumprod(list(map(str.__eq__, parts, other))).sum() for _, other in found]
        best = [index for (index, _), n in zip(found, shared, strict=True) if n == max(shared)]
        if len(best) > 1:
            first, second = (records[index].file for index in best[:2])
            raise table.error(f"{name!r} may be {first} or {second}. Give its folder too.")
        for index in best:
            own[index].append(number)
    return own
