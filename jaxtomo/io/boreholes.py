"""CSV files of boreholes, and of their misfit."""

import os
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.boreholes import BoreholeFit, Boreholes
from jaxtomo.core.units import METRES, check_length_unit
from jaxtomo.io import named
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.tables.headings import AXES, roles_of
from jaxtomo.io.tables.table import TextTable
from jaxtomo.io.tables.units import LENGTH, VELOCITY, scale_of

MISFIT = "borehole_misfit.csv"
_KEYS = "x", "depth", "velocity", "interface", "error"
_ROLES = {name: axis for name, axis in AXES.items() if axis in _KEYS} | named.LOGGED
_ROLES |= roles_of(
    interface="interfaceno interfacenr interfacenumber",
    error="err errors std stdev stddev sd sigma uncertainty unc",
)
_LAYOUT = "x, depth (below the surface), and velocity or interface, with an optional error"


def read_boreholes(path: str | os.PathLike[str], length_unit: str = "") -> Boreholes:
    """Read velocity logs and depths to interfaces from a CSV file.

    A warning to the logger "jaxtomo" names any column that is ignored.

    Args:
        path: A file with the columns `x`, `depth`, and `velocity` or `interface` or both, and
            perhaps `error`. They mean what they do in `Boreholes`. A row with neither value, or
            with the velocity -999.25, is a gap in a log.
        length_unit: The unit of the picks, to which each column is converted from the unit in its
            heading. It is needed if the heading of `x` states any unit but metres.

    Returns:
        The rows of the file, without its gaps.

    Raises:
        InputError: If a column is missing, its unit is in doubt, or a value is out of range. The
            message has the line.

    Examples:
        >>> with open("holes.csv", "w") as file:
        ...     print("x,depth,velocity,interface", "30,1,500,", "30,2.5,,1", sep="\\n", file=file)
        >>> jt.read_boreholes("holes.csv").interface.tolist()
        [0, 1]
    """
    table = named.read_named(path, _ROLES, _LAYOUT)
    named.require(table, _KEYS[:2], _LAYOUT)
    points, unit = named.positions(table, _KEYS[:2], check_length_unit(length_unit))
    (x, depth), empty = points.T, np.full(len(points), np.nan)
    velocity = named.velocities(table, _KEYS[:2], unit) if "velocity" in table else empty
    interface = table.numbers("interface", optional=True) if "interface" in table else empty
    if "interface" in table and table.headings["interface"].unit in METRES:
        raise table.error(
            f"{table.headings['interface'].text!r} has a unit, but this column numbers the "
            "interfaces, from 1. Their depths go under `depth`."
        )
    logged, met = ~np.isnan(velocity), ~np.isnan(interface)
    _refuse_lost_rows(table, logged | met)
    error = _errors(table, np.where(met, depth, velocity), met, unit) if "error" in table else empty
    if not (kept := logged | met).any():
        raise table.error(f"there is no velocity and no interface. The columns are {_LAYOUT}.")
    for key, bad, reason in (
        ("depth", depth < 0, "but depths are below the surface, positive down."),
        ("depth", met & (depth == 0), "but an interface lies below the surface."),
        ("velocity", velocity <= 0, "but must be positive. Leave a gap empty."),
        ("interface", met & ((interface < 1) | (interface % 1 != 0)), "but must be 1, 2, 3, ..."),
        ("interface", met & logged, "but the row has a velocity too. Give each its own row."),
        ("error", kept & (error <= 0), "but must be positive, or empty."),
    ):
        table.refuse(key, bad, reason)
    named.warn_of_ignored(table, _KEYS)
    x, depth, velocity, error = np.array([x, depth, velocity, error])[:, kept]
    return Boreholes(x, depth, velocity, np.nan_to_num(interface[kept]), error)


def _refuse_lost_rows(table: TextTable, kept: Bool[np.ndarray, " row"]) -> None:
    """Raise if a row that would be dropped has a number in what may be the missing column."""
    missing = " or ".join(key for key in ("velocity", "interface") if key not in table)
    for key, heading in table.headings.items():
        if missing and not heading.role:
            filled = np.isfinite(table.any_numbers(key))
            # A column that is filled in the other rows too, as the hole's number is, is no measure.
            table.refuse(
                key,
                filled & ~kept & ~filled[kept].any(),
                f"but that heading is not known, so the row would be lost. If it is the {missing}, "
                f"name it so. The columns are {_LAYOUT}.",
            )


def _errors(
    table: TextTable, values: Float[np.ndarray, " row"], met: Bool[np.ndarray, " row"], unit: str
) -> Float[np.ndarray, " row"]:
    """Read the errors of the `values`, which are depths where an interface is `met`.

    With no unit of its own, an error has that of its value.
    """
    heading, written = table.headings["error"], table.numbers("error", optional=True)
    if heading.unit == "%":
        return written / 100 * values
    error = np.full(len(values), np.nan)
    for key, quantity, rows in ("depth", LENGTH, met), ("velocity", VELOCITY, ~met):
        if not (rows := rows & np.isfinite(written + values)).any():
            continue
        table.refuse(
            "error",
            rows & (scale_of(heading.unit, quantity) is None),
            f"but the error of a {key} is in % or one of {quantity.examples}. With no unit in its "
            "heading, each error has the unit of its value.",
        )
        table.headings["error"] = heading.with_unit(table.headings[key].unit)
        own = unit or table.common_unit({"error": quantity}, unit)
        error[rows] = table.converted("error", quantity, own, optional=True)[rows]
    return error


def write_misfit(folder: FilePath, fit: BoreholeFit) -> list[str]:
    """Write the fitted rows with their predictions, and return the file's name."""
    data = fit.data
    interface = np.where(data.interface, data.interface, np.nan)
    columns = data.x, data.depth, data.velocity, interface, data.error, fit.predicted, fit.misfit
    rows = (",".join("" if np.isnan(v) else f"{v:.8g}" for v in row) for row in np.array(columns).T)
    heading = "x,depth,velocity,interface,error,predicted,misfit"
    write_text(Path(folder, MISFIT), "\n".join([heading, *rows]) + "\n")
    return [MISFIT]
