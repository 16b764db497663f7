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
from jaxtomo.methods import part
from jaxtomo.phase import Phase
from jaxtomo.picks import Picks
from jaxtomo.result import Result
from jaxtomo.status import Status, status_names

DATA_FILES = ("model.nc", "velocity.nc", "residuals.csv", "summary.json")


def save_result(result: Result, folder: str | os.PathLike[str]) -> list[str]:
    """Write the files, and give their names. Numbers come first, in case drawing fails."""
    from jaxtomo.io.netcdf import write_model
    from jaxtomo.io.velocitygrid import write_grid

    model, grid, residuals, summary = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model)
    write_grid(grid, result.model, result.coverage)
    write_predictions(residuals, result.picks, result.predicted, result.status, result.columns)
    write_text(summary, json.dumps(summarise(result), indent=2, allow_nan=False) + "\n")

    from jaxtomo.plot.frame import save_figure

    figures = part("plot", result.model.method).figures(result)
    for name, figure in figures.items():
        save_figure(Path(folder, f"{name}.png"), figure)
    return [*DATA_FILES, *(f"{name}.png" for name in figures)]


def write_predictions(
    path: str | os.PathLike[str],
    picks: Picks,
    predicted: Float[np.ndarray, " pick"],
    status: Int[np.ndarray, " pick"],
    columns: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write `picks` as CSV with `status`, and with `predicted` where that is `ok`."""
    times = np.where(status == Status.OK, predicted, np.inf)
    added = {"predicted": times, "status": status_names(status), **(columns or {})}
    write_picks(path, picks, added)


def summarise(result: Result) -> dict[str, Any]:
    """The content of summary.json."""
    counts = np.bincount(result.status, minlength=len(Status))
    reasons = [status for status in Status if status not in (Status.OK, Status.UNREACHED)]
    summary = {
        "version": version("jaxtomo"),
        "method": result.model.method,
        "picks": len(result.picks),
        "picks_modelled": result.picks_modelled,
        "picks_unreached": counts[Status.UNREACHED],
        "picks_set_aside": {
            status.name.lower(): counts[status]
            for status in reasons
            if counts[status] or status <= Status.NO_TIME
        },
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
