"""Writing the folder of files that an inversion leaves."""

import logging
import os
from collections.abc import Mapping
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
from jaxtomo.io.files import write_text
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import write_sampled
from jaxtomo.methods import figures_of, sample_grid
from jaxtomo.report.folder import (
    remove_appraisals,
    result_figures,
    window_of,
    write_pictures,
    write_report,
)
from jaxtomo.report.summary import DATA_FILES, summarise, write_summary


def save_result(
    result: BaseResult, folder: str | os.PathLike[str], about: Mapping[str, str], uncertainty: bool
) -> list[str]:
    """Write the files, and give their names. Numbers come first, in case the rest fails."""
    model, velocity, residuals, _, config = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model)
    remove_appraisals(folder)
    columns = dict(result.columns)
    if result.settings.norm == "robust":
        columns["robust_weight"] = result.robust_weight
    write_predictions(residuals, result.picks, result.predicted, result.status, columns)
    write_text(config, format_settings(result.settings))
    summary = summarise(result) | dict(about)
    write_summary(folder, summary)

    grid = sample_grid(result.model, result.coverage)
    figures_of(result.model.method)  # Two threads that import at once can deadlock.
    # Drawing is Python and the posterior is not, so they share two cores well.
    with ThreadPoolExecutor(1) as painter:
        pictures = [painter.submit(_first_pictures, folder, result, grid)]
        try:
            if uncertainty and result.inversion is not None:
                grid = grid | Posterior(OnGrid(result, grid)).on_grid
                pictures.append(painter.submit(_uncertainty_picture, folder, result, grid))
        except (MemoryError, np.linalg.LinAlgError) as error:
            logging.getLogger("jaxtomo").warning("The uncertainty is left out: %r", error)
        finally:
            write_sampled(velocity, grid)
        images = {name: image for some in pictures for name, image in some.result().items()}
    write_report(folder, result, summary, grid, images)
    return [*DATA_FILES, *(f"{name}.png" for name in images), "report.html"]


def _first_pictures(
    folder: str | os.PathLike[str], result: BaseResult, grid: Table
) -> dict[str, bytes]:
    return write_pictures(folder, result_figures(result, grid))


def _uncertainty_picture(
    folder: str | os.PathLike[str], result: BaseResult, grid: Table
) -> dict[str, bytes]:
    figure = uncertainty_figure(grid, window_of(result, grid))
    return write_pictures(folder, {"uncertainty": figure})
