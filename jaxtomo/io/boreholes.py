"""CSV files of boreholes, and of their misfit."""

import os
from pathlib import Path

import numpy as np

from jaxtomo.core.boreholes import BoreholeFit, Boreholes
from jaxtomo.core.units import METRES
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.named import read_named, require

MISFIT = "borehole_misfit.csv"
_SPELLINGS = {"velocity": "v vp vel pvelocity", "interface": "", "error": "err std sigma"}
_LAYOUT = "x, depth (below the surface), and velocity or interface, with an optional error"


def read_boreholes(path: str | os.PathLike[str], length_unit: str = "") -> Boreholes:
    """Read velocity logs and depths to interfaces from a CSV file.

    Args:
        path: A file with the columns `x`, `depth`, and `velocity` or `interface` or both, and
            perhaps `error`. They mean what they do in `Boreholes`. A row with neither value, or
            with the velocity -999.25, is a gap in a log.
        length_unit: The unit of the picks. If the headings state another, values are converted.

    Returns:
        The rows of the file, without its gaps.

    Raises:
        InputError: If a column is missing, or a value is out of range. The message has the line.

    Examples:
        >>> with open("holes.csv", "w") as file:
        ...     print("x,depth,velocity,interface", "30,1,500,", "30,2.5,,1", sep="\\n", file=file)
        >>> jt.read_boreholes("holes.csv").interface.tolist()
        [0, 1]
    """
    table = read_named(path, _SPELLINGS, _LAYOUT)
    require(table, ["x", "depth"], _LAYOUT)
    (x, depth), unit = (found := table.lengths(["x", "depth"], []))[0].T, found[1]
    velocity, interface, error = (
        table.numbers(key, optional=True) if key in table else np.full(len(x), np.nan)
        for key in _SPELLINGS
    )
    velocity[np.isin(velocity, (-999.25, -999, -9999))] = np.nan
    logged, met = ~np.isnan(velocity), ~np.isnan(interface)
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
    scale = METRES[unit] / METRES[length_unit] if unit and length_unit else 1
    x, depth, velocity, error = scale * np.array([x, depth, velocity, error])[:, kept]
    return Boreholes(x, depth, velocity, np.nan_to_num(interface[kept]), error)


def write_misfit(folder: FilePath, fit: BoreholeFit) -> list[str]:
    """Write the fitted rows with their predictions, and return the file's name."""
    data = fit.data
    interface = np.where(data.interface, data.interface, np.nan)
    columns = data.x, data.depth, data.velocity, interface, data.error, fit.predicted, fit.misfit
    rows = (",".join("" if np.isnan(v) else f"{v:.8g}" for v in row) for row in np.array(columns).T)
    heading = "x,depth,velocity,interface,error,predicted,misfit"
    write_text(Path(folder, MISFIT), "\n".join([heading, *rows]) + "\n")
    return [MISFIT]
