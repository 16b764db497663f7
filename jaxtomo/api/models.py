"""Reading, writing and exporting the models of any method."""

import os
from typing import Any

from jaxtomo.core.errors import InputError
from jaxtomo.core.model import Model
from jaxtomo.core.units import check_length_unit
from jaxtomo.io.files import read_text
from jaxtomo.io.models.netcdf import is_netcdf, read_netcdf, write_netcdf
from jaxtomo.io.models.segy import write_segy
from jaxtomo.io.models.velocity_grid import to_xarray, write_points, write_sampled
from jaxtomo.io.models.vtk import grid_cells, write_vtu
from jaxtomo.methods import FOLDERS, method_named, sample_grid

TOLERANCE = 0.0005
"""The default for the seconds by which meshing may change a traveltime in one layer."""


def read_model(
    path: str | os.PathLike[str],
    *,
    tolerance: float | None = None,
    reflector: str | os.PathLike[str] | None = None,
) -> Any:
    """Read a model.nc, a RAYINVR v.in or a tomo2d mesh.

    The content tells the format, whatever the file's name. An r.in and an f.in beside a v.in are
    read with it, and an r.in stands for the model that RAYINVR would use with it. What was assumed
    goes to the logger "jaxtomo", at level INFO.

    Args:
        path: The model file.
        tolerance: Seconds by which the triangles may change the time of a long ray in one layer of
            a RAYINVR or tomo2d model; 0.0005 by default.
        reflector: The reflector file of a tomo2d mesh. By default it has the mesh's name with the
            suffix .refl, or else is the only file beside the mesh whose name starts with "refl".

    Returns:
        A model of the method that wrote the model.nc, or a `LayeredModel` for the other formats.

    Raises:
        InputError: If the file cannot be used. The message gives the line and what to change.

    Examples:
        >>> jt.write_model("model.nc", jt.layer_cake((0, 100), [10, 40], [500, 2000]))
        >>> model = jt.read_model("model.nc")
        >>> len(model.layers), round(float(model.velocity_at(50, 20)))
        (2, 2000)
    """
    tolerance = TOLERANCE if tolerance is None else tolerance
    if not tolerance > 0:
        raise InputError(f"The tolerance is {tolerance}. Give a positive number of seconds.")
    name, binary = os.fspath(path), is_netcdf(path)
    lines = [] if binary else read_text(path).split("\n")
    for method in () if binary else map(method_named, FOLDERS):
        if (model := method.import_model(name, lines, tolerance, reflector)) is not None:
            return model
    if reflector is not None:
        raise InputError(f"{name} is not a tomo2d mesh, so it takes no reflector file. Omit it.")
    if not binary:
        raise InputError(
            f"{name}, line 1: {lines[0].strip()[:60]!r} starts no known model format. Give a "
            "model.nc, a RAYINVR v.in or a tomo2d mesh."
        )
    return read_netcdf(name, method_named)


def write_model(path: str | os.PathLike[str], model: Model, *, length_unit: str = "") -> None:
    """Write a model as netCDF, such that `read_model` gives it back exactly.

    Args:
        path: The file to write, usually named model.nc. An existing file is replaced.
        model: A model of any method.
        length_unit: The unit of its lengths, such as `"ft"`, for `jaxtomo export` to pass on.

    Examples:
        >>> model = jt.layer_cake((0, 100), [40], [(500, 2000)])
        >>> jt.write_model("model.nc", model)
        >>> np.array_equal(jt.read_model("model.nc").parameters, model.parameters)
        True
    """
    variables = method_named(model.method).variables(model)
    write_netcdf(path, model, variables, check_length_unit(length_unit))


def write_grid(path: str | os.PathLike[str], model: Model, unit: str = "") -> None:
    """Write a model's velocities in the format that the suffix of `path` names."""
    name = os.fspath(path).lower()
    if name.endswith(".nc"):
        write_sampled(path, sample_grid(model), unit)
    elif name.endswith((".csv", ".csv.gz")):
        write_points(path, sample_grid(model))
    elif name.endswith(".vtu"):
        write_vtu(path, method_named(model.method).cells(model) or grid_cells(sample_grid(model)))
    elif name.endswith((".sgy", ".segy")):
        write_segy(path, to_xarray(sample_grid(model), unit))
    else:
        raise InputError(
            f"{path}: the name must end in .nc, .vtu, .sgy, .segy, .csv, .csv.gz, .in or .smesh."
        )
