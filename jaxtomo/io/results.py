"""The folder of files that an inversion leaves."""

import json
import logging
import math
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.io.files import atomic_path, write_text
from jaxtomo.io.pickfile import write_picks
from jaxtomo.io.variables import Table, read_table
from jaxtomo.io.velocitygrid import sample_grid, write_sampled
from jaxtomo.methods import part
from jaxtomo.phase import Phase
from jaxtomo.picks import Picks
from jaxtomo.result import Result
from jaxtomo.status import Status, status_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DATA_FILES = ("model.nc", "velocity.nc", "residuals.csv", "summary.json", "settings-used.toml")
APPRAISALS, APPRAISALS_TITLE = "appraisal.nc", "jaxtomo appraisals"

_WRITERS = (
    "h5netcdf",
    "h5netcdf.legacyapi",
    "h5py",
    "contourpy",
    *(f"jaxtomo.plot.{name}" for name in ("png", "fit", "appraisal", "report.page")),
    "jaxtomo.appraisal.uncertainty",
)


def load_writers() -> None:
    """Import what saving needs. The command line does so in a thread, while it inverts."""
    for name in _WRITERS:
        import_module(name)


def save_result(
    result: Result, folder: str | os.PathLike[str], about: Mapping[str, str], uncertainty: bool
) -> list[str]:
    """Write the files, and give their names. Numbers come first, in case the rest fails."""
    from jaxtomo.io.configwriter import format_settings
    from jaxtomo.io.netcdf import write_model

    model, velocity, residuals, summary_file, config = (Path(folder, name) for name in DATA_FILES)
    write_model(model, result.model)
    _remove_appraisals(folder)
    columns = dict(result.columns)
    if result.settings.norm == "robust":
        columns["robust_weight"] = result.robust_weight
    write_predictions(residuals, result.picks, result.predicted, result.status, columns)
    write_text(config, format_settings(result.settings))
    summary = summarise(result) | dict(about)
    _write_summary(summary_file, summary)

    grid = sample_grid(result.model, result.coverage)
    load_writers()  # beforehand, since two threads that import at once can deadlock
    # Drawing is Python and the posterior is not, so they share two cores well.
    with ThreadPoolExecutor(1) as painter:
        pictures = [painter.submit(_first_pictures, folder, result, grid)]
        try:
            if uncertainty and result.inversion is not None:
                from jaxtomo.appraisal.ongrid import OnGrid
                from jaxtomo.appraisal.uncertainty import Posterior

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
    folder: str | os.PathLike[str], result: Result, grid: Table
) -> dict[str, bytes]:
    """The method's own figures, and those that suit any method unless it has them."""
    from jaxtomo.plot.appraisal import coverage_figure
    from jaxtomo.plot.fit import fit_figure
    from jaxtomo.plot.window import window_of

    figures = dict(part("plot", result.model.method).figures(result))
    if "fit" not in figures and isinstance(result.picks, Picks):
        figures["fit"] = fit_figure(result)
    if "coverage" not in figures and "coverage" in grid:
        figures["coverage"] = coverage_figure(grid, window_of(result, grid))
    return write_pictures(folder, figures)


def _uncertainty_picture(
    folder: str | os.PathLike[str], result: Result, grid: Table
) -> dict[str, bytes]:
    from jaxtomo.plot.appraisal import uncertainty_figure
    from jaxtomo.plot.window import window_of

    return write_pictures(
        folder, {"uncertainty": uncertainty_figure(grid, window_of(result, grid))}
    )


def write_pictures(
    folder: str | os.PathLike[str], figures: Mapping[str, "Figure"]
) -> dict[str, bytes]:
    """Write each of `figures` as a PNG, and give those."""
    from jaxtomo.plot.png import pngs

    images = dict(zip(figures, pngs(figures.values()), strict=True))
    for name, image in images.items():
        with atomic_path(Path(folder, f"{name}.png")) as temporary:
            temporary.write_bytes(image)
    return images


def write_report(
    folder: str | os.PathLike[str],
    result: Result,
    summary: dict[str, Any],
    grid: Table,
    images: Mapping[str, bytes],
) -> None:
    """Write report.html, and summary.json with what that shows."""
    from jaxtomo.plot.report.page import report_html, typical_uncertainty

    summary = summary | {"velocity_uncertainty": typical_uncertainty(grid), "figures": list(images)}
    _write_summary(Path(folder, "summary.json"), summary)
    # A file's name need not be Unicode.
    page = report_html(result, summary, grid, images).encode(errors="replace").decode()
    write_text(Path(folder, "report.html"), page)


def _write_summary(path: Path, summary: dict[str, Any]) -> None:
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def _remove_appraisals(folder: str | os.PathLike[str]) -> None:
    """Those of an earlier model, which would pass for this one's."""
    path = Path(folder, APPRAISALS)
    with suppress(OSError):
        if path.is_file():
            from jaxtomo.plot.appraisal import ON_REQUEST

            variables, about = read_table(path)
            if about.get("title") == APPRAISALS_TITLE:
                path.unlink()
                for name in (name for name, (key, _) in ON_REQUEST.items() if key in variables):
                    Path(folder, f"{name}.png").unlink(missing_ok=True)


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
