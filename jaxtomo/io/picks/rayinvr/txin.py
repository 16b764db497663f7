"""tx.in: picks by shot, which take their depths and phases from the r.in and v.in beside them."""

import logging
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.io.models.job import model_beside, model_path, reflectors_beside
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.picks.codes import add_phases, read_codes
from jaxtomo.io.picks.rayinvr import unused
from jaxtomo.io.picks.rayinvr.groups import Group, read_groups
from jaxtomo.io.picks.rayinvr.shots import Shots, Spread
from jaxtomo.io.picks.table import PickTable
from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import TextTable

_log = logging.getLogger("jaxtomo")

_HEADINGS = [Heading(name, name) for name in ("x", "time", "error", "code")]
_WIDTH = 10


def is_txin(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with a shot."""
    first = next(filter(str.strip, lines), "")
    return re.fullmatch(r"\s*[-+]?[\d.]+\s+-?1\.0*\s+0?\.0*\s+0\s*", first) is not None


def parse_txin(path: str, lines: Sequence[str]) -> PickTable:
    """Parse the picks of a text for which `is_txin` holds."""
    notes = ["The file was read as RAYINVR picks, in km and s."]
    blocks, table = _tables(path, lines, notes)
    block = np.searchsorted(blocks.lines, table.lines) - 1
    heads = np.c_[blocks.lengths(["x"], notes)[0], blocks.numbers("time")][block]
    heads, spread_of = np.unique(heads, axis=0, return_inverse=True)
    spreads: list[Spread] = [(x, int(side)) for x, side in heads.tolist()]
    x, codes = table.lengths(["x"], notes)[0][:, 0], read_codes(table)
    rows: dict[tuple[int, int], list[int]] = {}
    for row, key in enumerate(zip(spread_of.ravel().tolist(), codes, strict=True)):
        rows.setdefault(key, []).append(row)
    picked = {spread: set[int]() for spread in spreads}
    for index, code in rows:
        picked[spreads[index]].add(code)

    rin = Rin.beside(path)
    vin, model = model_beside(path, rin), model_path(path, rin)
    reflectors = reflectors_beside(path) if rin and rin["frbnd"] else []
    groups = _with_codes(read_groups(rin, vin, reflectors) if rin else [], rin, table, codes, notes)
    shots = Shots(rin, (vin, reflectors), groups, picked) if rin else None
    top = vin.boundaries[0] if vin else np.zeros_like
    surface = f"on the top of {model}" if vin else f"at z = 0, since there is no {model}"
    notes.append(f"Receivers were put {surface}.")
    depths = np.array([shots.depth(spread) if shots else np.nan for spread in spreads])
    notes += _depth_notes(heads[:, 0], depths, surface)
    sources = np.c_[heads[:, 0], np.where(np.isnan(depths), top(heads[:, 0]), depths)]

    phases = np.full(len(codes), "first", object)
    if rin and shots and groups:
        if vin is None and any(group.needs_legs and group.code in codes for group in groups):
            raise rin.error("ray", f"multiples and conversions need the model. Add {model}.")
        for (index, code), own in rows.items():
            phases[own] = shots.phases(spreads[index], sources[index, 1], code, x[own])
    if rin and shots:
        notes += unused.notes(rin)
        for warning in [*unused.warnings(rin, groups), *shots.warnings.values()]:
            _log.warning(warning)
            notes.append(warning)
    extra = add_phases(table, codes, phases.tolist(), notes)
    return PickTable(table, sources[spread_of.ravel()], np.c_[x, top(x)], "km", extra, notes)


def _with_codes(
    groups: list[Group], rin: Rin | None, table: TextTable, codes: list[int], notes: list[str]
) -> list[Group]:
    """Return the groups with their pick codes. RAYINVR has no default for those."""
    if rin and rin["ivray"]:
        if not groups:
            raise rin.error("ivray", "ivray gives pick codes, but ray has no groups. Add them.")
        return groups
    if len(set(codes)) == 1:
        meaning = "every group of ray" if groups else "first arrivals"
        notes.append(f"No r.in gives ivray, so the only pick code was taken for {meaning}.")
        return [group._replace(code=codes[0]) for group in groups]
    found = sorted(set(codes))
    cure = "Put an r.in with ray and ivray beside this file."
    if rin and groups:
        example = ",".join(str(found[min(group.number, len(found) - 1)]) for group in groups)
        cure = (
            f"Add ivray to &invpar in {rin.path}, with the pick code of each of its {len(groups)} "
            f"ray groups in order, as in `ivray={example}`."
        )
    raise table.error(
        f"the picks have the codes {', '.join(map(str, found))}, but nothing says which phases "
        f"they are. {cure}",
        next(row for row, code in enumerate(codes) if code != codes[0]),
    )


def _depth_notes(
    x: Float[np.ndarray, " spread"], depths: Float[np.ndarray, " spread"], surface: str
) -> list[str]:
    if not len(shallow := np.unique(x[np.isnan(depths)])):
        return []
    return [
        f"{len(shallow)} of {len(np.unique(x))} shots, the first at x = {shallow[0]:g}, have no "
        f"zshot in an r.in, and were put {surface}. Ocean-bottom instruments need one."
    ]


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
