"""velocity.nc: a model sampled on a regular grid, for other programs."""

import io
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool

from jaxtomo.errors import InputError
from jaxtomo.io.files import write_text
from jaxtomo.io.models import Coverage
from jaxtomo.io.variables import Table, table, write_table
from jaxtomo.methods import Model, part

if TYPE_CHECKING:
    import xarray as xr

_ABOUT = {"title": "jaxtomo velocity grid", "Conventions": "CF-1.7"}


def write_grid(
    path: str | os.PathLike[str], model: Model, coverage: Coverage | None = None
) -> None:
    """Write a model's velocities in the format that the name ends in."""
    name = os.fspath(path).lower()
    if name.endswith(".nc"):
        write_sampled(path, sample_grid(model, coverage))
    elif name.endswith((".csv", ".csv.gz")):
        _write_points(path, sample_grid(model, coverage))
    elif name.endswith(".vtu"):
        from jaxtomo.io.vtk import write_vtu

        write_vtu(path, model)
    elif name.endswith((".sgy", ".segy")):
        from jaxtomo.io.segy import write_segy

        write_segy(path, velocity_grid(model))
    else:
        raise InputError(f"{path}: the name must end in .nc, .vtu, .sgy, .segy, .csv or .csv.gz.")


def sample_grid(model: Model, coverage: Coverage | None = None) -> Table:
    """Velocity and `coverage` on `(z, [y], x)`, NaN outside the model, and its surfaces."""
    return table(part("io.models", model.method).grid_variables(model, coverage))


def velocity_grid(model: Model, coverage: Coverage | None = None) -> "xr.Dataset":
    """`sample_grid` for xarray."""
    import xarray as xr

    grid = sample_grid(model, coverage)
    own = _attributes(grid)
    return xr.Dataset(
        {
            name: (dims, data, {"long_name": text, **own.get(name, {})})
            for name, (dims, data, text) in grid.items()
        },
        attrs=_ABOUT,
    )


def write_sampled(path: str | os.PathLike[str], grid: Table) -> None:
    write_table(path, grid, _ABOUT, _attributes(grid))


def on_points(grid: Table, name: str) -> np.ndarray:
    """A variable over some of the grid's axes, at every point."""
    dims, data, _ = grid[name]
    index = tuple(slice(None) if dim in dims else None for dim in grid["velocity"].dims)
    return np.broadcast_to(data[index], grid["velocity"].data.shape)


def sampled_points(grid: Table) -> Bool[np.ndarray, "..."]:
    """Where the coverage is more than a trace; all of the model if there is none."""
    inside = np.isfinite(grid["velocity"].data)
    if "coverage" in grid:
        coverage = np.nan_to_num(grid["coverage"].data) * inside
        if np.any(coverage > 0):
            return coverage > 0.01 * np.median(coverage[coverage > 0])
    return inside


def _attributes(grid: Table) -> dict[str, dict[str, Any]]:
    own: dict[str, dict[str, Any]] = {
        name: {"actual_range": [float(np.nanmin(data)), float(np.nanmax(data))]}
        for name, (_, data, _) in grid.items()
        if name in (*grid["velocity"].dims, "velocity")  # GMT takes a grid's extent from these
    }
    own["z"]["positive"] = "down"
    return own


def _write_points(path: str | os.PathLike[str], grid: Table) -> None:
    keys = [key for key in ("x", "y", "z", "velocity", "coverage", "map_x", "map_y") if key in grid]
    inside = np.isfinite(grid["velocity"].data)
    columns = [on_points(grid, key)[inside] for key in keys]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.11g", ",", header=",".join(keys), comments="")
    write_text(path, text.getvalue())
