"""velocity.nc: a model sampled on a regular grid, for other programs."""

import io
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from jaxtomo.core.units import unit_for
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.models import conventions
from jaxtomo.io.models.variables import Table, write_table

if TYPE_CHECKING:
    import xarray as xr

_TITLE = "jaxtomo velocity grid"


def to_xarray(grid: Table, stated: str = "") -> "xr.Dataset":
    import xarray as xr

    unit = unit_for(grid["velocity"].data, stated)
    own = conventions.attributes(grid, unit)
    variables = {
        name: (dims, data, {"long_name": text, **own[name]})
        for name, (dims, data, text) in grid.items()
    }
    return xr.Dataset(variables, attrs=conventions.about(_TITLE, unit, stated=bool(stated)))


def write_sampled(path: FilePath, grid: Table, stated: str = "") -> None:
    """Write `grid` in the `stated` unit of length, or else in the one that suits its velocities."""
    unit = unit_for(grid["velocity"].data, stated)
    about = conventions.about(_TITLE, unit, stated=bool(stated))
    write_table(
        path, conventions.with_short_integers(grid), about, conventions.attributes(grid, unit)
    )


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


def write_points(path: FilePath, grid: Table) -> None:
    """Write the points inside the model as CSV."""
    names = "x y z velocity coverage map_x map_y velocity_s vp_vs anisotropy relative_difference"
    keys = [key for key in names.split() if key in grid]
    inside = np.isfinite(grid["velocity"].data)
    columns = [on_points(grid, key)[inside] for key in keys]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.11g", ",", header=",".join(keys), comments="")
    write_text(path, text.getvalue())
