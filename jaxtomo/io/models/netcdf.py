"""model.nc: a model, exactly, as flat variables that xarray opens."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_bytes
from jaxtomo.core.model import Model
from jaxtomo.core.units import METRES
from jaxtomo.inverse.statics import Statics, statics_of, with_statics
from jaxtomo.io.files import FilePath
from jaxtomo.io.models.variables import Variable, read_table, table, write_table

FORMAT_VERSION = 2
_SINCE_FORMAT_2 = {"outline", "delay", "profile_corners", "block_layer", "tie_layer"}
_SINCE_FORMAT_2 |= {"anisotropy", "node_vp_vs"}
"""A reader of format 1 would ignore these variables, and so compute other times. A file that has
none of them is written as format 1, so that every release reads it."""
_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
"""The first bytes of a netCDF file: those of version 4, then those of the classic formats."""

_ADVICE = "Give the model.nc that an inversion wrote."
_ENDS = "source", "receiver"


def write_netcdf(path: FilePath, model: Model, own: Iterable[Variable], unit: str = "") -> None:
    """Write the method's `own` variables, and the statics of `model`."""
    variables = list(own)
    for end, statics in zip(_ENDS, statics_of(model), strict=True):
        if statics is not None:
            delay = np.asarray(statics.delay, float)
            variables += [
                (f"{end}_position", (end, f"{end}_axis"), statics.positions, "x, [y], depth"),
                (f"{end}_delay", (end,), delay, "static, in seconds"),
            ]
    data = table(variables)
    version = 2 if _SINCE_FORMAT_2 & set(data) else 1
    about = {"title": "jaxtomo model", "format_version": version, "method": model.method}
    write_table(path, data, about | ({"length_unit": unit} if unit else {}))


def length_unit_in(path: FilePath) -> str:
    """Return the unit of length that a model file states, or "" if it states none."""
    import h5py

    with suppress(OSError), h5py.File(path, "r") as file:
        unit = file.attrs.get("length_unit", "")
        return unit if isinstance(unit, str) and unit in METRES else ""
    return ""


def read_netcdf(path: FilePath, method_named: Callable[[str], Any]) -> Any:
    """Read the model that `write_netcdf` wrote. `method_named` finds the method that builds it."""
    check_bytes(path, _unpacked_size(path), packed=True)
    try:
        data, about = read_table(path)
    except Exception:  # h5py raises many kinds, by where the damage lies
        raise InputError(f"{path} is damaged, incomplete or not netCDF-4. {_ADVICE}") from None
    if "velocity" in data and {"x", "z"} <= set(data["velocity"].dims):
        raise InputError(
            f"{path} is a grid of velocities, like velocity.nc, and not a model. {_ADVICE}"
        )
    version, method = about.get("format_version"), about.get("method")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} has no format_version, so jaxtomo did not write it. {_ADVICE}")
    try:
        build = method_named(str(method)).from_variables
    except InputError:
        build = None
    if version > FORMAT_VERSION or build is None:
        raise InputError(
            f"{path} holds a {method} model in format {version}. This jaxtomo reads formats up to "
            f"{FORMAT_VERSION}, of the methods that it knows. Upgrade jaxtomo."
        )
    try:
        arrays = {name: values.data for name, values in data.items()}
        model, statics = build(arrays), [_statics(end, arrays) for end in _ENDS]
        return with_statics(model, *statics) if any(statics) else model
    except KeyError as error:
        raise InputError(f"{path} lacks the variable {error}. {_ADVICE}") from None
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} is not a valid model. {error} {_ADVICE}") from None


def _statics(end: str, data: dict[str, np.ndarray]) -> Statics | None:
    has_statics = f"{end}_delay" in data
    return Statics(data[f"{end}_position"], data[f"{end}_delay"]) if has_statics else None


def _unpacked_size(path: FilePath) -> float:
    """Count the bytes in the arrays of a netCDF file, from their shapes alone."""
    import h5py

    with suppress(Exception), h5py.File(path, "r") as file:  # `read_netcdf` names any damage
        arrays = [item for item in file.values() if isinstance(item, h5py.Dataset)]
        return sum(math.prod(array.shape or ()) * array.dtype.itemsize for array in arrays)
    return 0


def is_netcdf(path: FilePath) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4) in _SIGNATURES
    return False  # `read_text` says why it cannot be opened
