"""Seismic traveltime tomography in JAX."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.errors import InputError
    from jaxtomo.gradients import GradientCheck, check_gradients
    from jaxtomo.inverse.inversion import Fit, Inversion
    from jaxtomo.inverse.posterior import LogPosterior
    from jaxtomo.io.config import read_settings
    from jaxtomo.io.modelfile import read_model
    from jaxtomo.io.netcdf import write_model
    from jaxtomo.io.pickfile import read_picks, write_picks
    from jaxtomo.kernel import for_accelerators
    from jaxtomo.layered.cake import layer_cake
    from jaxtomo.layered.interface import Interface
    from jaxtomo.layered.mesh import Mesh
    from jaxtomo.layered.model import Layer, LayeredModel
    from jaxtomo.layered.sensitivity import Kernel, sensitivity
    from jaxtomo.layered.transfer import from_grid, to_grid
    from jaxtomo.phase import Leg, Phase
    from jaxtomo.picks import Picks
    from jaxtomo.result import Result
    from jaxtomo.settings import LayerSettings, MeshSettings, PriorSettings, Settings, Stage
    from jaxtomo.status import Status
    from jaxtomo.times import frechet, traveltimes
    from jaxtomo.workflow import invert

__all__ = [
    "Fit",
    "GradientCheck",
    "InputError",
    "Interface",
    "Inversion",
    "Kernel",
    "Layer",
    "LayerSettings",
    "LayeredModel",
    "Leg",
    "LogPosterior",
    "Mesh",
    "MeshSettings",
    "Phase",
    "Picks",
    "PriorSettings",
    "Result",
    "Settings",
    "Stage",
    "Status",
    "check_gradients",
    "for_accelerators",
    "frechet",
    "from_grid",
    "invert",
    "layer_cake",
    "read_model",
    "read_picks",
    "read_settings",
    "sensitivity",
    "to_grid",
    "traveltimes",
    "write_model",
    "write_picks",
]

_HOMES = {
    "appraisal": [],
    "crosswell": [],
    "grid": [],
    "nip": [],
    "plot": [],
    "inverse.inversion": ["Fit", "Inversion"],
    "inverse.posterior": ["LogPosterior"],
    "gradients": ["GradientCheck", "check_gradients"],
    "kernel": ["for_accelerators"],
    "layered.sensitivity": ["Kernel", "sensitivity"],
    "layered.transfer": ["from_grid", "to_grid"],
    "errors": ["InputError"],
    "io.config": ["read_settings"],
    "io.modelfile": ["read_model"],
    "io.netcdf": ["write_model"],
    "io.pickfile": ["read_picks", "write_picks"],
    "layered.cake": ["layer_cake"],
    "layered.interface": ["Interface"],
    "workflow": ["invert"],
    "layered.mesh": ["Mesh"],
    "layered.model": ["Layer", "LayeredModel"],
    "times": ["frechet", "traveltimes"],
    "phase": ["Leg", "Phase"],
    "picks": ["Picks"],
    "result": ["Result"],
    "settings": ["LayerSettings", "MeshSettings", "PriorSettings", "Settings", "Stage"],
    "status": ["Status"],
}

__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
