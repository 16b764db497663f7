"""Writing a tx.in, and saying what an r.in must add to it."""

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Primary, parse_phase
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.units import to_kilometres
from jaxtomo.io.tables.time_unit import length_unit

_DIGITS = 9  # one fewer than the ten columns, so that fields never touch
_KINDS = {"turning": 1, "reflected": 2, "head": 3}
_LISTED_SHOTS = 100


def format_txin(path: str, picks: Picks) -> tuple[str, list[str]]:
    """Return the text of a tx.in of `picks`, in their order, and notes on what it cannot hold."""
    notes = []
    if not (timed := np.isfinite(picks.time)).all():
        if not timed.any():
            raise InputError(f"{path}: a tx.in needs times, and these picks have none.")
        notes.append(f"Picks without a time were left out: {np.sum(~timed):,}.")
        picks = picks[timed]
    unit = picks.length_unit or length_unit(picks) or "km"
    scale, conversion = to_kilometres(unit, stated=bool(picks.length_unit))
    picks = picks.changed(sources=scale * picks.sources, receivers=scale * picks.receivers)
    notes += conversion
    _check(path, picks)
    codes = _codes(picks)
    shot, receiver = picks.sources[:, 0], picks.receivers[:, 0]
    side = np.where(receiver < shot, -1.0, 1.0)
    starts = np.r_[True, (np.diff(shot) != 0) | (np.diff(side) != 0)]
    error = np.nan_to_num(picks.error)
    columns = (starts, shot, side, receiver, picks.time, error, codes)
    lines = []
    for start, x, direction, *pick in zip(*(column.tolist() for column in columns), strict=True):
        lines += [_line(x, direction, 0, 0), _line(*pick)] if start else [_line(*pick)]
    lines.append(_line(0, 0, 0, -1))
    notes += _phase_notes(picks, codes) + _depth_notes(picks)
    if left_out := [name for name in picks.extra if name != "code"]:
        notes.append(f"Columns that a tx.in cannot hold were left out: {', '.join(left_out)}.")
    return "\n".join(lines) + "\n", notes


def _check(path: str, picks: Picks) -> None:
    if picks.sources.shape[1] == 3:
        raise InputError(f"{path}: a tx.in holds a profile, but these picks are 3-D. Write a .csv.")
    for kind, end in (("sources", picks.sources), ("receivers", picks.receivers)):
        x = distinct(end)[0][:, 0]
        if len(twice := x[1:][np.diff(x) == 0]):
            raise InputError(
                f"{path}: a tx.in has no depths, so it cannot tell apart the {kind} that lie "
                f"above each other at x = {twice[0]:g} km. Write a .csv."
            )
    values = picks.sources[:, 0], picks.receivers[:, 0], picks.time, np.nan_to_num(picks.error)
    if np.abs(values).max() >= 1e5 or np.any(picks.error < 1e-6):
        raise InputError(
            f"{path}: the ten columns of a tx.in hold numbers below 100,000, and errors from a "
            "microsecond. Write a .csv."
        )


def _codes(picks: Picks) -> Int[np.ndarray, " pick"]:
    """Give each phase a code, and rejected picks another.

    The codes that were read are kept if they can serve.
    """
    names, phase = np.unique(picks.phase, return_inverse=True)
    group = np.where(picks.valid, phase, len(names))
    texts, index = np.unique(picks.extra.get("code", np.full(len(picks), "")), return_inverse=True)
    whole = all(text.isascii() and text.isdigit() and len(text) < _DIGITS for text in texts)
    if whole and len(np.unique(index * (len(names) + 1) + group)) == len(texts):
        numbers = texts.astype(int)
        if numbers.min() > 0 and len(set(numbers)) == len(texts):
            return numbers[index]
    return group + 1


def _number(value: float) -> str:
    """Format with three decimals, or as many more as are needed and fit.

    Fortran lets a written decimal point override its format.
    """
    whole = len(f"{value:.0f}")
    text = f"{value + 0:.{_DIGITS - 1 - whole}f}".rstrip("0")
    return text + "0" * min(3 - len(text.partition(".")[2]), _DIGITS - len(text))


def _line(x: float, time: float, error: float, code: int) -> str:
    return f"{_number(x):>10}{_number(time):>10}{_number(error):>10}{code:10}"


def _phase_notes(picks: Picks, codes: Int[np.ndarray, " pick"]) -> list[str]:
    notes, groups = [], []
    for code, row in zip(*np.unique(codes, return_index=True), strict=True):
        phase = str(picks.phase[row])
        if not picks.valid[row]:
            notes.append(f"Code {code} has rejected picks: leave it out of ivray.")
        elif rays := _rays(phase):
            groups += [(ray, str(code)) for ray in rays]
        else:
            notes.append(f"Code {code} is the phase {phase}.")
    if groups:
        rays, ivray = (",".join(column) for column in zip(*groups, strict=True))
        notes.append(f"The phases go in r.in, as `ray={rays}` and `ivray={ivray}`.")
    return notes


def _rays(phase: str) -> list[str]:
    """Return the ray groups of a phase, if `ray` alone can give them."""
    try:
        parts = parse_phase(phase)
    except InputError:  # a name, which only a config explains
        return []
    plain = [part for part in parts if isinstance(part, Primary) and part.kind in _KINDS]
    return [f"{part.number}.{_KINDS[part.kind]}" for part in plain] * (len(plain) == len(parts))


def _depth_notes(picks: Picks) -> list[str]:
    def listed(values: Float[np.ndarray, " shot"]) -> str:
        return ",".join(map(_number, values.tolist()))

    notes = []
    x, z = distinct(picks.sources)[0].T
    if z.any():
        lists = f"`xshot={listed(x)}` and `zshot={listed(z)}`"
        notes.append(
            f"The shots' depths go in r.in, as {lists if len(x) <= _LISTED_SHOTS else 'zshot'}."
        )
    if (z := picks.receivers[:, 1]).any():
        notes.append(
            f"The receivers' depths, {z.min() + 0:g} to {z.max() + 0:g} km, were left out: RAYINVR "
            "puts receivers on the top of v.in."
        )
    return notes
