"""model.nc: a layered model, exactly, as flat variables that xarray opens."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.files import atomic_path
from jaxtomo.layered.interface import Interface
from jaxtomo.layered.mesh import Mesh
from jaxtomo.layered.model import Layer, LayeredModel
from jaxtomo.layered.profile import Profile
from jaxtomo.statics import Statics

FORMAT_VERSION = 1
SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
"""How a netCDF file starts: version 4, then the classic ones."""

_CURE = "Give the model.nc that an inversion wrote."

_Variable = tuple[str, tuple[str, ...], Any, str]
"""Name, dimensions, values and description."""


def write_model(path: str | os.PathLike[str], model: LayeredModel) -> None:
    """Write `model` such that `read_model` gives it back exactly."""
    import xarray as xr

    variables = [
        *_layer_variables(model.layers),
        *_curve_variables("interface", model.interfaces, 0),
        *_curve_variables("reflector", model.reflectors, 1),
        *_static_variables("source", model.source_statics),
        *_static_variables("receiver", model.receiver_statics),
        *_profile_variables(model.profile),
    ]
    data = xr.Dataset(
        {name: (dims, np.asarray(v), {"long_name": text}) for name, dims, v, text in variables},
        attrs={"title": "jaxtomo model", "format_version": FORMAT_VERSION, "method": "layered"},
    )
    # The checksum turns a damaged array into an error, and not into another model.
    packed = {"zlib": True, "complevel": 1, "fletcher32": True}
    encoding = {name: packed for name in data if data[name].size}
    with atomic_path(path) as temporary:
        data.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read_netcdf(path: str | os.PathLike[str]) -> LayeredModel:
    """The model in a file that `write_model` wrote."""
    import xarray as xr

    try:
        data = xr.load_dataset(path, engine="h5netcdf")
    except Exception:  # h5py raises many kinds, by where the damage lies
        raise InputError(f"{path} is damaged, incomplete or not netCDF-4. {_CURE}") from None
    if "velocity" in data and {"x", "z"} <= set(data["velocity"].dims):
        raise InputError(
            f"{path} is a grid of velocities, like velocity.nc, and not a model. {_CURE}"
        )
    version, method = data.attrs.get("format_version"), data.attrs.get("method")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} has no format_version, so jaxtomo did not write it. {_CURE}")
    if version > FORMAT_VERSION or method != "layered":
        raise InputError(
            f"{path} holds a {method} model in format {version}, but this jaxtomo reads layered "
            f"models up to format {FORMAT_VERSION}. Upgrade jaxtomo."
        )
    try:
        return _model({str(name): data[name].to_numpy() for name in data.variables})
    except KeyError as error:
        raise InputError(f"{path} lacks the variable {error}. {_CURE}") from None
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path} is not a valid model. {error} {_CURE}") from None


def _layer_variables(layers: Sequence[Layer]) -> Iterator[_Variable]:
    counts = [len(layer.mesh.nodes) for layer in layers]
    numbers = np.arange(1, len(layers) + 1, dtype=np.int32)
    x, z = np.concatenate([layer.mesh.nodes for layer in layers]).T
    starts = np.cumsum([0, *counts])
    triangles = np.concatenate([layer.mesh.triangles + starts[i] for i, layer in enumerate(layers)])
    velocity = np.concatenate([np.asarray(layer.velocity, float) for layer in layers])
    fixed = np.concatenate([layer.fixed for layer in layers])
    yield "layer", ("layer",), numbers, "layer, from the top down"
    yield "vp_vs", ("layer",), [layer.vp_vs for layer in layers], "Vp/Vs; infinite in a fluid"
    yield "node_layer", ("node",), np.repeat(numbers, counts), "layer whose mesh has the node"
    yield "node_x", ("node",), x, "distance along the section"
    yield "node_z", ("node",), z, "depth, positive down"
    yield "velocity", ("node",), velocity, "P velocity; 1/velocity^2 is linear in a triangle"
    yield "node_fixed", ("node",), fixed, "an inversion keeps this velocity"
    yield "triangles", ("triangle", "corner"), triangles.astype(np.int32), "nodes, counted from 0"


def _curve_variables(kind: str, curves: Sequence[Interface], first: int) -> Iterator[_Variable]:
    columns = {
        "number": (
            [np.full(len(c.x), number, np.int32) for number, c in enumerate(curves, first)],
            f"{kind} that has the node, counted from {first}",
        ),
        "x": ([c.x for c in curves], "distance along the section"),
        "z": ([c.known_depth for c in curves], "depth, positive down"),
        "kink": ([c.kinks for c in curves], "the slope may jump here"),
        "active": ([np.r_[c.active, False] for c in curves], "the segment to the right reflects"),
        "fixed": ([c.fixed for c in curves], "an inversion keeps this depth"),
    }
    for name, (parts, text) in columns.items() if curves else ():
        yield f"{kind}_{name}", (f"{kind}_node",), np.concatenate(parts), text


def _static_variables(end: str, statics: Statics | None) -> Iterator[_Variable]:
    if statics is not None:
        yield f"{end}_position", (end, f"{end}_axis"), statics.positions, "x, [y], depth"
        yield f"{end}_delay", (end,), np.asarray(statics.delay, float), "static, in seconds"


def _profile_variables(profile: Profile | None) -> Iterator[_Variable]:
    if profile is not None:
        yield "profile_origin", ("map_axis",), profile.origin, "map position of x = 0"
        yield "profile_direction", ("map_axis",), profile.direction, "unit vector of x on the map"


def _model(data: dict[str, np.ndarray]) -> LayeredModel:
    def statics(end: str) -> Statics | None:
        held = f"{end}_delay" in data
        return Statics(data[f"{end}_position"], data[f"{end}_delay"]) if held else None

    profile = None
    if "profile_origin" in data:
        profile = Profile(*(tuple(data[f"profile_{n}"].tolist()) for n in ("origin", "direction")))
    return LayeredModel(
        tuple(_layer(data, n, vp_vs) for n, vp_vs in enumerate(data["vp_vs"], 1)),
        tuple(_curves(data, "interface")),
        tuple(_curves(data, "reflector")) if "reflector_number" in data else (),
        statics("source"),
        statics("receiver"),
        profile,
    )


def _layer(data: dict[str, np.ndarray], number: int, vp_vs: float) -> Layer:
    own, triangles = data["node_layer"] == number, data["triangles"]
    index = np.where(own, np.cumsum(own) - 1, -1)
    mesh = Mesh(np.c_[data["node_x"], data["node_z"]][own], index[triangles[own[triangles[:, 0]]]])
    return Layer(mesh, data["velocity"][own], vp_vs=vp_vs, fixed=data["node_fixed"][own])


def _curves(data: dict[str, np.ndarray], kind: str) -> Iterator[Interface]:
    numbers = data[f"{kind}_number"]
    for number in np.unique(numbers):
        x, z, kinks, active, fixed = (
            data[f"{kind}_{name}"][numbers == number]
            for name in ("x", "z", "kink", "active", "fixed")
        )
        yield Interface(x, z, kinks=kinks, active=active[:-1], fixed=fixed)
