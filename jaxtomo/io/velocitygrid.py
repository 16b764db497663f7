"""velocity.nc: a model sampled on a regular grid, for other programs."""

import io
import os
from typing import Any

import numpy as np
import xarray as xr

from jaxtomo.errors import InputError
from jaxtomo.io.files import atomic_path, write_text
from jaxtomo.io.models import Coverage
from jaxtomo.methods import Model, part


def write_grid(
    path: str | os.PathLike[str], model: Model, coverage: Coverage | None = None
) -> None:
    """Write `velocity_grid` as `.nc`, or its points inside the model as `.csv` or `.csv.gz`."""
    name = os.fspath(path).lower()
    if not name.endswith((".nc", ".csv", ".csv.gz")):
        raise InputError(f"{path}: the name must end in .nc, .csv or .csv.gz.")
    grid = velocity_grid(model, coverage)
    if name.endswith(".nc"):
        encoding: Any = {key: {"zlib": True, "complevel": 1} for key in grid}
        encoding |= {axis: {"_FillValue": None} for axis in grid["velocity"].dims}
        with atomic_path(path) as temporary:
            grid.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
        return
    keys = [key for key in ("x", "y", "z", "velocity", "coverage", "map_x", "map_y") if key in grid]
    inside = np.isfinite(grid["velocity"].to_numpy())
    columns = [grid[key].broadcast_like(grid["velocity"]).to_numpy()[inside] for key in keys]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.11g", ",", header=",".join(keys), comments="")
    write_text(path, text.getvalue())


def velocity_grid(model: Model, coverage: Coverage | None = None) -> xr.Dataset:
    """Velocity and `coverage` on `(z, [y], x)`, NaN outside the model, and its surfaces."""
    variables = part("io.models", model.method).grid_variables(model, coverage)
    grid = xr.Dataset(
        {key: (dims, values, {"long_name": text}) for key, dims, values, text in variables},
        attrs={"title": "jaxtomo velocity grid", "Conventions": "CF-1.7"},
    )
    grid["z"].attrs["positive"] = "down"
    for key in (*grid["velocity"].dims, "velocity"):  # GMT takes a grid's extent from these
        grid[key].attrs["actual_range"] = [float(grid[key].min()), float(grid[key].max())]
    return grid
