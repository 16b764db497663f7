"""Inverting several pick files in one process, which imports and loads its programs only once."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from jaxtomo.cli.outputs import default_folder
from jaxtomo.cli.report import Report, duration
from jaxtomo.core.errors import InputError

_HEADINGS = "file", "modelled", "chi2", "rms", "structure", "warnings", "seconds", "folder"


def folders(files: Sequence[Path], out: Path | None) -> list[Path]:
    """Name a folder for each file: `out`/line for line.sgt, or line-jaxtomo without `out`.

    Files with one name are told apart by their folders, and then by their places in the list.
    """
    names = [default_folder(path).name.removesuffix("-jaxtomo") for path in files]
    parents = [f"{path.absolute().parent.name}-" for path in files]
    for labels in parents, [f"{number + 1}-" for number in range(len(files))]:
        counts = Counter(name.lower() for name in names)
        pairs = zip(labels, names, strict=True)
        names = [label * (counts[name.lower()] > 1) + name for label, name in pairs]
    return [out / name if out else Path(f"{name}-jaxtomo") for name in names]


def invert_each(
    files: Sequence[Path], out: Path | None, invert: Callable[[Path, Path, Report], Any]
) -> None:
    """Call `invert(file, folder, report)` for each file, and print a table of the results.

    A file that fails does not stop the others. The command then exits with 2 for bad input, or else
    with 1.
    """
    report, rows, failures = Report(), [], []
    with report.progress(len(files)) as begin:
        for path, folder in zip(files, folders(files, out), strict=True):
            begin(str(path))
            began, own = time.perf_counter(), Report(quiet=True)
            try:
                result = invert(path, folder, own)
            except Exception as error:
                failures.append(error)
                cause = error if isinstance(error, InputError) else repr(error)
                report.warn(f"{path} was not inverted. {cause}")
                rows.append([str(path), "failed"])
                continue
            for warning in own.warnings:
                report.warn(f"{path}: {warning}")
            figures = (
                *_figures(result),
                str(len(own.warnings)),
                f"{time.perf_counter() - began:.1f}",
            )
            rows.append([str(path), *figures, str(folder)])
    report.table(_HEADINGS, rows)
    if failures:
        report.warn(f"{len(failures)} of {len(files)} files were not inverted.")
        raise typer.Exit(2 if all(isinstance(error, InputError) for error in failures) else 1)


def _figures(result: Any) -> tuple[str, ...]:
    structure = result.history[-1].structure or result.model.method
    modelled = f"{result.picks_modelled:,} of {len(result.picks):,}"
    return modelled, f"{result.chi2:.2f}", duration(result.rms), structure
