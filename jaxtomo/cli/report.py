"""What the commands print."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console

from jaxtomo.core.status import Status, status_names
from jaxtomo.methods import kind_of, method_named

if TYPE_CHECKING:
    from jaxtomo.api.inversion import Result
    from jaxtomo.inverse.setup import Prediction
    from jaxtomo.inverse.stages import Iteration

_REASONS = {
    "rejected": "marked invalid",
    "zero_offset": "at zero offset",
    "no_time": "without a positive time",
}


class Report(logging.Handler):
    """Plain lines on stdout and warnings on stderr. As a context, it takes the library's notes."""

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__(logging.INFO)
        # File and phase names are the user's, so nothing is read as markup.
        self._out, self._err = (
            Console(
                stderr=stderr,
                markup=False,
                emoji=False,
                highlight=False,
                soft_wrap=True,
                quiet=quiet,
            )
            for stderr in (False, True)
        )
        self.notes: list[str] = []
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
        self.note([record.getMessage()])

    def say(self, line: str, style: str | None = None) -> None:
        self._out.print(_printable(line, self._out), style=style)

    def warn(self, line: str) -> None:
        self._err.print(_printable(f"Warning: {line}", self._err), style="yellow")

    def note(self, notes: Iterable[str]) -> None:
        """Show and keep those of `notes` that are new."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                self.say(f"Note: {note}")

    @contextmanager
    def busy(self, doing: str) -> Iterator[None]:
        """A spinner on a terminal, and one line elsewhere."""
        if not self._out.is_interactive:
            self.say(f"{doing}...")
            yield
            return
        with self._out.status(doing, spinner="line"):
            yield

    def iteration(self, fit: "Iteration") -> None:
        if (fit.stage, fit.number) == (1, 0):
            self.say("stage  step       chi2         rms   modelled", "bold")
        self.say(
            f"{fit.stage:5}  {fit.number:4}  {fit.chi2:9.3f}  {duration(fit.rms):>10}  "
            f"{fit.modelled:9,}"
        )

    def result(self, result: "Result") -> None:
        """The fit, what was set aside, and what looks wrong."""
        self.say(
            f"Modelled {result.picks_modelled:,} of {len(result.picks):,} picks: chi2 "
            f"{result.chi2:.2f}, rms {duration(result.rms)}, after {result.iterations} steps in "
            f"{result.seconds:.0f} s.",
            "bold",
        )
        self._not_modelled(result.picks, result.status)
        for warning in method_named(result.model.method).warnings(result):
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
        codes = status[(status != Status.OK) & (status != Status.UNREACHED)]
        aside = [
            f"{count:,} {_REASONS.get(name, f'with status `{name}`')}"
            for name, count in Counter(status_names(np.sort(codes)).tolist()).items()
        ]
        if aside:
            self.say(f"Set aside: {', '.join(aside)}.")
        phases, total = kind_of(picks).phases(picks)[status == Status.UNREACHED], len(picks)
        if len(phases):
            names, counts = np.unique(phases, return_counts=True)
            worst = ", ".join(f"{counts[i]:,} of {names[i]}" for i in np.argsort(-counts)[:5])
            self.warn(
                f"no path reaches {len(phases):,} of {total:,} picks ({worst}). Their status is "
                "`unreached`. Check their phases against the model's layers."
            )


def duration(seconds: float) -> str:
    """`seconds` to three figures, in a unit from s down to ns."""
    units = ((1.0, 1.0, "s"), (1e-5, 1e-3, "ms"), (1e-6, 1e-6, "us"))  # from, size, name
    size, name = next((unit[1:] for unit in units if seconds >= unit[0]), (1e-9, "ns"))
    value = seconds / size
    return f"{value:.0f} {name}" if value >= 99.95 else f"{value:#.3g} {name}"


def _printable(line: str, console: Console) -> str:
    return line.encode(console.encoding, "backslashreplace").decode(console.encoding)
