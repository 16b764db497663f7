"""The figures and the report in the folder of a result."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxtomo.core.units import stated_unit
from jaxtomo.drawing.appraisal import ON_REQUEST, coverage_figure, velocity_figure
from jaxtomo.drawing.fit import fit_figure
from jaxtomo.drawing.png import pngs
from jaxtomo.drawing.ratios import ratio_figures
from jaxtomo.drawing.window import Window, default_window
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.boreholes import MISFIT
from jaxtomo.io.files import FilePath, atomic_path, write_text
from jaxtomo.io.models.variables import Table, read_table
from jaxtomo.methods import figures_of
from jaxtomo.report.page import report_html, typical_uncertainty
from jaxtomo.report.summary import write_summary

APPRAISALS, APPRAISALS_TITLE = "appraisal.nc", "jaxtomo appraisals"
_OPTIONAL: dict[str, tuple[str, ...]] = {
    **{
        name: () for name in ("interfaces", "runner_up", "log", "velocity_s", "vp_vs", "anisotropy")
    },
    "boreholes": (MISFIT,),
    "difference": ("difference.nc",),
}
"""The figures that only some results have, each with the files that go with it."""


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
        with atomic_path(Path(folder, f"{name}.png")) as temporary:
            temporary.write_bytes(image)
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


def remove_optional_files(folder: FilePath) -> None:
    """Remove those files of an earlier result that the new one may not have."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        drawn = json.loads(Path(folder, "summary.json").read_bytes())["figures"]
        for name in _OPTIONAL.keys() & set(drawn):
            for file in f"{name}.png", *_OPTIONAL[name]:
                Path(folder, file).unlink(missing_ok=True)


def remove_appraisals(folder: FilePath) -> None:
    """Remove the appraisals of an earlier model, which could be mistaken for the new model's."""
    path = Path(folder, APPRAISALS)
    with suppress(OSError):
        variables, about = read_table(path) if path.is_file() else ({}, {})
        if about.get("title") == APPRAISALS_TITLE:
            path.unlink()
            for name, (key, _) in ON_REQUEST.items():
                if key in variables:
                    Path(folder, f"{name}.png").unlink(missing_ok=True)
