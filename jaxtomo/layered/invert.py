"""Inverting picks for a layered model, with whatever is not set chosen from the picks."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jaxtomo.errors import InputError
from jaxtomo.inverse.stages import SAMPLE, Iteration, run_stages
from jaxtomo.kernel import pad
from jaxtomo.layered.coverage import ray_density
from jaxtomo.layered.forward import Forward, Solution, model_state, solve
from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.parametrise import Parametrisation
from jaxtomo.layered.prepare import cake_from_settings, prepare
from jaxtomo.layered.profile import Profile, in_section
from jaxtomo.layered.remesh import Layout
from jaxtomo.layered.seat import seated
from jaxtomo.layered.start import starting_model
from jaxtomo.layered.survey import plan
from jaxtomo.layered.topography import surface_points
from jaxtomo.phase import rename_phases
from jaxtomo.picks import Picks, distinct
from jaxtomo.result import Result
from jaxtomo.settings import Settings, Stage
from jaxtomo.status import Status

_RAYS_KEPT = 3000


def invert(
    picks: Picks,
    start: LayeredModel | None = None,
    settings: Settings | None = None,
    *,
    progress: Callable[[Iteration], None] | None = None,
) -> Result:
    """Find the model that explains `picks`.

    Args:
        start: The starting model. First arrivals need none; later phases need its layers, or
            those of `settings.layers`.
        progress: Called at the start of each stage and after each step.

    Raises:
        InputError: If the picks, the start and the settings do not suit each other.
    """
    began, settings = time.perf_counter(), settings or Settings()
    status = picks.status
    rows = np.flatnonzero(status == Status.OK)
    if not len(rows):
        raise InputError(
            f"None of the {len(picks)} picks has a positive time at a distance from its source."
        )
    profile = start.profile if start is not None else None
    if start is None and picks.sources.shape[1] == 3:
        profile = Profile.through(picks)
    section = rename_phases(in_section(picks, profile), settings.phases)
    model, layout, settings = _start(section, start, settings)
    section = seated(model, section)

    # One order, so that the order of the rows in a file cannot change the model.
    keys = section.time, section.phase, *section.receivers.T[::-1], *section.sources.T[::-1]
    rows = rows[np.lexsort([key[rows] for key in (section.error, *keys)])]
    used = section[rows]
    settings = _complete(settings, model, used)
    stages = settings.stages or ()
    parametrisation = Parametrisation(model, used, settings, sum(s.refine for s in stages), layout)
    outcome = run_stages(
        parametrisation,
        model,
        stages,
        settings,
        _least_noise(picks, section),
        progress or (lambda _: None),
    )
    model = outcome.model.changed(profile=profile)

    # The search made do with rough times; those reported are the ones that `traveltimes` gives.
    forward = Forward.of(model, plan(model, used, two_point=settings.two_point))
    solution = solve(forward, model_state(model, forward.frame))
    times = np.asarray(solution.time, float)
    predicted = np.full(len(picks), np.inf)
    predicted[rows] = times[: len(rows)]
    for statics, points in (
        (model.source_statics, used.sources),
        (model.receiver_statics, used.receivers),
    ):
        predicted[rows] += 0 if statics is None else statics.at(points, model.tolerance)
    reached = np.isfinite(predicted[rows])
    status[rows[~reached]] = Status.UNREACHED
    return Result(
        model,
        picks,
        predicted,
        status,
        ray_density(model, solution.rows, pad(reached, len(times))),
        _some_rays(model, solution, rows, np.flatnonzero(reached)),
        outcome.history,
        settings,
        outcome.priors,
        section.notes,
        time.perf_counter() - began,
    )


def _start(
    picks: Picks, start: LayeredModel | None, settings: Settings
) -> tuple[LayeredModel, Layout | None, Settings]:
    """The starting model, the layout of its meshes if they follow interfaces, and the stages."""
    described = any(
        layer.base is not None or layer.velocity is not None for layer in settings.layers
    )
    if start is not None and (described or settings.start_velocity or settings.mesh.surface):
        raise InputError(
            "The settings describe a starting model (`start_velocity`, `surface`, or a layer's "
            "`velocity` or `base`), and one is given as well. Leave out one of the two."
        )
    splits = 0
    if start is None and not described:
        start, spacing, splits = starting_model(picks, settings)
        model, layout = prepare(
            start, picks, replace(settings, mesh=replace(settings.mesh, keep=True))
        )
    else:
        model, layout = prepare(start or cake_from_settings(picks, settings), picks, settings)
        spacing = float(layout.x[1] - layout.x[0]) if layout else None

    stages = Stage(3, broad=True), Stage(4, recentre=False), Stage(12, bool(splits), recentre=False)
    mesh = replace(settings.mesh, spacing=settings.mesh.spacing or spacing)
    return model, layout, replace(settings, mesh=mesh, stages=settings.stages or stages)


def _complete(settings: Settings, model: LayeredModel, picks: Picks) -> Settings:
    """`settings` with the velocity bounds and the statics decided."""
    velocity = np.concatenate([layer.velocity for layer in model.layers])
    lower = settings.min_velocity or 0.2 * min(velocity.min(), settings.max_velocity or np.inf)
    upper = settings.max_velocity or 2.5 * max(velocity.max(), lower)
    statics = settings.statics
    if statics is None:
        # A delay can be told from noise only if its sensor has several of the sampled picks.
        sensors = max(len(distinct(end)[0]) for end in (picks.sources, picks.receivers))
        statics = len(model.layers) == 1 and 3 * sensors <= min(len(picks), SAMPLE)
    return replace(settings, min_velocity=float(lower), max_velocity=float(upper), statics=statics)


def _least_noise(picks: Picks, section: Picks) -> float:
    """How far below the errors the fit may go.

    Errors of neighbouring picks are often alike, which the likelihood takes for structure. So it is
    not trusted far against errors that the user has stated, and less still between boreholes, where
    a slight trend with the angle passes for a strong change from side to side.
    """
    assumed = np.array_equal(picks.error, picks.changed(error=None).error)
    if surface_points(section) is None:
        return 0.5 if assumed else 1.0
    return 0.1 if assumed else 0.5


def _some_rays(
    model: LayeredModel,
    solution: Solution,
    rows: Int[np.ndarray, " used"],
    reached: Int[np.ndarray, " reached"],
) -> dict[int, np.ndarray]:
    chosen = np.sort(np.random.default_rng(0).permutation(reached)[:_RAYS_KEPT])
    paths = np.asarray(solution.paths).reshape(-1, *solution.paths.shape[2:])
    nearer = np.asarray(solution.rows.weights)[:, chosen].argmax(axis=0)
    paths = paths[np.asarray(solution.rows.between)[nearer, chosen]].astype(float)
    paths = np.swapaxes(paths, 1, 2) * model.size + [model.x_range[0], model.z_range[0]]
    return dict(zip(rows[chosen].tolist(), paths, strict=True))
