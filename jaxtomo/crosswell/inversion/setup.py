"""Setting up a crosswell inversion, with whatever is not set chosen from the picks."""

from dataclasses import replace

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks, canonical_rows
from jaxtomo.core.settings import Stage
from jaxtomo.core.status import Status
from jaxtomo.core.validation import keys_set
from jaxtomo.crosswell.files.horizons import read_horizons
from jaxtomo.crosswell.files.wells import read_logs, read_wells
from jaxtomo.crosswell.forward.rays import vertices
from jaxtomo.crosswell.forward.solve import solve
from jaxtomo.crosswell.forward.survey import model_state, on_map, sensors_in
from jaxtomo.crosswell.inversion.exclude import angles
from jaxtomo.crosswell.inversion.parametrise import CrosswellParametrisation
from jaxtomo.crosswell.inversion.start import build
from jaxtomo.crosswell.layout import Layout
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.raster import ray_density
from jaxtomo.crosswell.settings import SettingsWithCrosswell
from jaxtomo.inverse import defaults
from jaxtomo.inverse.setup import Prediction, Setup
from jaxtomo.inverse.statics import delays

CONTINUATION = (*(Stage(3, weight=10.0**power) for power in (4, 3, 2, 1)), Stage(5), Stage(8))
"""The paper's five steps of continuation, and one more with the head waves found last.

Each of the five weights the penalty's rows √10 less than the one before.
"""

_MOST_SEGMENTS = 2e8
"""The limit on picks times layers, which bounds the memory."""


def set_up(picks: Picks, start: CrosswellModel | None, settings: SettingsWithCrosswell) -> Setup:
    _refuse_unused_settings(settings)
    named = rename_phases(picks, settings.phases)
    rows = canonical_rows(named)
    model, settings, notes = _start(named[rows], start, settings)
    if len(rows) * len(model.slowness) > _MOST_SEGMENTS:
        raise InputError(
            f"{len(rows):,} picks in {len(model.slowness):,} layers need about "
            f"{1e-7 * len(rows) * len(model.slowness):.0f} GB, and the limit on picks times layers "
            f"is {_MOST_SEGMENTS:,.0f}. Raise `spacing` under [crosswell], or thin the picks."
        )
    aside = picks.status
    steep = angles(model, *sensors_in(model, named[rows])) >= settings.crosswell.min_angle
    if not steep.any():
        raise InputError(
            f"Every pick is within {settings.crosswell.min_angle:g} degrees of the layering. Lower "
            "`min_angle`."
        )
    aside[rows[~steep]], rows = Status.ALONG_LAYERS, rows[steep]
    used = named[rows]
    # A slight trend with the angle passes for a strong change from side to side, so the
    # likelihood is not trusted against errors that the user has stated.
    least_noise = 0.1 if picks.errors_assumed else 1.0
    parametrisation = CrosswellParametrisation(model, used, settings, least_noise)

    def finish(model: CrosswellModel) -> Prediction:
        survey = parametrisation.survey
        solution = solve(survey, model_state(model, survey))
        times = np.asarray(solution.time, float)[: len(rows)]
        times = times + sum(delays(model, (used.sources, used.receivers)))
        predicted, status = np.full(len(picks), np.inf), aside.copy()
        status[rows[~np.isfinite(times)]] = Status.UNREACHED
        status[rows[parametrisation.head_waves]] = Status.HEAD_WAVE
        modelled = np.flatnonzero(status[rows] == Status.OK)
        predicted[rows[modelled]] = times[modelled]
        some = defaults.rays_to_keep(modelled)
        paths = on_map(model, np.concatenate(list(vertices(survey, solution, some))))
        first, last, rises = (np.asarray(part)[some] for part in solution[2:])
        lines = [
            path[a : b + 2][:: -1 if up else 1]
            for path, a, b, up in zip(paths, first, last, rises, strict=True)
        ]
        coverage = ray_density(model, lines, len(some) / len(modelled))
        axes = [0, 2] if picks.sources.shape[1] == 2 else [0, 1, 2]
        rays = {int(row): line[:, axes] for row, line in zip(rows[some], lines, strict=True)}
        return Prediction(model, predicted, status, (coverage,), rays)

    return Setup(parametrisation, settings, picks.time, rows, finish, least_noise, tuple(notes))


def _start(
    picks: Picks, start: CrosswellModel | None, settings: SettingsWithCrosswell
) -> tuple[CrosswellModel, SettingsWithCrosswell, list[str]]:
    """Return the starting model within the bounds, the completed settings, and notes."""
    own, unit, notes = settings.crosswell, picks.length_unit, []
    wells = read_wells(own.wells, unit) if own.wells else {}
    if own.logs:
        Layout.of(picks, wells).place(read_logs(own.logs, wells, unit), own.logs)
    if start is None:
        horizons = read_horizons(own.horizons, wells, unit) if own.horizons else None
        start, spacing, notes = build(picks, horizons, settings.start_velocity, own)
        own = replace(own, spacing=spacing)
    elif own.horizons or own.spacing or own.order is not None or settings.start_velocity:
        raise InputError(
            "The settings describe a starting model (`horizons`, `order`, `spacing` or "
            "`start_velocity`), and one is given as well. A start keeps its own layers, so leave "
            "out one of the two."
        )
    slowness = np.array(start.slowness, float)
    velocity = 1 / slowness[:, 0]
    settings = defaults.with_bounds(settings, velocity, above=4)
    assert settings.min_velocity and settings.max_velocity
    slowness[:, 0] = np.clip(slowness[:, 0], 1 / settings.max_velocity, 1 / settings.min_velocity)
    # A penalty on the change in each stage alone would not be a continuation.
    stages = tuple(replace(stage, recentre=False) for stage in settings.stages or CONTINUATION)
    statics = bool(settings.statics or (settings.statics is None and start.source_statics))
    settings = replace(settings, crosswell=own, stages=stages, statics=statics)
    model = start.with_parameters(np.r_[slowness.ravel(), start.host_parameters[slowness.size :]])
    if settings.anisotropy and model.anisotropy is None:
        model = replace(model, anisotropy=np.ones(len(slowness)))
    if not statics:
        model = replace(model, source_statics=None, receiver_statics=None)
    return model, settings, notes


def _refuse_unused_settings(settings: SettingsWithCrosswell) -> None:
    """Raise for a shared setting that would have no effect."""
    smooth = "Set `vertical`, `tangential`, `normal` or `drift` under [crosswell]"
    usable = ("iterations", "weight", "target", "recentre")
    in_stages = [key for s in settings.stages or () for key in keys_set(s) if key not in usable]
    approximate = ["two_point = false"] if settings.two_point is False else []
    for keys, advice in (
        (keys_set(settings.mesh), "Set `spacing` under [crosswell], and not [mesh]"),
        (keys_set(settings.prior), f"{smooth}, and not [prior]"),
        (in_stages, f"{smooth}; a stage takes `iterations`, `weight` and `target`"),
        (["layers"] * bool(settings.layers), "Give --horizons, and `start_velocity`"),
        (approximate, "Every ray is traced: leave it out"),
    ):
        if keys:
            raise InputError(f"The crosswell method has no use for `{keys[0]}`. {advice}.")
