"""The layered method, as the rest of the library sees it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np
from jaxtyping import Array, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings, GeometryName, Solver
from jaxtomo.core.status import Status
from jaxtomo.core.units import check_length_unit, to_kilometres, unit_for
from jaxtomo.inverse.result import BaseResult
from jaxtomo.inverse.setup import Prediction
from jaxtomo.io.models.rin import is_rin
from jaxtomo.io.models.vin import is_vin
from jaxtomo.layered import kept
from jaxtomo.layered.files import netcdf, vtk
from jaxtomo.layered.files.export.compare import describe, time_differences
from jaxtomo.layered.files.export.rayinvr import as_rayinvr
from jaxtomo.layered.files.export.tomo2d import as_tomo2d
from jaxtomo.layered.files.rayinvr import rayinvr_model
from jaxtomo.layered.files.tomo2d import is_mesh, tomo2d_model
from jaxtomo.layered.forward import automatic, times
from jaxtomo.layered.inversion import setup, structures, surveyed
from jaxtomo.layered.model.corrections import corrections
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.profile import along_a_line, in_section
from jaxtomo.layered.model.sensors import outside, place_sensors
from jaxtomo.protocol.method import Converted, Method, Tracing

_NEAR_BOUND = 0.02
"""A velocity is at a bound if it is within this fraction of it."""
_MANY_NODES = 0.02
"""A warning is given if more than this fraction of the sampled nodes are at a bound."""


class LayeredMethod(Method):
    """The method that traces any phase through 2-D layers of triangles."""

    solvers = get_args(Solver)
    geometries = tuple(name for name in get_args(GeometryName) if name not in ("map", "3d"))
    solves_delay = solves_anisotropy = True
    set_up = staticmethod(setup.set_up)
    candidates = staticmethod(surveyed.candidates)
    with_other_data = staticmethod(surveyed.with_other_data)
    find_paths = staticmethod(kept.found_paths)
    frechet = staticmethod(times.frechet)
    variables = staticmethod(netcdf.variables)
    from_variables = staticmethod(netcdf.from_variables)
    grid_variables = staticmethod(netcdf.grid_variables)
    parameter_groups = staticmethod(automatic.parameter_groups)
    automatic = staticmethod(automatic.automatic)
    velocity_nodes = staticmethod(netcdf.velocity_nodes)
    cells = staticmethod(vtk.cells)

    @staticmethod
    def traveltimes(model: LayeredModel, picks: Picks, tracing: Tracing) -> Float[Array, " pick"]:
        found = times.traveltimes(model, picks, tracing)
        added = corrections(picks, model.profile, model.delay)
        return found + added if added.any() else found

    @staticmethod
    def sources_in(model: LayeredModel, picks: Picks) -> Float[np.ndarray, "pick 2"]:
        sources, inside = in_section(picks, model.profile).sources.copy(), ~outside(model, picks)
        sources[inside] = place_sensors(model, picks[inside]).sources
        return sources

    def suits(self, picks: Any) -> bool:
        return super().suits(picks) and along_a_line(picks)

    def predict(self, model: LayeredModel, picks: Picks, settings: CommonSettings) -> Prediction:
        """Model every pick, with the `vp_vs` that the settings give for each layer."""
        if len(settings.layers) > len(model.layers):
            raise InputError(
                f"The config has {len(settings.layers)} [[layers]], but the model has "
                f"{len(model.layers)}. Give at most one for each layer, from the top down."
            )
        layers = list(model.layers)
        for index, (old, given) in enumerate(zip(model.layers, settings.layers, strict=False)):
            if given.vp_vs is not None:
                layers[index] = Layer(old.mesh, old.velocity, vp_vs=given.vp_vs, fixed=old.fixed)
        model, coded = model.changed(layers=layers), rename_phases(picks, settings.phases)
        inside = ~outside(model, coded)
        predicted, options = np.full(len(picks), np.inf), (settings.two_point, settings.forward)
        predicted[inside], own = times.as_reported(model, coded[inside], *options)
        columns = {name: np.zeros(len(picks), int) for name in own}
        for name, values in own.items():
            columns[name][inside] = values
        predicted += corrections(picks, model.profile, model.delay)
        status = np.select(
            [~inside, ~np.isfinite(predicted)], [Status.OUTSIDE, Status.UNREACHED], Status.OK
        )
        return Prediction(model, predicted, status, columns=columns)

    @staticmethod
    def layer_count(model: LayeredModel) -> int:
        return len(model.layers)

    def warnings(self, result: BaseResult) -> Iterator[str]:
        """Warn if the line was shot one way only, or many sampled velocities are at a bound."""
        if result.settings.geometry != "downhole":
            yield from structures.unreversed(result)
        layers = zip(result.model.layers, result.coverage, strict=True)
        sampled = [np.asarray(layer.velocity)[~layer.fixed & (rays > 0)] for layer, rays in layers]
        velocity = np.concatenate(sampled)
        for key in ("min_velocity", "max_velocity"):
            bound = getattr(result.settings, key)
            count = np.sum(np.abs(velocity / bound - 1) < _NEAR_BOUND) if bound else 0
            if count > _MANY_NODES * len(velocity):
                yield (
                    f"{count:,} of {len(velocity):,} sampled nodes are within "
                    f"{100 * _NEAR_BOUND:g} % of `{key}`, {bound:.4g}. Check the picks' units, or "
                    "widen it in the config."
                )

    def import_model(
        self, path: str, lines: Sequence[str], tolerance: float, reflector: Any
    ) -> Any:
        if is_mesh(lines):
            return tomo2d_model(path, lines, tolerance, reflector)
        if reflector is None and (is_vin(lines) or is_rin(lines)):
            return rayinvr_model(path, lines, tolerance)
        return None

    def export_model(
        self, path: Path, model: LayeredModel, layers: int | None, length_unit: str = ""
    ) -> Converted:
        if path.name.lower() in ("r.in", "f.in", "tx.in"):
            raise InputError(f"{path} is another of RAYINVR's files. Call the model v.in.")
        if model.anisotropy is not None:
            raise InputError(
                f"{path}: RAYINVR and tomo2d are isotropic, and this model is not. Export it to "
                ".nc, .csv or .vtu."
            )
        unit = unit_for(np.asarray(model.layers[-1].velocity), check_length_unit(length_unit))
        scale, conversion = to_kilometres(unit, stated=bool(length_unit))
        files, codes, notes = (
            as_rayinvr(path, model, layers, scale)
            if path.suffix.lower() == ".in"
            else as_tomo2d(path, model, scale)
        )
        return Converted(
            files,
            conversion + notes,
            lambda copy: describe(time_differences(model, copy, codes, scale)),
        )


METHOD = LayeredMethod()
