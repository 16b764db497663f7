"""What the checks before an inversion found in the picks, and the picks that are then inverted."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from jaxtyping import Int

from jaxtomo.core.status import Status


@dataclass(frozen=True, eq=False)
class Suspect:
    """A shot whose times the other shots contradict.

    Attributes:
        position: The coordinates of the shot, as they were given.
        kind: `"mistimed"` if its times fit once a delay is removed, `"reversed"` if they fit with
            its channels in the opposite order, `"misplaced"` if they fit a shot somewhere else, and
            `"stray"` if none of these explains them.
        rows: The rows of its picks.
        delay: The seconds by which a mistimed shot is late. It is negative if the shot is early.
        fired_at: About where a misplaced shot was fired.
        corrected: Whether its picks are used, less the delay. Otherwise they are set aside.
    """

    position: tuple[float, ...]
    kind: Literal["mistimed", "reversed", "misplaced", "stray"]
    rows: Int[np.ndarray, " row"]
    delay: float = 0.0
    fired_at: tuple[float, ...] | None = None
    corrected: bool = False


@dataclass(frozen=True, eq=False)
class Screening:
    """The bad shots among some picks, the rows that repeat another, and the norm for the rest."""

    shots: tuple[Suspect, ...] = ()
    repeats: Int[np.ndarray, " row"] = field(default_factory=lambda: np.zeros(0, int))
    norm: Literal["l2", "robust"] = "l2"

    @property
    def corrected_rows(self) -> list[int]:
        """The row of one pick of each shot that is corrected."""
        return [int(shot.rows[0]) for shot in self.shots if shot.corrected]

    def status(self, status: Int[np.ndarray, " pick"]) -> Int[np.ndarray, " pick"]:
        """Return `status` with the reason for each pick that is set aside here."""
        status = status.copy()
        for shot in self.shots:
            if not shot.corrected:
                status[shot.rows] = Status.BAD_SHOT
        status[self.repeats] = Status.REPEATED
        return status

    def delays(self, count: int) -> np.ndarray:
        """Return the seconds that are removed from each of `count` picks."""
        delays = np.zeros(count)
        for shot in self.shots:
            delays[shot.rows] = shot.delay * shot.corrected
        return delays

    def applied_to(self, picks: Any) -> Any:
        """Return `picks` with the delays removed, and those that are set aside not valid."""
        if not self.shots and not len(self.repeats):
            return picks
        status, sources = self.status(picks.status), picks.sources.copy()
        # Every sensor shapes a model's surface and width, which a wrong position must not do.
        sources[status == Status.BAD_SHOT] = sources[np.argmax(status == Status.OK)]
        return picks.changed(
            sources=sources,
            time=picks.time - self.delays(len(picks)),
            error=None if picks.errors_assumed else picks.error,
            valid=picks.valid & ~np.isin(status, (Status.BAD_SHOT, Status.REPEATED)),
        )
