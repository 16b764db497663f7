"""What the commands print."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Console

from jaxtomo.io.results import summarise
from jaxtomo.result import Result
from jaxtomo.status import Status

if TYPE_CHECKING:
    from jaxtomo.inverse.stages import Iteration

_REASONS = {
    "rejected": "marked invalid",
    "zero_offset": "at zero offset",
    "no_time": "without a positive time",
}
_NEAR_BOUND = 0.02  # of the bound
_MANY_NODES = 0.02  # of the sampled nodes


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

    def result(self, result: Result) -> None:
        """The fit, what was set aside, and what looks wrong."""
        self.say(
            f"Modelled {result.picks_modelled:,} of {len(result.picks):,} picks: chi2 "
            f"{result.chi2:.2f}, rms {duration(result.rms)}, after {result.iterations} steps in "
            f"{result.seconds:.0f} s.",
            "bold",
        )
        aside = summarise(result)["picks_set_aside"].items()
        if parts := [
            f"{count:,} {_REASONS.get(name, f'with status `{name}`')}"
            for name, count in aside
            if count
        ]:
            self.say(f"Set aside: {', '.join(parts)}.")
        phases = getattr(result.picks, "phase", np.full(len(result.picks), "normal rays"))
        self.unreached(phases[result.status == Status.UNREACHED], len(result.picks))
        for warning in _at_bounds(result):
            self.warn(warning)

    def unreached(self, phases: np.ndarray, total: int) -> None:
        """Warn of the picks with these `phases`, if there are any."""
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


def _at_bounds(result: Result) -> Iterator[str]:
    if result.model.method != "layered":
        return
    layers = zip(result.model.layers, result.coverage, strict=True)
    velocity = np.concatenate([np.asarray(a.velocity)[~a.fixed & (rays > 0)] for a, rays in layers])
    for key in ("min_velocity", "max_velocity"):
        bound = getattr(result.settings, key)
        count = np.sum(np.abs(velocity / bound - 1) < _NEAR_BOUND) if bound else 0
        if count > _MANY_NODES * len(velocity):
            yield (
                f"{count:,} of {len(velocity):,} sampled nodes are within {100 * _NEAR_BOUND:g} % "
                f"of `{key}`, {bound:.4g}. Check the picks' units, or widen it in the config."
            )


def _printable(line: str, console: Console) -> str:
    return line.encode(console.encoding, "backslashreplace").decode(console.encoding)
