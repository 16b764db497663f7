"""tx.in: picks by shot, which take their depths and phases from the r.in and v.in beside them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import read_text
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import TOUCHING, Vin, parse_vin
from jaxtomo.io.picks.codes import add_phases, read_codes
from jaxtomo.io.picks.rayinvr.groups import Group, Start, read_groups
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import TextTable

_HEADINGS = [Heading(name, name) for name in ("x", "time", "error", "code")]
_WIDTH = 10
_NO_DEPTH = -999  # RAYINVR's default for zshot is below this


def is_txin(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with a shot."""
    first = next(filter(str.strip, lines), "")
    return re.fullmatch(r"\s*[-+]?[\d.]+\s+-?1\.0*\s+0?\.0*\s+0\s*", first) is not None


def parse_txin(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_txin` holds."""
    notes = ["The file was read as RAYINVR picks, in km and s."]
    blocks, table = _tables(path, lines, notes)
    block = np.searchsorted(blocks.lines, table.lines) - 1
    shot_x, shot = np.unique(blocks.lengths(["x"], notes)[0][block, 0], return_inverse=True)
    x = table.lengths(["x"], notes)[0][:, 0]

    rin, vin, model = Rin.beside(path), None, Path(path).with_name("v.in")
    if model.is_file():
        vin = parse_vin(str(model), read_text(model).split("\n"))
    top = vin.boundaries[0] if vin else np.zeros_like
    surface = f"on the top of {model}" if vin else "at z = 0, since no v.in lies beside the file"
    notes.append(f"Receivers were put {surface}.")
    shot_z = _shot_depths(shot_x, rin)
    if len(shallow := shot_x[np.isnan(shot_z)]):
        notes.append(
            f"{len(shallow)} of {len(shot_x)} shots, the first at x = {shallow[0]:g}, have no "
            f"zshot in an r.in, and were put {surface}. Ocean-bottom instruments need one."
        )
    shots = np.c_[shot_x, np.where(np.isnan(shot_z), top(shot_x), shot_z)]

    codes, groups = read_codes(table), read_groups(rin) if rin else []
    groups = [group for group in groups if group.code in codes]
    if rin and rin["ivray"]:
        if vin is None and any(group.needs_legs for group in groups):
            raise rin.error("ivray", f"multiples and conversions need the model. Add {model}.")
        starts = [_start(vin, *point) for point in shots]
        by_start = {start: _phases(groups, start) for start in dict.fromkeys(starts)}
        phases = [by_start[starts[i]].get(code, "") for i, code in zip(shot, codes, strict=True)]
    elif len(set(codes)) == 1:
        notes.append("No r.in gives ivray, so the only pick code was taken for first arrivals.")
        phases = ["first"] * len(codes)
    else:
        raise table.error(
            f"the picks have the codes {', '.join(map(str, sorted(set(codes))))}, but nothing says "
            "which phases they are. Put an r.in with ray and ivray beside this file.",
            next(row for row, code in enumerate(codes) if code != codes[0]),
        )
    extra = add_phases(table, codes, phases, notes)
    return PickTable(table, shots[shot], np.c_[x, top(x)], "km", extra, notes)


def _tables(path: str, lines: Sequence[str], notes: list[str]) -> tuple[TextTable, TextTable]:
    """Return a table of the lines that start a shot's block, and a table of the picks."""
    shots, picks = {}, {}
    for number, line in enumerate(lines, 1):
        if not (fields := line.split()):
            continue
        if len(fields) != 4:  # fields that fill their columns touch
            fields = [line[i : i + _WIDTH].strip() for i in range(0, 4 * _WIDTH, _WIDTH)]
        if not re.fullmatch(r"-?\d{1,10}", fields[3]):
            raise InputError(
                f"{path}, line {number}: give x, time, error and a whole-number code, in "
                f"{_WIDTH} columns each."
            )
        if (code := int(fields[3])) == -1:
            if any(map(str.strip, lines[number:])):
                notes.append(f"Code -1 ends the picks in line {number}; the rest was skipped.")
            break
        (picks if code else shots)[number] = fields
    else:
        notes.append("No line with code -1 ends the file, so it may be incomplete.")
    first = next(iter(shots))
    blocks, table = (TextTable(path, first, _HEADINGS, [*t], [*t.values()]) for t in (shots, picks))
    wrong = np.abs(blocks.numbers("time")) != 1
    blocks.refuse("time", wrong, "but code 0 starts a shot, and needs its side here: 1 or -1.")
    if not picks:
        raise table.error("there are no picks. Add lines of x, time, error and a code above 0.")
    return blocks, table


def _shot_depths(x: Float[np.ndarray, " shot"], rin: Rin | None) -> Float[np.ndarray, " shot"]:
    """Return the zshot of each shot; NaN where there is none."""
    depths = np.full(len(x), np.nan)
    if rin:
        positions = rin["xshot"]
        for index, depth in rin["zshot"].items():
            if depth > _NO_DEPTH:
                depths[np.abs(x - positions.get(index, 0.0)) < TOUCHING] = depth
    return depths


def _start(vin: Vin | None, x: float, z: float) -> Start:
    """Find where RAYINVR starts a ray: in the shallowest layer that the shot touches."""
    if vin is None:
        return Start(1, ())
    depths = vin.depths(np.array(x))
    thin = np.diff(depths) < TOUCHING
    touched = ~thin & (z <= depths[1:] + TOUCHING)
    return Start(int(touched.argmax()) + 1, tuple((np.flatnonzero(thin) + 1).tolist()))


def _phases(groups: Sequence[Group], start: Start) -> dict[int, str]:
    """Return the phase of each pick code. Groups that share a code are alternatives."""
    found: dict[int, list[str]] = {}
    for group in groups:
        if phase := group.phase(start):
            found.setdefault(group.code, []).append(phase)
    return {code: "|".join(dict.fromkeys(phases)) for code, phases in found.items()}
