"""Setting up the inversion for a layered model, with whatever is not set chosen from the picks."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from jaxtyping import Bool, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks, canonical_rows
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.geometry.recognise import LINE, Geometry
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.statics import reported
from jaxtomo.layered.forward.coverage import ray_density
from jaxtomo.layered.forward.paths import some_rays
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.inversion import downhole
from jaxtomo.layered.inversion.outlined import outlined_start
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.place import Placed, describes_layers, place
from jaxtomo.layered.inversion.prepare import cake_from_settings, prepare
from jaxtomo.layered.inversion.refine import check_refinements
from jaxtomo.layered.inversion.remesh import Layout
from jaxtomo.layered.inversion.start import starting_model
from jaxtomo.layered.inversion.water import FloodedParametrisation, flooded, on_the_bed
from jaxtomo.layered.model.corrections import CorrectedPicks
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.profile import as_pairs
from jaxtomo.layered.model.sensors import outside, place_sensors
from jaxtomo.layered.model.topography import surface_points
from jaxtomo.runtime.padding import pad


@dataclass(frozen=True)
class Line:
    """The picks of a line, placed in a starting model, and the completed settings.

    Attributes:
        picks: The picks as they were given.
        section: The same picks in the model's section, with the times of their paths alone.
        status: Why each pick is set aside, if it is.
        rows: The rows of the picks that are inverted, in the solver's order.
        layout: The rule that made the model's meshes, if they follow its interfaces.
        survey: What the survey was taken for.
        on_land: Below water, the picks and the settings of a land line that would show the same.
    """

    picks: Picks
    section: Picks
    status: Int[np.ndarray, " pick"]
    rows: Int[np.ndarray, " used"]
    model: LayeredModel
    layout: Layout | None
    settings: CommonSettings
    survey: Placed
    on_land: tuple[Picks, CommonSettings] | None = None

    @property
    def used(self) -> Picks:
        used, added = self.section[self.rows], self.survey.added[self.rows]
        return CorrectedPicks(used, self.picks.time[self.rows], added) if added.any() else used

    def flooding(self, land: LayeredParametrisation) -> LayeredParametrisation:
        """Put this line's water above the ground of a parametrisation of `on_land`."""
        model = flooded(land.start, self.section, self.survey.geometry.water_velocity or 0)
        settings = replace(self.settings, stages=land.settings.stages)
        return FloodedParametrisation(
            land, model.changed(profile=self.model.profile), self.used, settings
        )

    def set_up(self, parametrisation: LayeredParametrisation | None = None) -> Setup:
        """Prepare the inversion of `parametrisation`, by default that of the starting model."""
        picks, section, used = self.picks, self.section, self.used
        if parametrisation is None and self.on_land is not None:
            land = set_up(self.on_land[0], None, self.on_land[1]).parametrisation
            parametrisation = self.flooding(cast(LayeredParametrisation, land))
        elif parametrisation is None:
            refinements = sum(stage.refine for stage in self.settings.stages or ())
            check_refinements(self.model, refinements)
            arguments = self.model, used, self.settings, refinements, self.layout
            is_log = self.survey.geometry.name == "downhole"
            kind = downhole.LogParametrisation if is_log else LayeredParametrisation
            parametrisation = kind(*arguments)
        crosshole = surface_points(section, self.survey.geometry.buried) is None
        least_noise = defaults.least_noise(picks, crosshole=crosshole)
        own, settings = parametrisation, parametrisation.settings
        return Setup(own, settings, picks.time, self.rows, self._finish, least_noise, section.notes)

    def _finish(self, model: LayeredModel) -> Prediction:
        # The iterations used rough times. Those reported are rays wherever there are any.
        rows, used, settings = self.rows, self.used, self.settings
        survey = plan(model, used, two_point=settings.two_point, solver=settings.forward)
        forward = Forward.of(model, survey)
        solution = solve(forward, model_state(model, forward.frame))
        times = np.asarray(solution.time)[: len(rows)] + self.survey.added[rows]
        predicted, status = reported(model, self.picks, rows, used, times)[0], self.status.copy()
        reached = np.isfinite(predicted[rows])
        status[rows[~reached]] = Status.UNREACHED
        coverage = ray_density(model, solution.rows, pad(reached, len(solution.time)))
        rays = some_rays(model, forward, solution, rows, np.flatnonzero(reached))
        is_ray = np.zeros(len(self.picks), int)
        is_ray[rows] = np.asarray(solution.is_ray)[: len(rows)]
        return Prediction(model, predicted, status, coverage, rays, {"is_ray": is_ray})


