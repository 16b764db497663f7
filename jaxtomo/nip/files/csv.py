"""CSV files of CRS attributes, or of the stacking velocities and dips that stand for them."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status
from jaxtomo.core.units import METRES
from jaxtomo.io.picks.csv import extra_columns, format_table
from jaxtomo.io.picks.table import Overrides
from jaxtomo.io.tables.headed import find_header, read_text_table
from jaxtomo.io.tables.headings import Header, Heading, parse_heading
from jaxtomo.io.tables.table import TextTable
from jaxtomo.nip.attributes import Attributes, default_errors, emergence_angle, nip_radius
from jaxtomo.nip.files.headings import DISTINCTIVE_ROLES, QUANTITIES, ROLES
from jaxtomo.nip.settings import ERRORS

Columns = dict[str, Float[np.ndarray, " pick"]]

_WANTED = "x, t0, angle, radius, v0; or x, t0, slope, vnmo, v0"
_OUTPUTS = ("predicted", "status", "reflector_x", "reflector_z", "dip")
_OUTPUTS += ("predicted_x", "predicted_angle", "predicted_radius")
_LONGEST_TIME = 100.0
"""A time in seconds that no stacked section exceeds."""
_RADIUS_RATIOS = 0.02, 200.0
"""The plausible range of R_NIP over its value in a uniform v0. A wrong unit is off by 1000."""


def find_attribute_header(lines: Sequence[str]) -> Header | None:
    """Find the row of headings, if the file holds attributes."""
    return find_header(lines, ROLES, DISTINCTIVE_ROLES.__contains__, fewest=3)


def parse_attributes(
    path: str, lines: Sequence[str], header: Header, overrides: Overrides, notes: list[str]
) -> Attributes:
    """Parse the picks below `header`, and append to `notes` what was assumed or converted."""
    if any(heading.role == "angle" for heading in header.headings):
        # Beside an angle, `dip` is the reflector's, from an earlier result.
        headings = [Heading(h.text) if h.role == "slope" else h for h in header.headings]
        header = header._replace(headings=headings)
    table = read_text_table(path, lines, header, notes)
    needs = ("x",), ("time",), ("angle", "slope"), ("radius", "vnmo"), ("v0",)
    if missing := [keys[0] for keys in needs if not any(key in table for key in keys)]:
        names = ", ".join(missing).replace("time", "t0")
        raise table.error(f"there is no column for {names}. The columns are {_WANTED}.")
    if "radius" in table and "vnmo" in table:
        notes.append(f"{table.headings.pop('vnmo').text!r} was dropped, since there is a radius.")
    stated = overrides.time_unit or table.headings["time"].unit
    columns, unit = _numbers(table, overrides.time_unit, notes, header.separator == ";")

    x, time, v0 = columns["x"], columns["time"], columns["v0"]
    if "slope" in columns:
        columns["angle"] = emergence_angle(columns["slope"], v0)
        if np.mean(np.abs(columns["angle"]) == 90) > 0.5:
            raise table.error(
                f"{table.headings['slope'].text!r} is read as dt0/dx, and is then mostly steeper "
                "than any ray at v0. Give its unit, as in `slope (ms/m)`; for an emergence angle "
                "in degrees, name the column `angle`."
            )
        notes.append(f"{table.headings['slope'].text!r} was read as dt0/dx, and gave the angles.")
    if "vnmo" in columns:
        columns["radius"] = nip_radius(columns["vnmo"], time, columns["angle"], v0)
        notes.append("The radii were found from the stacking velocities.")
    valid = table.flags("valid") if "valid" in table else True
    extra = extra_columns(table, _OUTPUTS, notes)
    unit = overrides.length_unit or unit
    picks = Attributes(x, time, columns["angle"], columns["radius"], v0, valid=valid, extra=extra)
    _check_units(table, picks, time_is_stated=bool(stated))
    errors = _errors(picks, columns, METRES.get(unit), overrides, notes)
    return picks.changed(**errors, notes=notes, length_unit=unit)


def format_attributes(path: str, picks: Attributes, columns: Mapping[str, np.ndarray]) -> str:
    """Return the text of a CSV file of `picks`, with `columns` at the right."""
    time = "t0 (s)" if np.any(picks.time > _LONGEST_TIME) else "t0"
    table = {"x": picks.x, time: picks.time, "angle": picks.angle, "radius": picks.radius}
    table["v0"] = picks.v0
    for name, usual in zip(ERRORS, default_errors(picks.v0), strict=True):
        if np.any(getattr(picks, name) != usual):
            table[name] = getattr(picks, name)
    if not picks.valid.all():
        table["valid"] = picks.valid
    for name in picks.extra:
        if parse_heading(name, ROLES).role not in ("", "slope"):
            raise InputError(f"{path}: the extra column {name!r} would not read back. Rename it.")
    return format_table(path, table, picks.extra, columns)


def _numbers(
    table: TextTable, time_unit: str | None, notes: list[str], semicolons: bool
) -> tuple[Columns, str]:
    """Read the known columns in seconds, degrees and one unit of length.

    That unit is returned too, and is empty if no heading states it.
    """
    keys = [key for key, h in table.headings.items() if h.role not in ("", "valid")]
    if table.convert_decimal_commas(keys, certain=semicolons):
        notes.append("Commas in numbers were read as decimal points.")
    time_unit = time_unit or table.headings["time"].unit
    table.headings["time"] = table.headings["time"]._replace(unit=time_unit)
    for key in keys:
        if (measured := key.removesuffix("_error")) != key and measured in table:
            table.assume(key, table.headings[measured].unit)
    quantities = {key: QUANTITIES[key.removesuffix("_error")] for key in ("x", *keys)}
    unit, columns = table.common_unit(quantities), {}
    for key, quantity in quantities.items():
        columns[key] = table.converted(key, quantity, unit, optional=key not in ("x", "v0"))
        if key.endswith("_error"):
            table.refuse(
                key, columns[key] < 0, "which is no standard deviation. Put 0 for unknown."
            )
    table.refuse("v0", columns["v0"] <= 1e-15, "but must be the positive velocity of the stack.")
    if unit:
        others = {table.scale(*pair)[0] for pair in quantities.items()} - {"", unit}
        converted = f", and those in {' and '.join(sorted(others))} were converted"
        notes.append(f"Lengths are in {unit}{converted * bool(others)}.")
    if time_unit not in ("", "s"):
        notes.append(f"Times were converted from {time_unit} to seconds.")
    return columns, unit


def _check_units(table: TextTable, picks: Attributes, *, time_is_stated: bool) -> None:
    if not np.any(picks.status == Status.OK):
        return
    used = picks[picks.status == Status.OK]
    if not time_is_stated and np.median(used.time) > _LONGEST_TIME:
        raise table.error(
            f"the median t0 is {np.median(used.time):.4g}, which is too long for seconds. For "
            "milliseconds write `t0 (ms)`, or give --time-unit ms."
        )
    with np.errstate(over="ignore", divide="ignore"):
        ratio = np.median(2 * used.radius / (used.v0 * used.time))
    if not _RADIUS_RATIOS[0] < ratio < _RADIUS_RATIOS[1]:
        raise table.error(
            f"the radius should be about v0 × t0 / 2, but is {ratio:.2g} times that, so the "
            "columns are in different units. Put each in its heading: `t0 (ms)`, `v0 (km/s)`."
        )


def _errors(
    picks: Attributes,
    columns: Columns,
    metres: float | None,
    overrides: Overrides,
    notes: list[str],
) -> Columns:
    """Return each pick's errors, by the names in `ERRORS`."""
    m = np.abs(np.nan_to_num(picks.values[:, 1], posinf=0, neginf=0))
    for key, power in (("radius", 1), ("vnmo", 2)):  # M is inversely proportional to these powers.
        if f"{key}_error" in columns and key in columns and "m_error" not in columns:
            with np.errstate(all="ignore"):
                share = power * columns[f"{key}_error"] / np.abs(columns[key])
                columns["m_error"] = np.nan_to_num(m * share, posinf=0)
    if overrides.sets_errors:
        absolute, relative = overrides.error or 0.0, overrides.relative_error or 0.0
        columns["time_error"] = absolute + relative * np.abs(np.nan_to_num(picks.time))
        notes.append(f"Errors of t0 were set to {absolute:g} s plus {100 * relative:g} % of it.")
    errors, assumed = {}, []
    keys, usuals = ("time_error", *ERRORS[1:]), default_errors(picks.v0, metres)
    labels = "{:g} s in t0", "{:.3g} in M", "{:g}°", "{:g} in x"
    for name, key, label, usual in zip(ERRORS, keys, labels, usuals, strict=True):
        stated = columns.get(key, np.zeros(len(picks)))
        errors[name] = np.where(stated > 0, stated, usual)
        if not np.all(stated > 0):
            assumed.append(label.format(usual))
    if assumed:
        notes.append(f"Where no error is stated, it was taken as {', '.join(assumed)}.")
    return errors
