"""Setting up the inversion for a grid model, with whatever is not set chosen from the picks."""

from dataclasses import replace

import numpy as np

from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks, canonical_rows
from jaxtomo.core.settings import Stage
from jaxtomo.core.status import Status
from jaxtomo.grid.forward.coverage import coverage_of, kept_rays, warn_at_edges
from jaxtomo.grid.forward.solve import solve
from jaxtomo.grid.forward.survey import exact, reflections
from jaxtomo.grid.forward.times import model_state
from jaxtomo.grid.inversion.datum import datum_statics
from jaxtomo.grid.inversion.geometry import buried_in_grid, for_a_map, geometry_of
from jaxtomo.grid.inversion.parametrise import GridParametrisation, GridProblem
from jaxtomo.grid.inversion.refusals import check_settings
from jaxtomo.grid.inversion.start import from_model, from_picks
from jaxtomo.grid.model import GridModel
from jaxtomo.grid.settings import PAPER_WEIGHTS, SettingsWithGrid
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.statics import reported


def set_up(picks: Picks, start: GridModel | None, settings: SettingsWithGrid) -> Setup:
    picks = rename_phases(picks, settings.phases)
    rows = canonical_rows(picks)
    used, own = picks[rows], settings.grid
    check_settings(settings, start, reflections(used))
    if start is None:
        geometry = geometry_of(used, settings)
        settings = for_a_map(used, settings) if geometry.name == "map" else settings
        kept = picks[picks.status != Status.REJECTED]
        model, notes = from_picks(kept, settings, buried_in_grid(geometry))
        notes = geometry.note, *notes
    else:
        model, notes = from_model(start, used, settings)
    settings = _complete(settings, model, used)
    parametrisation = GridParametrisation(model, used, settings)

    def statics(model: GridModel) -> dict[str, np.ndarray]:
        if own.datum is None:
            return {}
        found = np.full((2, len(picks)), np.nan)
        found[:, rows] = datum_statics(
            model, used, own.datum, own.replacement_velocity, own.weathering_base
        )
        return {"source_static": found[0], "receiver_static": found[1]}

    statics(model)  # This refuses a datum that does not suit the grid before the inversion runs.

    def finish(model: GridModel) -> Prediction:
        # The search used rough times, but those reported are bent fully.
        method = parametrisation.problem.method
        assert isinstance(method, GridProblem)
        solution = solve(survey := exact(method.survey), model_state(model))
        predicted, status = reported(model, picks, rows, used, solution.time)
        rays = kept_rays(model.grid, survey, solution, np.flatnonzero(np.isfinite(predicted[rows])))
        coverage = coverage_of(model, solution)
        warn_at_edges(model, list(rays.values()), coverage)
        axes = [0, 1, 2] if len(model.grid.y) > 1 else [0, 2]
        rays = {int(rows[pick]): ray[:, axes] for pick, ray in rays.items()}
        return Prediction(model, predicted, status, coverage, rays, statics(model))

    least_noise = defaults.least_noise(picks, crosshole=parametrisation.crosshole)
    notes = picks.notes + notes
    return Setup(parametrisation, settings, picks.time, rows, finish, least_noise, notes)


def _complete(settings: SettingsWithGrid, model: GridModel, picks: Picks) -> SettingsWithGrid:
    """Fill in the stages, the bounds, the statics and the weights that `settings` leaves open."""
    own, stages = settings.grid, defaults.covariance_stages()
    if own.regularisation == "normalised":
        stages = (Stage(20),)
        own = replace(own, **{k: v for k, v in PAPER_WEIGHTS.items() if getattr(own, k) is None})
    settings = defaults.with_bounds(settings, np.asarray(model.velocity))
    reflectors = bool(reflections(picks).any())
    settings = defaults.with_statics_decided(settings, picks, reflectors=reflectors)
    return replace(settings, grid=own, stages=settings.stages or stages)
