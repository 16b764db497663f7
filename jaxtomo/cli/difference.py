"""The `difference` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxtomo.cli.outputs import check_outputs, spare

_FILES = "difference.nc", "difference.png", "difference_slices.png"


def difference(
    before: Annotated[
        Path, Argument(metavar="BEFORE", help="The results of the earlier survey, or its model.nc.")
    ],
    after: Annotated[Path, Argument(metavar="AFTER", help="Those of the later survey.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the results.")] = Path(
        "jaxtomo-difference"
    ),
    picks: Annotated[
        Path | None, Option(metavar="FILE", help="Picks that trace the wells; those of AFTER.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Overwrite what is there already.")] = False,
) -> None:
    """Show how velocity changed between two crosswell surveys."""
    from jaxtomo.api.difference import write_difference
    from jaxtomo.cli.report import Report

    before, after = (path / "model.nc" if path.is_dir() else path for path in (before, after))
    picks = picks or after.with_name("residuals.csv")
    check_outputs([out / name for name in _FILES], [before, after, picks])
    spare([out / name for name in _FILES], force)
    with Report() as report:
        found = write_difference(before, after, picks, out)
        for warning in found.warnings:
            report.warn(warning)
        report.say(found.summary, "bold")
        report.say(f"Wrote to {out}: {', '.join(_FILES[: 1 + len(found.figures)])}")
