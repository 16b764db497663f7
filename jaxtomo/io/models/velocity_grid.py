"""velocity.nc: a model sampled on a regular grid, for other programs."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool

from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.models.variables import Table, write_table

if TYPE_CHECKING:
    import xarray as xr

_ABOUT = {"title": "jaxtomo velocity grid", "Conventions": "CF-1.7"}


def to_xarray(grid: Table) -> "xr.Dataset":
    import xarray as xr

    own = _attributes(grid)
    variables = {
        name: (dims, data, {"long_name": text, **own.get(name, {})})
        for name, (dims, data, text) in grid.items()
    }
    return xr.Dataset(variables, attrs=_ABOUT)


def write_sampled(path: FilePath, grid: Table) -> None:
    write_table(path, grid, _ABOUT, _attributes(grid))


def on_points(grid: Table, name: str) -> np.ndarray:
    """Broadcast a variable over some of the grid's axes to every point of the grid."""
    dims, data, _ = grid[name]
    index = tuple(slice(None) if dim in dims else None for dim in grid["velocity"].dims)
    return np.broadcast_to(data[index], grid["velocity"].data.shape)


def sampled_points(grid: Table) -> Bool[np.ndarray, "..."]:
    """Find where the coverage is not negligible, or all of the model if there is no coverage."""
    inside = np.isfinite(grid["velocity"].data)
    if "coverage" in grid:
        coverage = np.nan_to_num(grid["coverage"].data) * inside
        if np.any(coverage > 0):
            return coverage > 0.01 * np.median(coverage[coverage > 0])
    return inside


def constrained_points(grid: Table) -> Bool[np.ndarray, "..."]:
    """Return `sampled` if the posterior has been computed, or else the points that rays pass."""
    return grid["sampled"].data > 0 if "sampled" in grid else sampled_points(grid)


def _attributes(grid: Table) -> dict[str, dict[str, Any]]:
    own: dict[str, dict[str, Any]] = {
        name: {"actual_range": [float(np.nanmin(data)), float(np.nanmax(data))]}
        for name, (_, data, _) in grid.items()
        if name in (*grid["velocity"].dims, "velocity")  # GMT takes a grid's extent from these
    }
    own["z"]["positive"] = "down"
    return own


def write_points(path: FilePath, grid: Table) -> None:
    """Write the points inside the model as CSV."""
    keys = [key for key in ("x", "y", "z", "velocity", "coverage", "map_x", "map_y") if key in grid]
    inside = np.isfinite(grid["velocity"].data)
    columns = [on_points(grid, key)[inside] for key in keys]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.11g", ",", header=",".join(keys), comments="")
    write_text(path, text.getvalue())
