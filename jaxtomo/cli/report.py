"""What the commands print."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count, zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console

from jaxtomo.core.status import Status, describe_set_aside
from jaxtomo.methods import kind_of

if TYPE_CHECKING:
    from jaxtomo.api.inversion import Result
    from jaxtomo.inverse.setup import Prediction
    from jaxtomo.inverse.stages import Iteration


class Report(logging.Handler):
    """A printer of plain lines to stdout and warnings to stderr.

    As a context manager, it also prints what the library logs, as notes or warnings.
    """

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__(logging.INFO)
        # File and phase names are the user's, so nothing is read as markup.
        console = partial(Console, markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._out, self._err = console(quiet=quiet), console(quiet=quiet, stderr=True)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._logger = logging.getLogger("jaxtomo")
        self._level = self._logger.level

    def __enter__(self) -> "Report":
        self._logger.setLevel(logging.INFO)
        self._logger.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.setLevel(self._level)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno < logging.WARNING:
            self.note([message])
        elif message not in self.notes:
            self.notes.append(message)
            self.warn(message)

    def say(self, line: str, style: str | None = None) -> None:
        self._out.print(_printable(line, self._out), style=style)

    def warn(self, line: str) -> None:
        self.warnings.append(line)
        self._err.print(_printable(f"Warning: {line}", self._err), style="yellow")

    def note(self, notes: Iterable[str]) -> None:
        """Show and keep those of `notes` that are new."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.say(f"Note: {note}")

    @contextmanager
    def busy(self, doing: str) -> Iterator[None]:
        """Show what is being done, with a spinner on a terminal and as one line elsewhere."""
        if not self._out.is_interactive:
            self.say(f"{doing}...")
            yield
            return
        with self._out.status(doing, spinner="line"):
            yield

    @contextmanager
    def progress(self, total: int) -> Iterator[Callable[[str], None]]:
        """Yield a function that announces each of `total` jobs: in a bar, or else on a line."""
        begun = count()
        if not self._out.is_interactive:
            yield lambda name: self.say(f"[{next(begun) + 1}/{total}] {name}")
            return
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

        columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=self._out, transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda name: bar.update(
                task, description=_printable(name, self._out), completed=next(begun)
            )

    def table(self, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Print aligned columns. A row may stop short."""
        widths = [max(map(len, column)) for column in zip_longest(headings, *rows, fillvalue="")]
        for row in headings, *rows:
            line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False))
            self.say(line.rstrip(), "bold" if row is headings else None)

    def iteration(self, fit: "Iteration") -> None:
        """Print one row of the table of steps, with the heading before the first."""
        if (fit.stage, fit.number) == (1, 0):
            if fit.structure:
                self.say(f"With {fit.structure}:")
            self.say("stage  step       chi2         rms   modelled", "bold")
        self.say(
            f"{fit.stage:5}  {fit.number:4}  {fit.chi2:9.3f}  {duration(fit.rms):>10}  "
            f"{fit.modelled:9,}"
        )

    def result(self, result: "Result") -> None:
        """Print the fit of an inversion, and what was set aside."""
        from jaxtomo.report.summary import describe_choice

        if result.structures:
            self.say(describe_choice(result.structures), "bold")
        self.say(
            f"Modelled {result.picks_modelled:,} of {len(result.picks):,} picks: chi2 "
            f"{result.chi2:.2f}, rms {duration(result.rms)}, after {result.iterations} steps in "
            f"{result.seconds:.0f} s.",
            "bold",
        )
        self._not_modelled(result.picks, result.status)
        if (fit := result.boreholes) is not None:
            self.say(f"Boreholes: chi2 {np.mean(fit.misfit**2):.2f} over {len(fit.data):,} rows.")

    def findings(self, result: "Result") -> None:
        """Print any anisotropy, any change from a baseline, and the warnings."""
        from jaxtomo.appraisal.change import describe_change, own_change
        from jaxtomo.report.summary import describe_ratios

        if ratios := describe_ratios(grid := result._appraised):
            self.say(ratios, "bold")
        if "relative_difference" in grid:
            self.say(describe_change(own_change(grid)), "bold")
        for warning in result.warnings:
            if warning not in self.warnings:
                self.warn(warning)

    def prediction(self, picks: Any, found: "Prediction") -> None:
        """Print the fit of a forward run, and which picks it does not model."""
        modelled, usable = found.status == Status.OK, found.usable(picks)
        line = f"Modelled {modelled.sum():,} of {len(picks):,} picks"
        if usable.any():
            chi2, rms = found.fit(picks)
            line += f": chi2 {chi2:.2f}, rms {duration(rms)}"
            line += "" if usable.sum() == modelled.sum() else f" over {usable.sum():,} usable times"
        self.say(f"{line}.", "bold")
        self._not_modelled(picks, found.status)

    def _not_modelled(self, picks: Any, status: np.ndarray) -> None:
        if aside := describe_set_aside(status):
            self.say(f"Set aside: {aside}.")
        phases, total = kind_of(picks).phases(picks)[status == Status.UNREACHED], len(picks)
        if len(phases):
            names, counts = np.unique(phases, return_counts=True)
            worst = ", ".join(f"{counts[i]:,} of {names[i]}" for i in np.argsort(-counts)[:5])
            self.warn(
                f"no path reaches {len(phases):,} of {total:,} picks ({worst}). Their status is "
                "`unreached`. Check their phases against the model's layers."
            )


def duration(seconds: float) -> str:
    """Format `seconds` to three figures, in a unit from s down to ns."""
    units = ((1.0, 1.0, "s"), (1e-5, 1e-3, "ms"), (1e-6, 1e-6, "us"))  # threshold, size, name
    size, name = next((unit[1:] for unit in units if seconds >= unit[0]), (1e-9, "ns"))
    value = seconds / size
    return f"{value:.0f} {name}" if value >= 99.95 else f"{value:#.3g} {name}"


def _printable(line: str, console: Console) -> str:
    """Escape the characters that the console's encoding cannot hold."""
    return line.encode(console.encoding, "backslashreplace").decode(console.encoding)
