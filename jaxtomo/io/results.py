"""The folder of files that an inversion leaves."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.io.files import write_text
from jaxtomo.io.pickfile import write_picks
from jaxtomo.phase import Phase
from jaxtomo.picks import Picks
from jaxtomo.result import Result
from jaxtomo.status import Status, status_names

DATA_FILES = ("model.nc", "velocity.nc", "residuals.csv", "summary.json")
FIGURE_FILES = ("section.png", "rays.png", "fit.png")


def save_result(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write `DATA_FILES`, and then `FIGURE_FILES`, so that a failure to draw loses no numbers."""
    from jaxtomo.io.netcdf import write_model
    from jaxtomo.io.velocitygrid import write_grid

    model, grid, residuals, summary = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model)
    write_grid(grid, result.model, result.coverage)
    write_predictions(residuals, result.picks, result.predicted, result.status)
    write_text(summary, json.dumps(summarise(result), indent=2, allow_nan=False) + "\n")

    from jaxtomo import plot

    view = plot.View.of(result)
    section, rays, fit = (Path(folder, name) for name in FIGURE_FILES)
    plot.save_figure(section, plot.section_figure(view))
    plot.save_figure(rays, plot.rays_figure(result, view))
    plot.save_figure(fit, plot.fit_figure(result, view))


def write_predictions(
    path: str | os.PathLike[str],
    picks: Picks,
    predicted: Float[np.ndarray, " pick"],
    status: Int[np.ndarray, " pick"],
) -> None:
    """Write `picks` as CSV with `status`, and with `predicted` where that is `ok`."""
    times = np.where(status == Status.OK, predicted, np.inf)
    write_picks(path, picks, {"predicted": times, "status": status_names(status)})


def summarise(result: Result) -> dict[str, Any]:
    """The content of summary.json."""
    counts = np.bincount(result.status, minlength=len(Status))
    reasons = [status for status in Status if status not in (Status.OK, Status.UNREACHED)]
    summary = {
        "version": version("jaxtomo"),
        "method": "layered",
        "picks": len(result.picks),
        "picks_modelled": result.picks_modelled,
        "picks_unreached": counts[Status.UNREACHED],
        "picks_set_aside": {status.name.lower(): counts[status] for status in reasons},
        "chi2": result.chi2,
        "rms": result.rms,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "notes": result.notes,
        "settings": result.settings,
        "priors": result.priors,
        "history": result.history,
    }
    return _plain(summary)


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Phase) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
