"""Named arrays in a netCDF-4 file. xarray would take longer to load than they take to write."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.io.files import FilePath, write_bytes
from jaxtomo.io.inputs import note_inputs

Variable = tuple[str, str | tuple[str, ...], Any, str]
"""A variable's name, dimensions, values and description."""
Coverage = Sequence[Float[np.ndarray, "..."]]
"""The ray coverage, as in `Result.coverage`."""

_FEWEST_TO_COMPRESS = 256
"""An array with fewer entries is not worth compressing."""

ANISOTROPY = "horizontal over vertical velocity; `velocity` is the horizontal one"


class Values(NamedTuple):
    """An array, the names of its dimensions, and its description."""

    dims: tuple[str, ...]
    data: np.ndarray
    text: str


Table = dict[str, Values]


def table(variables: Iterable[Variable]) -> Table:
    return {
        name: Values((dims,) if isinstance(dims, str) else tuple(dims), np.asarray(data), text)
        for name, dims, data, text in variables
    }


def write_table(
    path: FilePath,
    variables: Table,
    attributes: Mapping[str, Any],
    own: Mapping[str, Mapping[str, Any]] | None = None,
) -> None:
    """Write `variables` as xarray would, with the file's `attributes` and each one's `own`."""
    import h5netcdf
    import h5py

    # HDF5 crashes the process when a write to the disk fails, so it writes to memory.
    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(attributes)
        file.dimensions = {
            dim: size
            for dims, data, _ in variables.values()
            for dim, size in zip(dims, data.shape, strict=True)
        }
        for name, (dims, data, text) in variables.items():
            notes, options = {"long_name": text, **(own or {}).get(name, {})}, {}
            if data.dtype == bool:
                data, notes["dtype"] = data.astype(np.int8), "bool"
            if data.dtype.kind == "U":
                data = data.astype(h5py.string_dtype())
            elif data.size and dims:
                # The checksum turns a damaged array into an error, and not into other numbers.
                options["fletcher32"] = True
                if data.size >= _FEWEST_TO_COMPRESS:
                    options |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            if data.dtype.kind == "f" and dims != (name,):
                options["fillvalue"] = np.nan
            file.create_variable(name, dims, data=data, **options).attrs.update(notes)
    write_bytes(path, image.getbuffer())


def read_table(path: FilePath) -> tuple[Table, dict[str, Any]]:
    """Read the variables of a file, and its attributes. Damage raises errors of many kinds."""
    import h5netcdf

    note_inputs(path)
    with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
        variables = {}
        for name, variable in file.variables.items():
            data, notes = np.asarray(variable[...]), dict(variable.attrs)
            if notes.get("dtype") == "bool":
                data = data.astype(bool)
            if "scale_factor" in notes or "add_offset" in notes:
                data = data * notes.get("scale_factor", 1) + notes.get("add_offset", 0)
            variables[name] = Values(variable.dimensions, data, notes.get("long_name", ""))
        return variables, dict(file.attrs)
