"""What a time includes besides its path and its statics: a common delay, and a crooked line."""

import numpy as np
from jaxtyping import Float

from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.picks import Picks
from jaxtomo.layered.model.profile import Profile

_LEAST = 0.05
"""A corrected time keeps at least this share of the picked one, so that it stays usable."""


def corrections(picks: Picks, profile: Profile | None, delay: float) -> Float[np.ndarray, " pick"]:
    """Return the seconds to add to the time of each pick's path in the section."""
    return delay + (profile.correction(picks) if profile else np.zeros(len(picks)))


def corrected(picks: Picks, added: Float[np.ndarray, " pick"]) -> Picks:
    """Return `picks` with the times of their paths alone, from which to make a start."""
    if not added.any():
        return picks
    time = np.where(picks.time > 0, np.maximum(picks.time - added, _LEAST * picks.time), picks.time)
    return picks.changed(time=time)


class CorrectedPicks(Picks):
    """Corrected picks that remember the `observed` times, and what is `added` to model those.

    They carry any `boreholes` that are fitted with them. All three are slots, which `changed`
    and indexing leave behind as they return plain picks.
    """

    __slots__ = "added", "boreholes", "observed"

    def __init__(
        self,
        picks: Picks,
        observed: Float[np.ndarray, " pick"],
        added: Float[np.ndarray, " pick"],
        boreholes: Boreholes | None = None,
    ) -> None:
        super().__init__(**vars(picks))
        self.observed, self.added, self.boreholes = observed, added, boreholes
