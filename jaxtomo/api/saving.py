"""Writing the folder of a result."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from jaxtomo.api.models import write_model
from jaxtomo.api.picks import write_predictions
from jaxtomo.appraisal.on_grid import OnGrid
from jaxtomo.appraisal.uncertainty import Posterior
from jaxtomo.drawing.appraisal import uncertainty_figure
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.config_writer import format_settings
from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import write_sampled
from jaxtomo.methods import figures_of, sample_grid
from jaxtomo.report import DATA_FILES, outputs
from jaxtomo.report.summary import summarise, write_summary


def save_result(
    result: BaseResult, folder: FilePath, title: str, command: str, uncertainty: bool
) -> list[str]:
    """Write the files and return their names. The numbers come first, in case drawing fails."""
    model, velocity, residuals, _, config = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model)
    outputs.remove_appraisals(folder)
    columns = dict(result.columns)
    if result.settings.norm == "robust":
        columns["robust_weight"] = result.robust_weight
    write_predictions(residuals, result.picks, result.predicted, result.status, columns)
    write_text(config, format_settings(result.settings))
    summary = summarise(result) | {"title": title, "command": command}
    write_summary(folder, summary)

    def draw_result(grid: Table) -> dict[str, bytes]:
        return outputs.write_pictures(folder, outputs.result_figures(result, grid))

    def draw_uncertainty(grid: Table) -> dict[str, bytes]:
        figure = uncertainty_figure(grid, outputs.window_of(result, grid))
        return outputs.write_pictures(folder, {"uncertainty": figure})

    grid = sample_grid(result.model, result.coverage)
    figures_of(result.model.method)  # Import now: two threads that import at once can deadlock.
    # Drawing runs in Python and the posterior in compiled code, so they share two cores well.
    with ThreadPoolExecutor(1) as pool:
        pictures = [pool.submit(draw_result, grid)]
        try:
            if uncertainty and result.inversion is not None:
                grid = grid | Posterior(OnGrid(result, grid)).on_grid
                pictures.append(pool.submit(draw_uncertainty, grid))
        except (MemoryError, np.linalg.LinAlgError) as error:
            logging.getLogger("jaxtomo").warning("The uncertainty is left out: %r", error)
        finally:
            write_sampled(velocity, grid)
        images = {name: image for job in pictures for name, image in job.result().items()}
    outputs.write_report(folder, result, summary, grid, images)
    return [*DATA_FILES, *(f"{name}.png" for name in images), "report.html"]
