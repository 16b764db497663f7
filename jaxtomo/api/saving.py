"""Writing the folder of a result."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxtomo.api.difference import write_change
from jaxtomo.api.models import write_model
from jaxtomo.api.picks import write_predictions
from jaxtomo.appraisal.change import describe_change, own_change
from jaxtomo.appraisal.checks import warnings_of
from jaxtomo.core.units import stated_unit, unit_for
from jaxtomo.drawing.appraisal import uncertainty_figure
from jaxtomo.drawing.change import change_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.boreholes import write_misfit
from jaxtomo.io.config_writer import format_settings
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.folder import names_in
from jaxtomo.io.models.interfaces import write_interfaces
from jaxtomo.io.models.velocity_grid import write_sampled
from jaxtomo.methods import figures_of
from jaxtomo.report import DATA_FILES, outputs
from jaxtomo.report.folder import RESULT, result_folder
from jaxtomo.report.summary import summarise, write_summary


def save_result(
    result: BaseResult, folder: FilePath, title: str, command: str, uncertainty: bool
) -> list[str]:
    """Replace any earlier result in `folder`, and return the names of the new files."""
    with result_folder(folder) as out, out.staged(force=True) as stage:
        return write_result(result, stage(RESULT), title, command, uncertainty)


def write_result(
    result: BaseResult, folder: Path, title: str, command: str, uncertainty: bool = True
) -> list[str]:
    """Fill an empty `folder`, and return the names. Numbers come first, in case drawing fails."""
    figures_of(result.model.method)  # Import now: two threads that import at once can deadlock.
    if not uncertainty:
        others = (one._replace(result=None) for one in result.structures)
        shown = replace(result, inversion=None, structures=tuple(others))
    else:
        shown = result
    summary: dict[str, Any] = summarise(result) | {"title": title, "command": command}
    # Writing runs in Python and the posterior in compiled code, so they share two cores well.
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(_write_fit, result, folder, summary)
        grid = dict(shown._appraised)
        writing.result()
    write_sampled(Path(folder, "velocity.nc"), grid, stated_unit(result.picks))
    write_interfaces(folder, grid, summary["layers"])
    figures = outputs.result_figures(shown, grid)
    if result.boreholes is not None:
        write_misfit(folder, result.boreholes)
    if "relative_difference" in grid:
        change, stated = own_change(grid), stated_unit(result.picks)
        unit = unit_for(grid["velocity"].data, stated)
        write_change(folder, change, unit, stated=bool(stated))
        figures["difference"], summary["change"] = (
            change_figure(change, unit, outputs.window_of(shown, grid)),
            describe_change(change),
        )
    write_summary(folder, summary := summary | {"warnings": list(warnings_of(shown))})
    if "velocity_std" in grid:
        figures["uncertainty"] = uncertainty_figure(grid, outputs.window_of(shown, grid))
    images = outputs.write_pictures(folder, figures)
    outputs.write_report(folder, result, summary, grid, images)
    return names_in(folder)


def _write_fit(result: BaseResult, folder: FilePath, summary: dict[str, Any]) -> None:
    """Write the files that need no posterior."""
    model, _, residuals, _, config = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model, length_unit=stated_unit(result.picks))
    columns = dict(result.columns)
    if result.settings.norm == "robust":
        columns["robust_weight"] = result.robust_weight
    write_predictions(residuals, result.picks, result.predicted, result.status, columns)
    write_text(config, format_settings(result.settings))
    write_summary(folder, summary)
