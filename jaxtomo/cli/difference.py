"""The `difference` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxtomo.cli.outputs import Force, check_outputs, refuse_overwrite

_FOLDER = Path("jaxtomo-difference")
_FILES = "difference.nc", "difference.png", "difference_slices.png"


def difference(
    before: Annotated[
        Path, Argument(metavar="BEFORE", help="The results of the earlier survey, or its model.nc.")
    ],
    after: Annotated[Path, Argument(metavar="AFTER", help="Those of the later survey.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the results.")] = _FOLDER,
    picks: Annotated[
        Path | None,
        Option(metavar="FILE", help="Picks that trace crosswell holes; those of AFTER."),
    ] = None,
    force: Force = False,
) -> None:
    """Show how velocity changed between two results of one method."""
    from jaxtomo.api.difference import write_difference
    from jaxtomo.cli.report import Report

    before, after = (path / "model.nc" if path.is_dir() else path for path in (before, after))
    picks = picks or after.with_name("residuals.csv")
    check_outputs([out / name for name in _FILES], [before, after, picks])
    refuse_overwrite([out / name for name in _FILES], force)
    with Report() as report:
        change = write_difference(before, after, picks, out)
        for warning in change.warnings:
            report.warn(warning)
        report.say(change.summary, "bold")
        report.say(f"Wrote to {out}: {', '.join(_FILES[: 1 + len(change.figures)])}")
