"""From a format's table to `Picks`: times, errors and the columns that all formats share."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.units import check_length_unit
from jaxtomo.io.tables.table import LARGEST, TextTable
from jaxtomo.io.tables.time_unit import (
    apparent_velocity,
    doubt_seconds,
    is_radar_in_nanoseconds,
    other_units,
)
from jaxtomo.io.tables.units import SECONDS

PerPick = Float[np.ndarray, " pick"]

_UNIT_NAMES = ", ".join(SECONDS)
_SEISMIC = 20, 50_000  # apparent velocities, in metres or feet a second


@dataclass(frozen=True)
class PickTable:
    """What a format's reader finds: positions, with z as depth, and the rest still as text.

    Attributes:
        usual_unit: The unit of time of a format that records none and does not use seconds.
        flat: Whether the file has no heights, so that every z is 0.
    """

    table: TextTable
    sources: Float[np.ndarray, "pick axis"]
    receivers: Float[np.ndarray, "pick axis"]
    length_unit: str
    extra: dict[str, list[str]]
    notes: list[str]
    topography: Float[np.ndarray, "point 2"] | None = None
    usual_unit: str = ""
    flat: bool = False


@dataclass(frozen=True)
class Overrides:
    """What the user says of a file's times, errors and lengths. See `read_picks`."""

    time_unit: str | None = None
    error: float | None = None
    relative_error: float | None = None
    length_unit: str | None = None

    def __post_init__(self) -> None:
        check_length_unit(self.length_unit or "")
        if self.time_unit is not None and self.time_unit not in SECONDS:
            raise InputError(f"--time-unit is {self.time_unit!r}. Use one of {_UNIT_NAMES}.")
        if self.error is not None and not 0 <= self.error < np.inf:
            raise InputError(f"The pick error is {self.error}. Give a positive number of seconds.")
        if self.relative_error is not None and not 0 <= self.relative_error < 1:
            raise InputError(
                f"The relative error is {self.relative_error}. Give a fraction: 0.02 for 2 %."
            )
        if self.sets_errors and not (self.error or self.relative_error):
            raise InputError("Pick errors cannot be 0. Give a positive error or relative error.")

    @property
    def sets_errors(self) -> bool:
        return self.error is not None or self.relative_error is not None


def with_length_unit(found: PickTable, overrides: Overrides) -> PickTable:
    """Give the picks the unit of length that the user has named, if any."""
    if overrides.length_unit in (None, "", found.length_unit):
        return found
    note = f"Lengths were taken to be in {overrides.length_unit}, as asked"
    note += f", though the file says {found.length_unit}." if found.length_unit else "."
    notes = [one for one in found.notes if not one.startswith("Lengths are in")]
    return replace(found, length_unit=overrides.length_unit, notes=[*notes, note])


def to_picks(found: PickTable, overrides: Overrides) -> Picks:
    """Convert to seconds, check that this is believable, and note what was assumed."""
    found = with_length_unit(found, overrides)
    table, notes = found.table, list(found.notes)
    if found.flat:
        notes.append("The file has no heights, so the ground is flat. --topography gives it some.")
    time, unit = _times(table, overrides.time_unit or found.usual_unit, notes)
    if overrides.sets_errors:
        absolute, relative = overrides.error or 0.0, overrides.relative_error or 0.0
        error = absolute + relative * np.abs(np.nan_to_num(time))
        notes.append(f"Errors were set to {absolute:g} s plus {100 * relative:g} % of the time.")
    else:
        error = _errors(table, time, unit or "s", notes)
    phase = "first"
    if "phase" in table:
        codes = table.text("phase")
        names = {code: "first" if code.lower() in ("", "first") else code for code in set(codes)}
        phase = list(map(names.__getitem__, codes))
    picks = Picks(
        found.sources,
        found.receivers,
        time,
        error,
        phase=phase,
        valid=table.flags("valid") if "valid" in table else True,
        extra=found.extra,
        topography=found.topography,
        length_unit=found.length_unit,
    )
    if defaulted := np.count_nonzero(~(error > 0) & (time > 0)):
        notes.append(
            f"{defaulted:,} of {len(picks):,} picks state no error, or 0. They were given 2 % of "
            f"the median time ({0.02 * np.median(time[time > 0]):.3g} s) plus 1 % of their own."
        )
    if not unit:
        notes += _check_seconds(found, picks)
    elif found.usual_unit and not overrides.time_unit:
        notes.append(_check_usual_unit(found, picks))
    picks.notes = tuple(notes)
    return picks


