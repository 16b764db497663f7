"""Seismic traveltime tomography in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxtomo.errors import InputError
    from jaxtomo.io.config import read_settings
    from jaxtomo.io.modelfile import read_model
    from jaxtomo.io.netcdf import write_model
    from jaxtomo.io.pickfile import read_picks, write_picks
    from jaxtomo.layered.cake import layer_cake
    from jaxtomo.layered.interface import Interface
    from jaxtomo.layered.invert import invert
    from jaxtomo.layered.mesh import Mesh
    from jaxtomo.layered.model import Layer, LayeredModel
    from jaxtomo.layered.times import frechet, traveltimes
    from jaxtomo.phase import Leg, Phase
    from jaxtomo.picks import Picks
    from jaxtomo.result import Result
    from jaxtomo.settings import LayerSettings, MeshSettings, PriorSettings, Settings, Stage
    from jaxtomo.status import Status

__all__ = [
    "InputError",
    "Interface",
    "Layer",
    "LayerSettings",
    "LayeredModel",
    "Leg",
    "Mesh",
    "MeshSettings",
    "Phase",
    "Picks",
    "PriorSettings",
    "Result",
    "Settings",
    "Stage",
    "Status",
    "frechet",
    "invert",
    "layer_cake",
    "read_model",
    "read_picks",
    "read_settings",
    "traveltimes",
    "write_model",
    "write_picks",
]

# Names are loaded on first use, so that reading picks or asking for help does not wait for JAX.
_HOMES = {
    "errors": ["InputError"],
    "io.config": ["read_settings"],
    "io.modelfile": ["read_model"],
    "io.netcdf": ["write_model"],
    "io.pickfile": ["read_picks", "write_picks"],
    "layered.cake": ["layer_cake"],
    "layered.interface": ["Interface"],
    "layered.invert": ["invert"],
    "layered.mesh": ["Mesh"],
    "layered.model": ["Layer", "LayeredModel"],
    "layered.times": ["frechet", "traveltimes"],
    "phase": ["Leg", "Phase"],
    "picks": ["Picks"],
    "result": ["Result"],
    "settings": ["LayerSettings", "MeshSettings", "PriorSettings", "Settings", "Stage"],
    "status": ["Status"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxtomo.{module}"), name)
    raise AttributeError(f"module 'jaxtomo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
