"""Adding appraisals to the folder of a result."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.appraisal.uncertainty import Posterior
from jaxtomo.core.errors import InputError
from jaxtomo.drawing.appraisal import ON_REQUEST, uncertainty_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.netcdf import read_netcdf
from jaxtomo.io.models.variables import Table, read_table, table, write_table
from jaxtomo.io.models.velocity_grid import write_sampled
from jaxtomo.methods import method_named, sample_grid
from jaxtomo.report.folder import (
    APPRAISALS,
    APPRAISALS_TITLE,
    window_of,
    write_pictures,
    write_report,
)


def save(folder: str | os.PathLike[str], result: BaseResult, *appraisals: Any) -> list[str]:
    """Add `appraisals` to the files and the report that `result.save` wrote; the files' names.

    Each takes the place of an earlier one of its kind.
    """
    summary = summary_of(folder, result)
    grid, new = sample_grid(result.model, result.coverage), {}
    for appraisal in appraisals:
        new |= table(appraisal.variables())
    kinds = tuple({name.split("_")[0] + "_" for name in new})
    earlier = _read(Path(folder, APPRAISALS))
    kept = {name: values for name, values in earlier.items() if not name.startswith(kinds)}
    axes = {dim: grid[dim] for values in new.values() for dim in values.dims if dim in grid}
    write_table(Path(folder, APPRAISALS), axes | kept | new, {"title": APPRAISALS_TITLE})
    names, window = [APPRAISALS], window_of(result, grid)

    grid, figures = grid | _read(Path(folder, "velocity.nc")), {}
    for appraisal in appraisals:
        if isinstance(appraisal, Posterior):
            write_sampled(Path(folder, "velocity.nc"), grid := grid | appraisal.on_grid)
            figures["uncertainty"] = uncertainty_figure(grid, window)
            names.append("velocity.nc")
    grid |= kept | new
    figures |= {name: draw(grid, window) for name, (key, draw) in ON_REQUEST.items() if key in new}
    images = write_pictures(folder, figures)
    paths = {name: Path(folder, f"{name}.png") for name in summary.get("figures", ())}
    earlier = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
    write_report(folder, result, summary, grid, earlier | images)
    return [*names, *(f"{name}.png" for name in images), "summary.json", "report.html"]


def summary_of(folder: str | os.PathLike[str], result: BaseResult) -> dict[str, Any]:
    """The content of summary.json, if `folder` is that of `result`."""
    cure = "Save the result there first; on the command line, repeat `invert` with --resume."
    try:
        summary = json.loads(Path(folder, "summary.json").read_bytes())
        whole = {"version", "method", "notes"} <= summary.keys()
    except (OSError, ValueError, AttributeError):
        summary, whole = {}, False
    if not whole:
        raise InputError(f"{folder} has no summary.json that jaxtomo wrote. {cure}")
    saved, own = (
        read_netcdf(Path(folder, "model.nc"), method_named).host_parameters,
        result.model.host_parameters,
    )
    if saved.shape != own.shape or not np.allclose(saved, own, 1e-5, 1e-9 * np.abs(own).max()):
        raise InputError(f"The model.nc in {folder} is not that of this result. {cure}")
    return summary


def _read(path: Path) -> Table:
    if not path.exists():
        return {}
    try:
        return read_table(path)[0]
    except Exception:  # h5py raises many kinds, by where the damage lies
        raise InputError(f"{path} is damaged, or open in another program. Remove it.") from None
