"""Adding appraisals to the folder of a result."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.appraisal.uncertainty import Posterior
from jaxtomo.core.errors import InputError
from jaxtomo.core.units import stated_unit
from jaxtomo.drawing.appraisal import ON_REQUEST, uncertainty_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.folder import OutputFolder, names_in
from jaxtomo.io.inputs import noting_inputs
from jaxtomo.io.models.interfaces import write_interfaces
from jaxtomo.io.models.netcdf import read_netcdf
from jaxtomo.io.models.variables import Table, read_table, table, write_table
from jaxtomo.io.models.velocity_grid import write_sampled
from jaxtomo.methods import method_named, sample_grid
from jaxtomo.report import outputs
from jaxtomo.report.folder import RESULT, own_summary, result_folder


def save(folder: str | os.PathLike[str], result: BaseResult, *appraisals: Any) -> list[str]:
    """Add appraisals to the files and the report that `Result.save` wrote.

    Args:
        folder: The folder in which `result` was saved.
        result: The result that was appraised.
        *appraisals: Any of `Posterior`, `Recovery`, `Ensemble` and `LCurve`. Each replaces an
            earlier one of its kind.

    Returns:
        The names of the files that were written.

    Raises:
        InputError: If `folder` does not hold this result, if a file in it is damaged, if a new file
            would replace one that jaxtomo did not write, or if another run is writing there.
    """
    with result_folder(folder) as out:
        return add_appraisals(out, result, *appraisals)


def add_appraisals(out: OutputFolder, result: BaseResult, *appraisals: Any) -> list[str]:
    """Do as `save` does, in a folder that is locked already."""
    # The files that are read here are no inputs, since they are read in order to be rewritten.
    with out.staged(force=True, adds=True) as stage, noting_inputs():
        _write(out.path, stage(RESULT), result, appraisals)
        return names_in(stage(RESULT))


def _write(folder: Path, place: Path, result: BaseResult, appraisals: tuple[Any, ...]) -> None:
    """Write in `place` the files of `folder` that the appraisals add or change."""
    summary = read_summary(folder, result)
    grid, new = sample_grid(result.model, result.coverage), {}
    for appraisal in appraisals:
        new |= table(appraisal.variables())
    kinds = tuple({name.split("_")[0] + "_" for name in new})
    earlier = _read_variables(Path(folder, outputs.APPRAISALS))
    kept = {name: values for name, values in earlier.items() if not name.startswith(kinds)}
    axes = {dim: grid[dim] for values in new.values() for dim in values.dims if dim in grid}
    write_table(place / outputs.APPRAISALS, axes | kept | new, {"title": outputs.APPRAISALS_TITLE})
    window = outputs.window_of(result, grid)

    layers = method_named(result.model.method).layer_count(result.model)
    grid, figures = grid | _read_variables(Path(folder, "velocity.nc")), {}
    for appraisal in appraisals:
        if isinstance(appraisal, Posterior):
            grid = grid | appraisal.on_grid
            write_sampled(place / "velocity.nc", grid, stated_unit(result.picks))
            figures["uncertainty"] = uncertainty_figure(grid, window)
            write_interfaces(place, grid, layers)
    grid |= kept | new
    figures |= {name: draw(grid, window) for name, (key, draw) in ON_REQUEST.items() if key in new}
    images = outputs.write_pictures(place, figures)
    paths = {name: Path(folder, f"{name}.png") for name in summary.get("figures", ())}
    drawn = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
    outputs.write_report(place, result, summary, grid, drawn | images)


def read_summary(folder: str | os.PathLike[str], result: BaseResult) -> dict[str, Any]:
    """Return the content of summary.json, or raise if `folder` does not hold `result`."""
    cure = "Save the result there first; on the command line, repeat `invert` with --resume."
    if (summary := own_summary(folder)) is None:
        raise InputError(f"{folder} has no summary.json that jaxtomo wrote. {cure}")
    saved = read_netcdf(Path(folder, "model.nc"), method_named).host_parameters
    own = result.model.host_parameters
    if saved.shape != own.shape or not np.allclose(saved, own, 1e-5, 1e-9 * np.abs(own).max()):
        raise InputError(f"The model.nc in {folder} is not that of this result. {cure}")
    return summary


def _read_variables(path: Path) -> Table:
    """Return the variables of a netCDF file, or none if it does not exist."""
    if not path.exists():
        return {}
    try:
        return read_table(path)[0]
    except Exception:  # h5py raises many kinds of error, depending on where the damage lies.
        raise InputError(f"{path} is damaged, or open in another program. Remove it.") from None
