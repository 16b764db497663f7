"""Errors so large that they are probably fractions, or in another unit than the times."""

from typing import NamedTuple

import numpy as np

from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status

_DOUBTFUL, _USELESS = 0.15, 0.5
"""Shares of the median time. Picks are seldom worse than a twentieth of it, and at a half nearly
any ground fits them."""


class LargeErrors(NamedTuple):
    """The median error and the median time, in seconds."""

    error: float
    time: float

    @property
    def are_useless(self) -> bool:
        return self.error > _USELESS * self.time

    @property
    def question(self) -> str:
        fraction = f"{self.error:.3g}" if self.error < 1 else f"{self.error / 100:.3g}"
        return (
            f"The median error, {self.error:.3g} s, is {self.error / self.time:.0%} of the median "
            f"time, so the picks would hardly shape the model. If the errors are shares of the "
            f"times, give --relative-error, as in --relative-error {fraction}. If they are in "
            "another unit, give --error in seconds."
        )


def large_errors(picks: Picks) -> LargeErrors | None:
    """Return the size of the usable picks' errors, if it is doubtful."""
    if not np.any(used := picks.status == Status.OK):
        return None
    found = LargeErrors(float(np.median(picks.error[used])), float(np.median(picks.time[used])))
    return found if found.error > _DOUBTFUL * found.time else None
