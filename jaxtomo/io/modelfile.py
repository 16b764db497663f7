"""Model files of any format, read by their content."""

import math
import os
from contextlib import suppress
from typing import Any

from jaxtomo.errors import InputError
from jaxtomo.io.files import read_text
from jaxtomo.io.netcdf import SIGNATURES, read_netcdf
from jaxtomo.io.rayinvr.model import rayinvr_model
from jaxtomo.io.rayinvr.vin import is_vin
from jaxtomo.io.tomo2d.model import is_mesh, tomo2d_model
from jaxtomo.limits import check_bytes

TOLERANCE = 0.0005
"""Seconds by which meshing may change a traveltime in one layer, unless another is asked for."""


def read_model(
    path: str | os.PathLike[str],
    *,
    tolerance: float | None = None,
    reflector: str | os.PathLike[str] | None = None,
) -> Any:
    """Read a model.nc, a RAYINVR v.in or a tomo2d mesh, whatever its name.

    An r.in and an f.in beside a v.in are read with it. What was assumed goes to the logger
    "jaxtomo", at level INFO.

    Args:
        tolerance: Seconds by which the triangles may change the time of a long ray in one layer
            of a RAYINVR or tomo2d model; 0.0005 by default.
        reflector: The reflector file of a tomo2d mesh. By default it is the file beside the mesh
            whose name starts with "refl", if there is exactly one.

    Raises:
        InputError: With the file, the line and the cure.
    """
    tolerance = TOLERANCE if tolerance is None else tolerance
    if not tolerance > 0:
        raise InputError(f"The tolerance is {tolerance}. Give a positive number of seconds.")
    name, binary = os.fspath(path), _is_netcdf(path)
    lines = [] if binary else read_text(path).split("\n")
    if is_mesh(lines):
        return tomo2d_model(name, lines, tolerance, reflector)
    if not (binary or is_vin(lines)):
        raise InputError(
            f"{name}, line 1: {lines[0].strip()[:60]!r} starts no known model format. Give a "
            "model.nc, a RAYINVR v.in or a tomo2d mesh."
        )
    if reflector is not None:
        raise InputError(f"{name} is not a tomo2d mesh, so it takes no reflector file. Omit it.")
    if not binary:
        return rayinvr_model(name, lines, tolerance)
    check_bytes(name, _unpacked_size(name), packed=True)
    return read_netcdf(name)


def _unpacked_size(path: str) -> float:
    """The bytes in the arrays of a netCDF file, by their shapes alone."""
    import h5py

    with suppress(Exception), h5py.File(path, "r") as file:  # `read_netcdf` names any damage
        arrays = [item for item in file.values() if isinstance(item, h5py.Dataset)]
        return sum(math.prod(array.shape or ()) * array.dtype.itemsize for array in arrays)
    return 0


def _is_netcdf(path: str | os.PathLike[str]) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4) in SIGNATURES
    return False  # `read_text` says why it cannot be opened
