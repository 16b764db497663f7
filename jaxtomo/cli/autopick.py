"""The `autopick` command, which loads the library only as it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxtomo.cli.outputs import Force, NoCache, check_suffix, writing


def autopick(
    records: Annotated[
        list[Path], Argument(metavar="RECORDS...", help="SEG-2, SEG-Y or SU files of one line.")
    ],
    out: Annotated[
        Path, Option(metavar="FILE", help="A .csv or .sgt for the picks; a page goes beside it.")
    ],
    geometry: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Rows of file, channel, source_x and receiver_x."),
    ] = None,
    delay: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The first sample's time, in place of the headers'."),
    ] = None,
    force: Force = False,
    no_cache: NoCache = False,
) -> None:
    """Pick the first arrivals of shot records."""
    check_suffix(out, ".csv", ".sgt")
    page = out.with_suffix(".html")

    from jaxtomo.autopick import pick
    from jaxtomo.cli.report import Report
    from jaxtomo.runtime.startup import start_jax

    with Report() as report:
        with writing([out, page], [*records, geometry], force):
            start_jax(cache=not no_cache)
            with report.busy("Picking (the first run of each size compiles, which takes a while)"):
                found = pick(records, geometry=geometry, delay=delay)
            report.note([*found.picks.notes, *found.save(out)])
        for warning in found.warnings:
            report.warn(warning)
        report.say(found.summary, "bold")
        report.say(f"Wrote {out} and {page}. Automatic picks need a look: open the page.")
