"""Setting up the inversion for a layered model, with whatever is not set chosen from the picks."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks, canonical_rows
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.statics import reported
from jaxtomo.layered.forward.coverage import ray_density
from jaxtomo.layered.forward.paths import some_rays
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.prepare import cake_from_settings, prepare
from jaxtomo.layered.inversion.refine import check_refinements
from jaxtomo.layered.inversion.remesh import Layout
from jaxtomo.layered.inversion.start import starting_model
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import Profile, in_section
from jaxtomo.layered.model.sensors import outside, place_sensors
from jaxtomo.layered.model.topography import surface_points
from jaxtomo.runtime.padding import pad


@dataclass(frozen=True)
class Line:
    """The picks of a line, placed in a starting model, and the completed settings.

    Attributes:
        picks: The picks as they were given.
        section: The same picks in the model's section.
        status: Why each pick is set aside, if it is.
        rows: The rows of the picks that are inverted, in the solver's order.
        layout: The rule that made the model's meshes, if they follow its interfaces.
    """

    picks: Picks
    section: Picks
    status: Int[np.ndarray, " pick"]
    rows: Int[np.ndarray, " used"]
    model: LayeredModel
    layout: Layout | None
    settings: CommonSettings

    @property
    def used(self) -> Picks:
        return self.section[self.rows]

    def set_up(self, parametrisation: LayeredParametrisation | None = None) -> Setup:
        """Prepare the inversion of `parametrisation`, by default that of the starting model."""
        picks, section, used = self.picks, self.section, self.used
        if parametrisation is None:
            refinements = sum(stage.refine for stage in self.settings.stages or ())
            check_refinements(self.model, refinements)
            arguments = self.model, used, self.settings, refinements, self.layout
            parametrisation = LayeredParametrisation(*arguments)
        least_noise = defaults.least_noise(picks, crosshole=surface_points(section) is None)
        own, settings = parametrisation, parametrisation.settings
        return Setup(own, settings, picks.time, self.rows, self._finish, least_noise, section.notes)

    def _finish(self, model: LayeredModel) -> Prediction:
        # The iterations used rough times. Those reported are rays wherever there are any.
        rows, used, settings = self.rows, self.used, self.settings
        survey = plan(model, used, two_point=settings.two_point, solver=settings.forward)
        forward = Forward.of(model, survey)
        solution = solve(forward, model_state(model, forward.frame))
        predicted, status = reported(model, self.picks, rows, used, solution.time)[0], self.status
        reached, status = np.isfinite(predicted[rows]), status.copy()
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
    profile = start.profile if start is not None else None
    if start is None and picks.sources.shape[1] == 3:
        profile = Profile.through(picks)
    section = in_section(named, profile)
    model, layout, settings = _start(section, start, settings)
    model = model.changed(profile=profile)
    inside, ends = ~outside(model, section), np.array([section.sources, section.receivers])
    placed = place_sensors(model, section[inside])
    ends[:, inside] = placed.sources, placed.receivers
    section = section.changed(sources=ends[0], receivers=ends[1])
    status = np.where((named.status == Status.OK) & ~inside, Status.OUTSIDE, named.status)
    rows = canonical_rows(section.changed(valid=status == Status.OK))
    status[np.setdiff1d(np.flatnonzero(status == Status.OK), rows)] = Status.ZERO_OFFSET
    used = section[rows]
    settings = defaults.with_bounds(settings, np.concatenate([a.velocity for a in model.layers]))
    settings = defaults.with_statics_decided(settings, used, reflectors=len(model.layers) > 1)
    return Line(picks, section, status, rows, model, layout, settings)


def _start(
    picks: Picks, start: LayeredModel | None, settings: CommonSettings
) -> tuple[LayeredModel, Layout | None, CommonSettings]:
    """Return the starting model, the layout of its meshes if any, and the completed settings."""
    described = any(own.base is not None or own.velocity is not None for own in settings.layers)
    if start is not None and (described or settings.start_velocity or settings.mesh.surface):
        raise InputError(
            "The settings describe a starting model (`start_velocity`, `surface`, or a layer's "
            "`velocity` or `base`), and one is given as well. Leave out one of the two."
        )
    splits = 0
    if start is None and not described:
        start, spacing, splits = starting_model(picks, settings)
        keeping_mesh = replace(settings, mesh=replace(settings.mesh, keep=True))
        model, layout = prepare(start, picks, keeping_mesh)
    else:
        model, layout = prepare(start or cake_from_settings(picks, settings), picks, settings)
        spacing = float(layout.x[1] - layout.x[0]) if layout else None

    stages = defaults.covariance_stages(refine=bool(splits))
    mesh = replace(settings.mesh, spacing=settings.mesh.spacing or spacing)
    return model, layout, replace(settings, mesh=mesh, stages=settings.stages or stages)
