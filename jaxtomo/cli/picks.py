"""The pick file of any command, and the `picks` command, which does not load JAX."""

from dataclasses import dataclass
from pathlib import Path

import jaxtomo as jt
from jaxtomo.cli.outputs import check_outputs, check_suffix
from jaxtomo.cli.report import Report
from jaxtomo.nip import summary
from jaxtomo.quality import describe


@dataclass(frozen=True)
class PickSource:
    """A pick file, and the options for reading it."""

    path: Path
    time_unit: str | None
    error: float | None
    relative_error: float | None
    topography: Path | None
    wells: Path | str | None = None

    @property
    def files(self) -> list[Path | None]:
        return [self.path, self.topography]

    def read(self) -> "jt.Picks":
        if self.wells is not None:
            from jaxtomo.io.wells import read_well_picks

            given = self.time_unit, self.error, self.relative_error
            if (picks := read_well_picks(self.path, self.wells, *given)) is not None:
                return picks
        return jt.read_picks(
            self.path,
            time_unit=self.time_unit,
            error=self.error,
            relative_error=self.relative_error,
            topography=self.topography,
        )


def inspect_picks(source: PickSource, out: Path | None, plot: Path | None) -> None:
    check_outputs([path for path in (out, plot) if path], source.files)
    if plot is not None:
        check_suffix(plot, ".png", ".pdf", ".svg")
    with Report() as report:
        picks = source.read()
        timed = isinstance(picks, jt.Picks)
        for line in describe(picks) if timed else summary.describe(picks):
            report.say(line)
        if out is not None:
            report.note(jt.write_picks(out, picks))
            report.say(f"Wrote {out}")
        if plot is not None:
            from jaxtomo.plot.frame import save_figure
            from jaxtomo.plot.gather import gather_figure
            from jaxtomo.plot.nip import picks_figure

            save_figure(plot, gather_figure(picks) if timed else picks_figure(picks))
            report.say(f"Wrote {plot}")
