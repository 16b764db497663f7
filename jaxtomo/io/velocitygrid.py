"""velocity.nc: a model sampled on a regular grid, for other programs."""

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxtomo.errors import InputError
from jaxtomo.io.files import atomic_path, write_text
from jaxtomo.layered.model import LayeredModel

_FEWEST, _MOST = (100, 100), (1600, 600)  # intervals in x and in z

Coverage = Sequence[Float[np.ndarray, " node"]]


def write_grid(
    path: str | os.PathLike[str], model: LayeredModel, coverage: Coverage | None = None
) -> None:
    """Write `velocity_grid` as `.nc`, or its points inside the model as `.csv` or `.csv.gz`."""
    name = os.fspath(path).lower()
    if not name.endswith((".nc", ".csv", ".csv.gz")):
        raise InputError(f"{path}: the name must end in .nc, .csv or .csv.gz.")
    grid = velocity_grid(model, coverage)
    if name.endswith(".nc"):
        encoding: Any = {key: {"zlib": True, "complevel": 1} for key in grid}
        encoding |= {axis: {"_FillValue": None} for axis in "xz"}
        with atomic_path(path) as temporary:
            grid.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)
        return
    keys = [key for key in ("x", "z", "velocity", "coverage", "map_x", "map_y") if key in grid]
    inside = np.isfinite(grid["velocity"].to_numpy())
    columns = [grid[key].broadcast_like(grid["velocity"]).to_numpy()[inside] for key in keys]
    text = io.StringIO()
    np.savetxt(text, np.transpose(columns), "%.11g", ",", header=",".join(keys), comments="")
    write_text(path, text.getvalue())


def velocity_grid(model: LayeredModel, coverage: Coverage | None = None) -> xr.Dataset:
    """Velocity and `coverage` on `(z, x)`, NaN outside the model, and the depth of every curve."""
    x, z = _axes(model)
    depths = model.interface_depths(x)
    variables: dict[str, tuple[Any, Any, str]] = {
        "x": ("x", x, "distance along the section"),
        "z": ("z", z, "depth, positive down"),
        "velocity": (("z", "x"), model.velocity_at(x, z[:, None]), "P velocity"),
        "surface_depth": ("x", depths[0], "depth of the surface"),
        "interface": ("interface", np.arange(1, len(depths)), "layer of which it is the base"),
        "interface_depth": (("interface", "x"), depths[1:], "depth of the base of each layer"),
    }
    if coverage is not None:
        density = model.sample(coverage, x, z[:, None])
        variables["coverage"] = (("z", "x"), density, "length of ray per unit area")
    if model.reflectors:
        floating = [np.where((x < c.x[0]) | (x > c.x[-1]), np.nan, c(x)) for c in model.reflectors]
        variables["reflector"] = ("reflector", np.arange(len(floating)) + 1, "floating reflector")
        variables["reflector_depth"] = (("reflector", "x"), floating, "depth of each reflector")
    if model.profile is not None:
        east, north = (model.profile.origin + np.outer(x, model.profile.direction)).T
        variables |= {"map_x": ("x", east, "x on the map"), "map_y": ("x", north, "y on the map")}
    grid = xr.Dataset(
        {key: (dims, v, {"long_name": text}) for key, (dims, v, text) in variables.items()},
        attrs={"title": "jaxtomo velocity grid", "Conventions": "CF-1.7"},
    )
    grid["z"].attrs["positive"] = "down"
    for key in ("x", "z", "velocity"):  # GMT takes a grid's extent and registration from these
        grid[key].attrs["actual_range"] = [float(grid[key].min()), float(grid[key].max())]
    return grid


def _axes(model: LayeredModel) -> list[Float[np.ndarray, " point"]]:
    """Points half a cell apart, by the smaller cells of the finest layer."""
    cells = [np.percentile(np.ptp(layer.mesh.corners, axis=1), 10, 0) for layer in model.layers]
    ranges = np.array([model.x_range, model.z_range])
    counts = np.clip(np.round(2 * np.ptp(ranges, axis=1) / np.min(cells, axis=0)), _FEWEST, _MOST)
    return [np.linspace(a, b, int(count) + 1) for (a, b), count in zip(ranges, counts, strict=True)]
