"""The pick file of any command, and the `picks` command, which does not load JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jaxtomo as jt
from jaxtomo.api.picks import parse_picks
from jaxtomo.api.settings import with_files
from jaxtomo.cli.outputs import check_suffix, writing
from jaxtomo.cli.report import Report
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.picks.table import Overrides
from jaxtomo.methods import Settings, kind_of


@dataclass(frozen=True)
class PickSource:
    """A pick file, and the options for reading it."""

    path: Path
    time_unit: str | None
    error: float | None
    relative_error: float | None
    topography: Path | None
    named_files: Mapping[str, Path | None]
    """Further files, such as the wells, by the settings key that names each."""
    length_unit: str | None = None

    @property
    def files(self) -> list[Path | None]:
        return [self.path, self.topography, *self.named_files.values()]

    def read(self, settings: Settings | None = None) -> Any:
        overrides = Overrides(self.time_unit, self.error, self.relative_error, self.length_unit)
        file = PickFile.open(self.path, overrides, self.topography)
        return parse_picks(file, with_files(settings or Settings(), self.named_files))


def inspect_picks(source: PickSource, out: Path | None, plot: Path | None, force: bool) -> None:
    """Describe the picks, and convert them to `out` and draw them in `plot` if those are given."""
    with Report() as report:
        with writing([out, plot], source.files, force):
            if plot is not None:
                check_suffix(plot, ".png", ".pdf", ".svg")
            picks = source.read()
            for line in kind_of(picks).describe(picks):
                report.say(line)
            if out is not None:
                report.note(jt.write_picks(out, picks))
            if plot is not None:
                from jaxtomo.drawing.frame import save_figure

                save_figure(plot, kind_of(picks).figure(picks))
        for path in filter(None, (out, plot)):
            report.say(f"Wrote {path}")
