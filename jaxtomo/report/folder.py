"""The folder of a result, with or without the record of what jaxtomo wrote there.

Earlier releases kept no record, and a copy of the visible files has none. summary.json then tells
which files belong to the result.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxtomo.io.checkpoint_files import CHECKPOINT, START
from jaxtomo.io.files import FilePath, begins_with
from jaxtomo.io.folder import OutputFolder
from jaxtomo.io.models import interfaces
from jaxtomo.report import DATA_FILES

RESULT, SURVEY = "result", "survey"
"""The parts of the folder: the result with its appraisals, and the survey that a demo made."""

SURVEY_FILES = "picks.csv", "true.nc", "true.png", "start.nc"
"""The files of a demo's survey. Only some surveys have the last."""
_DRAWN_FROM = {
    "boreholes": "borehole_misfit.csv",
    "difference": "difference.nc",
    **dict.fromkeys(
        ("resolution", "checkerboard", "point_spread", "ensemble", "l_curve"), "appraisal.nc"
    ),
}
"""The figures that show which further files a folder without a record has."""


@contextmanager
def result_folder(path: FilePath, *, locks: bool = True) -> Iterator[OutputFolder]:
    """Open the folder of a result. Only a process that `locks` it may write there."""
    if locks:
        with OutputFolder(path).locked() as folder:
            yield _with_earlier_result(folder)
    else:
        yield _with_earlier_result(OutputFolder(path))


def own_summary(folder: FilePath) -> dict[str, Any] | None:
    """Return the content of summary.json, if jaxtomo wrote it."""
    with suppress(OSError, ValueError, AttributeError):
        summary = json.loads(Path(folder, "summary.json").read_bytes())
        if {"version", "method", "notes"} <= summary.keys():
            return summary
    return None


def _with_earlier_result(folder: OutputFolder) -> OutputFolder:
    if not folder.names(RESULT) and (summary := own_summary(folder.path)):
        figures = summary.get("figures", [])
        names = [*DATA_FILES, "report.html", *(f"{figure}.png" for figure in figures)]
        names += [_DRAWN_FROM[figure] for figure in figures if figure in _DRAWN_FROM]
        names += [interfaces.NAME] * begins_with(folder.path / interfaces.NAME, interfaces.HEADING)
        folder.adopt(RESULT, names)
        if summary.get("command", "").startswith("jaxtomo demo"):
            had_start = (folder.path / CHECKPOINT / START).exists()
            folder.adopt(SURVEY, SURVEY_FILES if had_start else SURVEY_FILES[:-1])
    return folder
