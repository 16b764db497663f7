"""The figures and the report in the folder of a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxtomo.core.units import stated_unit
from jaxtomo.drawing.appraisal import coverage_figure, velocity_figure
from jaxtomo.drawing.fit import fit_figure
from jaxtomo.drawing.png import pngs
from jaxtomo.drawing.ratios import ratio_figures
from jaxtomo.drawing.window import Window, default_window
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.files import FilePath, write_bytes, write_text
from jaxtomo.io.models.variables import Table
from jaxtomo.methods import figures_of
from jaxtomo.report.page import report_html, typical_uncertainty
from jaxtomo.report.summary import write_summary

APPRAISALS, APPRAISALS_TITLE = "appraisal.nc", "jaxtomo appraisals"


def window_of(result: BaseResult, grid: Table) -> Window:
    """Return the window of the method's own sections, if it has one."""
    own = figures_of(result.model.method)
    return (own.window(result) if own else None) or default_window(grid, stated_unit(result.picks))


def result_figures(result: BaseResult, grid: Table) -> dict[str, Figure]:
    """Draw the method's own figures, and the shared ones that it lacks."""
    own, window = figures_of(result.model.method), window_of(result, grid)
    figures = own.figures(result) if own else {}
    if "section" not in figures:
        figures["section"] = velocity_figure(grid, window)
    if "fit" not in figures:
        figures["fit"] = fit_figure(result)
    if "coverage" not in figures and "coverage" in grid:
        figures["coverage"] = coverage_figure(grid, window)
    return figures | ratio_figures(grid, window)


def write_pictures(folder: FilePath, figures: Mapping[str, Figure]) -> dict[str, bytes]:
    """Write each of `figures` as a PNG file, and return the files' contents by the same names."""
    images = dict(zip(figures, pngs(figures.values()), strict=True))
    for name, image in images.items():
        write_bytes(Path(folder, f"{name}.png"), image)
    return images


def write_report(
    folder: FilePath,
    result: BaseResult,
    summary: dict[str, Any],
    grid: Table,
    images: Mapping[str, bytes],
) -> None:
    """Write report.html, and summary.json with the report's uncertainty and list of figures."""
    summary = summary | {"velocity_uncertainty": typical_uncertainty(grid), "figures": list(images)}
    write_summary(folder, summary)
    # The page may quote a file's name, which need not be valid Unicode.
    page = report_html(result, summary, grid, images).encode(errors="replace").decode()
    write_text(Path(folder, "report.html"), page)