def _times(table: TextTable, given: str | None, notes: list[str]) -> tuple[PerPick, str]:
    """Return the times in seconds, and the unit that the user or the file stated, if any."""
    if "time" not in table:
        notes.append("There is no column named time, so only the geometry was read.")
        return np.full(len(table.lines), np.nan), "s"
    heading = table.headings["time"]
    unit = given or heading.unit
    if unit and unit not in SECONDS:
        raise table.error(
            f"the unit of {heading.text!r} is unknown. Give --time-unit: one of {_UNIT_NAMES}."
        )
    if heading.unit not in ("", unit):
        notes.append(f"Times were read in {unit} as asked, though the file says {heading.unit}.")
    elif unit not in ("", "s"):
        notes.append(f"Times were converted from {unit} to seconds.")
    time = table.numbers("time", optional=True)
    table.refuse("time", time > LARGEST, "which is no traveltime. Leave a missing time empty.")
    return time / SECONDS[unit or "s"], unit


def _errors(table: TextTable, time: PerPick, time_unit: str, notes: list[str]) -> PerPick:
    """Return the file's errors in seconds; NaN or 0 where it has none."""
    if "error" not in table:
        return np.full(len(time), np.nan)
    heading, error = table.headings["error"], table.numbers("error", optional=True)
    bad = (error < 0) | (error > LARGEST)
    table.refuse("error", bad, "which is no standard deviation. Correct it, or put 0 for unknown.")
    if heading.unit == "%":
        notes.append("Errors were converted from per cent of the time to seconds.")
        return error / 100 * np.abs(time)
    if heading.unit and heading.unit not in SECONDS:
        raise table.error(f"the unit of {heading.text!r} is unknown. Use {_UNIT_NAMES} or %.")
    unit = heading.unit or time_unit
    both = (error > 0) & (time > 0)
    if not heading.unit and unit != "s" and both.any():
        # pyGIMLi keeps `err` in seconds beside `t/ms`; a spreadsheet has both in one unit.
        # The two readings lie a thousand times apart, and only one is a believable error.
        if np.median(error[both]) < 0.3 * np.median(time[both]):
            unit = "s"
        notes.append(f"The errors have no unit, and by their size were read in {unit}.")
    elif unit != "s":
        notes.append(f"Errors were converted from {unit} to seconds.")
    return error / SECONDS[unit]


def _check_usual_unit(found: PickTable, picks: Picks) -> str:
    """Refuse times that cannot be in the format's usual unit, or give the note that they were."""
    velocity = apparent_velocity(picks)
    if velocity < _SEISMIC[0] or velocity > _SEISMIC[1]:
        raise found.table.error(
            f"if the times are in {found.usual_unit}, as is usual in this format, the median "
            f"apparent velocity is {velocity:.4g} length units a second, which suits neither "
            f"metres nor feet. Give --time-unit: it takes {_UNIT_NAMES}, and is always believed."
        )
    return "The format records no unit of time. For another, as ns for radar, give --time-unit."


def _check_seconds(found: PickTable, picks: Picks) -> list[str]:
    """Refuse times that cannot be seconds, or give the note that they were taken to be."""
    velocity = apparent_velocity(picks)
    if np.isnan(velocity):
        return []
    speed = f"{velocity:.4g} {found.length_unit or 'length units'} a second"
    if doubt := doubt_seconds(picks, found.length_unit):
        raise found.table.error(
            f"if the times are seconds, the median apparent velocity is {speed}: {doubt}. "
            f"{other_units(velocity, found.length_unit)} The option takes {_UNIT_NAMES}, and is "
            "always believed."
        )
    if velocity < 20 and not found.length_unit:
        return [
            f"Times were taken as seconds: a median apparent velocity of {velocity:.3g} suits "
            "lengths in km. If they are metres and milliseconds, give --time-unit ms."
            + " For radar, give --time-unit ns."
            * is_radar_in_nanoseconds(velocity)
        ]
    return ["Times were taken as seconds."]


def without_constant_axis(
    ends: Float[np.ndarray, "2 pick 3"], notes: list[str]
) -> Float[np.ndarray, "2 pick axis"]:
    """Return sources and receivers as a 2-D profile, if they all have one y or one x."""
    for axis in (1, 0):
        if np.ptp(ends[..., axis]) == 0:
            notes.append(f"{'xy'[axis]} is constant, so the picks were read as a 2-D profile.")
            return np.delete(ends, axis, axis=-1)
    return ends


def correlation(time: PerPick, distance: PerPick) -> float:
    """Return the correlation of time with distance, or 0 if either is constant.

    It is near 1 for first arrivals whose columns were understood.
    """
    scale = time.std() * distance.std()
    return float(np.mean((time - time.mean()) * distance) / scale) if scale > 1e-100 else 0.0
