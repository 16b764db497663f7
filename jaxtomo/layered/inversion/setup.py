"""Setting up the inversion for a layered model, with whatever is not set chosen from the picks."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.errors import InputError
from jaxtomo.core.other_data import OtherData
from jaxtomo.core.phase import is_first_s, rename_phases
from jaxtomo.core.picks import Picks, canonical_rows
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.geometry.recognise import LINE, Geometry
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.statics import reported
from jaxtomo.layered.forward.coverage import ray_density
from jaxtomo.layered.forward.paths import path_columns, some_rays
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.waves import by_wave, wave_model, whole_state
from jaxtomo.layered.inversion import downhole
from jaxtomo.layered.inversion.outlined import outlined_start
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.place import Placed, describes_layers, place
from jaxtomo.layered.inversion.prepare import cake_from_settings, prepare
from jaxtomo.layered.inversion.problem import final_survey, layered_problem
from jaxtomo.layered.inversion.refine import check_refinements
from jaxtomo.layered.inversion.remesh import Layout
from jaxtomo.layered.inversion.start import sensor_spacing, starting_model
from jaxtomo.layered.inversion.water import FloodedParametrisation, flooded, on_the_bed
from jaxtomo.layered.joint import repeat
from jaxtomo.layered.joint.boreholes import as_fitted, borehole_fit
from jaxtomo.layered.joint.logs import following_logs
from jaxtomo.layered.joint.ratios import check_s_picks, remeshed
from jaxtomo.layered.model.corrections import CorrectedPicks, corrections
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.profile import as_pairs, in_section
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
        boreholes: The rows of any boreholes that are fitted.
        repeated: For a repeat survey, the residual of each pick's baseline, which is part of what
            the `survey` adds to its time.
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
    boreholes: Boreholes | None = None
    repeated: Float[np.ndarray, " pick"] | None = None

    @property
    def used(self) -> Picks:
        used, added = self.section[self.rows], self.survey.added[self.rows]
        if self.boreholes is None and not added.any():
            return used
        return CorrectedPicks(used, self.picks.time[self.rows], added, self.boreholes)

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
        settings, status, used = self.settings, self.status.copy(), self.used
        times, solved = np.zeros(len(used)), []
        densities, rays = [], {}
        for shear, some, picks in by_wave(model, used):
            own, rows = wave_model(model, shear), self.rows[some]
            forward = Forward.of(own, final_survey(own, picks, settings))
            solution = solve(forward, model_state(own, forward.frame))
            times[some] = np.asarray(solution.time)[: len(rows)] + self.survey.added[rows]
            reached = np.isfinite(times[some])
            status[rows[~reached]] = Status.UNREACHED
            densities.append(ray_density(own, solution.rows, pad(reached, len(solution.time))))
            rays |= some_rays(own, forward, solution, rows, np.flatnonzero(reached))
            solved.append((rows, solution))
        predicted = reported(model, self.picks, self.rows, used, times)[0]
        coverage = tuple(np.sum(layer, axis=0) for layer in zip(*densities, strict=True))
        columns = path_columns(len(self.picks), solved)
        if self.repeated is not None:
            columns["baseline_residual"] = self.repeated
        fit = None if self.boreholes is None else borehole_fit(self.boreholes, model)
        return Prediction(model, predicted, status, coverage, rays, columns, boreholes=fit)


def set_up(picks: Picks, start: LayeredModel | None, settings: CommonSettings) -> Setup:
    """Prepare the inversion of one starting model."""
    return lay_out(picks, start, settings).set_up()


def lay_out(
    picks: Picks,
    start: LayeredModel | None,
    settings: CommonSettings,
    other: OtherData | None = None,
) -> Line:
    """Choose the starting model, the picks to use and the settings that were left open."""
    named, other = rename_phases(picks, settings.phases), other or OtherData()
    canonical_rows(named)
    shear = is_first_s(named)
    survey, repeated = place(_p_only(named), start, replace(settings, phases={})), None
    section, geometry, on_land = survey.section, survey.geometry, None
    settings = replace(survey.settings, phases=settings.phases)
    _refuse_other_data(settings, bool(shear.any()), other)
    if geometry.water_velocity is None:
        if start is not None and other.baseline is not None:
            repeat.require_baseline_for(start, bool(shear.any()), bool(settings.anisotropy))
            repeated = _baseline_residuals(named, other.baseline.picks, start, settings)
            survey = survey._replace(added=survey.added + repeated)
            model, layout = repeat.baseline_start(start), None
            settings = replace(settings, stages=settings.stages or repeat.STAGES)
        else:
            start = start and start.changed(baseline=None)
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
    section = section.changed(valid=named.valid, phase=named.phase)
    inside, ends = ~outside(model, section), np.array([section.sources, section.receivers])
    placed = place_sensors(model, section[inside])
    ends[:, inside] = placed.sources, placed.receivers
    section = section.changed(sources=ends[0], receivers=ends[1])
    status = np.where((named.status == Status.OK) & ~inside, Status.OUTSIDE, named.status)
    rows = canonical_rows(section.changed(valid=status == Status.OK))
    status[np.setdiff1d(np.flatnonzero(status == Status.OK), rows)] = Status.ZERO_OFFSET
    p, boreholes = section[rows[~shear[rows]]], None
    if shear[rows].any():
        check_s_picks(p, section[rows[shear[rows]]])
    if other.boreholes is not None:
        boreholes = as_fitted(other.boreholes, model, p)
        velocity = np.r_[velocity, boreholes.velocity[boreholes.interface == 0]]
        if start is None and not describes_layers(settings) and geometry.name != "downhole":
            model = following_logs(model, boreholes)
    settings = defaults.with_bounds(settings, velocity)
    # In a log, a receiver's delay would pass for the velocity of its interval.
    unsuited = len(model.layers) > 1 + bool(on_land) or geometry.name == "downhole"
    unsuited &= repeated is None
    settings = defaults.with_statics_decided(settings, section[rows], reflectors=unsuited)
    fields = picks, section, status, rows, model, layout, settings, survey
    return Line(*fields, on_land, boreholes, repeated)


def _p_only(picks: Picks) -> Picks:
    """Reject any first S arrivals, since the geometry and the start come from the other picks."""
    if not (shear := is_first_s(picks)).any():
        return picks
    if np.all(shear | (picks.status != Status.OK)):
        raise InputError(
            "All the usable picks are first S arrivals, which are inverted together with P picks. "
            "To invert them alone, call their phase `first`."
        )
    return picks.changed(valid=picks.valid & ~shear, phase=np.where(shear, "first", picks.phase))


def _refuse_other_data(settings: CommonSettings, shear: bool, other: OtherData) -> None:
    name = "water" if settings.water_velocity else settings.geometry
    if shear and name in ("water", "crooked"):
        raise InputError(f'S picks cannot be inverted in the geometry "{name}". Leave them out.')
    if other.boreholes is not None and name == "water":
        raise InputError(
            "Below water, boreholes need a starting model or [[layers]], from whose surface their "
            "depths are then counted."
        )


def _baseline_residuals(
    picks: Picks, earlier: Picks, model: LayeredModel, settings: CommonSettings
) -> Float[np.ndarray, " pick"]:
    """Return the residual, with its statics, of the earlier pick that each repeats, or zero.

    It is that of the rough times which the steps use, so that their errors cancel too.
    """
    earlier = earlier.changed(valid=earlier.valid & ~outside(model, earlier))
    spacing = sensor_spacing(in_section(earlier, model.profile))
    match, rows = repeat.matched(picks, earlier, model, spacing), canonical_rows(earlier)
    problem, frame, _ = layered_problem(model, place_sensors(model, earlier[rows]), settings, 0)
    residual = earlier.time - corrections(earlier, model.profile, model.delay)
    residual[rows] -= np.asarray(problem.linearise(whole_state(model, frame))[0])[: len(rows)]
    return np.where((match >= 0) & np.isfinite(residual[match]), residual[match], 0)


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
        plain, layout = prepare(start.changed(node_vp_vs=None), picks, settings)
        model = remeshed(lambda _: plain, start)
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
