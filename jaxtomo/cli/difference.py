"""The `difference` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxtomo.cli.outputs import Force
from jaxtomo.io.folder import names_in
from jaxtomo.io.inputs import note_inputs

_FOLDER = Path("jaxtomo-difference")
_PART = "difference"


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
    from jaxtomo.api.difference import CHANGE, has_change, write_difference
    from jaxtomo.cli.report import Report
    from jaxtomo.report.folder import result_folder

    before, after = (path / "model.nc" if path.is_dir() else path for path in (before, after))
    picks = picks or after.with_name("residuals.csv")
    note_inputs(before, after, picks)
    with Report() as report, result_folder(out) as folder:
        if not folder.names(_PART) and has_change(out):  # It was written without a record.
            folder.adopt(_PART, [CHANGE, "difference.png", "difference_slices.png"])
        folder.check(_PART, [CHANGE], force=force)
        with folder.staged(force=force) as stage:
            change = write_difference(before, after, picks, stage(_PART))
            names = names_in(stage(_PART))
        for warning in change.warnings:
            report.warn(warning)
        report.say(change.summary, "bold")
        report.say(f"Wrote to {out}: {', '.join(names)}")
