"""summary.json: the fit, the settings and the history of an inversion."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.core.phase import Phase
from jaxtomo.core.status import Status
from jaxtomo.core.units import stated_unit
from jaxtomo.inverse.result import BaseResult, Structure
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import constrained_points
from jaxtomo.methods import method_named

_CLEAR, _LIKELY = 0.95, 0.75
"""A choice of structure is clear above the first probability, and narrow below the second."""


def write_summary(folder: FilePath, summary: dict[str, Any]) -> None:
    write_text(Path(folder, "summary.json"), json.dumps(summary, indent=2, allow_nan=False) + "\n")


def summarise(result: BaseResult) -> dict[str, Any]:
    """Return the content of summary.json."""
    counts = np.bincount(result.status, minlength=len(Status))
    reasons = [status for status in Status if status not in (Status.OK, Status.UNREACHED)]
    summary = {
        "version": version("jaxtomo"),
        "method": result.model.method,
        "layers": method_named(result.model.method).layer_count(result.model),
        "structures": [
            {key: value for key, value in one._asdict().items() if key != "result"}
            for one in result.structures
        ],
        "length_unit": stated_unit(result.picks) or None,
        "picks": len(result.picks),
        "picks_modelled": result.picks_modelled,
        "picks_unreached": counts[Status.UNREACHED],
        "picks_set_aside": {
            status.name.lower(): counts[status]
            for status in reasons
            if counts[status] or status <= Status.NO_TIME
        },
        "bad_shots": [vars(shot) | {"rows": len(shot.rows)} for shot in result.bad_shots],
        "chi2": result.chi2,
        "rms": result.rms,
        "iterations": result.iterations,
        "converged": result.converged,
        "seconds": result.seconds,
        "notes": result.notes,
        "settings": result.settings,
        "priors": result.priors,
        "history": result.history,
    }
    if (fit := result.boreholes) is not None:
        holes = (fit.data.x == x for x in np.unique(fit.data.x))
        summary["boreholes"] = [
            {"x": fit.data.x[own][0], "rows": own.sum(), "chi2": np.mean(fit.misfit[own] ** 2)}
            for own in holes
        ]
    return _plain(summary)


def describe_ratios(grid: Table) -> str:
    """State any anisotropy in the sampled ground, with its uncertainty."""
    if "anisotropy" not in grid or not (where := constrained_points(grid)).any():
        return ""
    low, high = (f"{one:.3f}" for one in np.percentile(grid["anisotropy"].data[where], [2, 98]))
    text = f"Horizontal over vertical velocity is {low}" + f" to {high}" * (low != high)
    if "anisotropy_std" in grid:
        text += (
            f", with a standard deviation of {np.median(grid['anisotropy_std'].data[where]):.3f}"
        )
    return f"{text}."


def describe_choice(structures: Sequence[Structure]) -> str:
    """Say which of two or more structures was chosen, and how narrowly."""
    best, second = structures[:2]
    share = best.probability
    how = "clearly" if share > _CLEAR else "fairly clearly" if share > _LIKELY else "narrowly"
    return (
        f"The evidence {how} favours {best.name} (probability {share:.2f}) over {second.name} "
        f"({second.probability:.2f})." + " The uncertainty spans both." * (share <= _CLEAR)
    )


def _plain(value: Any) -> Any:
    """Convert `value` to the types of strict JSON. Infinity and NaN become strings."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Phase) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
