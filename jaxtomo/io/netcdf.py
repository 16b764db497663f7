"""model.nc: a model, exactly, as flat variables that xarray opens."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.models import Variable
from jaxtomo.io.variables import read_table, table, write_table
from jaxtomo.methods import NAMES, Model, part
from jaxtomo.statics import Statics, statics_of, with_statics

FORMAT_VERSION = 1
SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
"""How a netCDF file starts: version 4, then the classic ones."""

_CURE = "Give the model.nc that an inversion wrote."

_ENDS = "source", "receiver"


def write_model(path: str | os.PathLike[str], model: Model) -> None:
    """Write `model` such that `read_model` gives it back exactly."""
    variables = list(part("io.models", model.method).variables(model))
    for end, statics in zip(_ENDS, statics_of(model), strict=True):
        variables += _static_variables(end, statics)
    about = {"title": "jaxtomo model", "format_version": FORMAT_VERSION, "method": model.method}
    write_table(path, table(variables), about)


def read_netcdf(path: str | os.PathLike[str]) -> Any:
    """The model in a file that `write_model` wrote."""
    try:
        data, about = read_table(path)
    except Exception:  # h5py raises many kinds, by where the damage lies
        raise InputError(f"{path} is damaged, incomplete or not netCDF-4. {_CURE}") from None
    if "velocity" in data and {"x", "z"} <= set(data["velocity"].dims):
        raise InputError(
            f"{path} is a grid of velocities, like velocity.nc, and not a model. {_CURE}"
        )
    version, method = about.get("format_version"), about.get("method")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} has no format_version, so jaxtomo did not write it. {_CURE}")
    if version > FORMAT_VERSION or method not in NAMES:
        raise InputError(
            f"{path} holds a {method} model in format {version}, but this jaxtomo reads "
            f"{', '.join(NAMES)} models up to format {FORMAT_VERSION}. Upgrade jaxtomo."
        )
    try:
        return _model(method, {name: values.data for name, values in data.items()})
    except KeyError as error:
        raise InputError(f"{path} lacks the variable {error}. {_CURE}") from None
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} is not a valid model. {error} {_CURE}") from None


def _static_variables(end: str, statics: Statics | None) -> Iterator[Variable]:
    if statics is not None:
        yield f"{end}_position", (end, f"{end}_axis"), statics.positions, "x, [y], depth"
        yield f"{end}_delay", (end,), np.asarray(statics.delay, float), "static, in seconds"


def _model(method: str, data: dict[str, np.ndarray]) -> Any:
    model = part("io.models", method).model(data)
    statics = [
        Statics(data[f"{end}_position"], data[f"{end}_delay"]) if f"{end}_delay" in data else None
        for end in _ENDS
    ]
    return with_statics(model, *statics) if any(statics) else model