def set_up(picks: Picks, start: LayeredModel | None, settings: CommonSettings) -> Setup:
    """Prepare the inversion of one starting model."""
    return lay_out(picks, start, settings).set_up()


def lay_out(picks: Picks, start: LayeredModel | None, settings: CommonSettings) -> Line:
    """Choose the starting model, the picks to use and the settings that were left open."""
    named = rename_phases(picks, settings.phases)
    canonical_rows(named)
    survey = place(picks, start, settings)
    section, geometry, settings, on_land = survey.section, survey.geometry, survey.settings, None
    if geometry.water_velocity is None:
        model, layout, settings = _start(section, start, settings, geometry)
        velocity = np.concatenate(
            [layer.velocity[_in_ground(model, layer)] for layer in model.layers]
        )
    else:
        on_land = _on_land(section, geometry, settings)
        ground, layout, chosen = _start(on_land[0], None, on_land[1], LINE)
        mesh = replace(settings.mesh, spacing=chosen.mesh.spacing)
        settings = replace(settings, mesh=mesh, stages=chosen.stages)
        model, velocity = flooded(ground, section, geometry.water_velocity), ground.host_parameters
    model = model.changed(profile=survey.profile, delay=settings.delay or 0.0)
    inside, ends = ~outside(model, section), np.array([section.sources, section.receivers])
    placed = place_sensors(model, section[inside])
    ends[:, inside] = placed.sources, placed.receivers
    section = section.changed(sources=ends[0], receivers=ends[1])
    status = np.where((named.status == Status.OK) & ~inside, Status.OUTSIDE, named.status)
    rows = canonical_rows(section.changed(valid=status == Status.OK))
    status[np.setdiff1d(np.flatnonzero(status == Status.OK), rows)] = Status.ZERO_OFFSET
    settings = defaults.with_bounds(settings, velocity)
    # In a log, a receiver's delay would pass for the velocity of its interval.
    unsuited = len(model.layers) > 1 + bool(on_land) or geometry.name == "downhole"
    settings = defaults.with_statics_decided(settings, section[rows], reflectors=unsuited)
    return Line(picks, section, status, rows, model, layout, settings, survey, on_land)


def _in_ground(model: LayeredModel, layer: Layer) -> Bool[np.ndarray, " node"]:
    """Mark the nodes that are not air, which is all that is fixed in a new outlined model."""
    is_air = layer.fixed & (model.outline is not None) & ~layer.fixed.all()
    return ~is_air


def _on_land(
    picks: Picks, geometry: Geometry, settings: CommonSettings
) -> tuple[Picks, CommonSettings]:
    """Return the picks and the settings of a land line on the bed below the water."""
    mesh = replace(settings.mesh, surface=as_pairs(geometry.outline))
    settings = replace(settings, mesh=mesh, geometry="line", water_velocity=None, delay=0.0)
    return on_the_bed(picks, geometry.outline, geometry.water_velocity or 0), settings


def _start(
    picks: Picks, start: LayeredModel | None, settings: CommonSettings, geometry: Geometry
) -> tuple[LayeredModel, Layout | None, CommonSettings]:
    """Return the starting model, the layout of its meshes if any, and the completed settings."""
    described = describes_layers(settings)
    if start is not None and (described or settings.start_velocity or settings.mesh.surface):
        raise InputError(
            "The settings describe a starting model (`start_velocity`, `surface`, or a layer's "
            "`velocity` or `base`), and one is given as well. Leave out one of the two."
        )
    stages, layout = defaults.covariance_stages(), None
    if start is not None or described:
        start = start or cake_from_settings(picks, settings, geometry.buried)
        model, layout = prepare(start, picks, settings)
        spacing = float(layout.x[1] - layout.x[0]) if layout else None
    elif geometry.name == "downhole":
        (model, spacing), stages = downhole.log_start(picks, settings), downhole.STAGES
    elif geometry.name in ("face", "ring"):
        model, spacing = outlined_start(picks, settings, geometry)
    else:
        start, spacing, splits = starting_model(picks, settings, geometry.buried)
        keeping_mesh = replace(settings, mesh=replace(settings.mesh, keep=True))
        model, layout = prepare(start, picks, keeping_mesh)
        stages = defaults.covariance_stages(refine=bool(splits))

    mesh = replace(settings.mesh, spacing=settings.mesh.spacing or spacing)
    return model, layout, replace(settings, mesh=mesh, stages=settings.stages or stages)
