"""How a kind of picks is read, written, described and drawn. This module does not import JAX."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtomo.core.picks import Picks
from jaxtomo.io.picks.formats import PickFile, format_traveltimes, parse_traveltimes
from jaxtomo.quality.summary import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PickKind:
    """The handling of ordinary traveltime picks. A method with other picks subclasses it.

    Any container of picks has `time`, `error`, `status`, `notes`, a length and indexing.
    """

    container: type = Picks
    name = "traveltimes between sources and receivers"

    def read(self, file: PickFile, settings: Any) -> Any:
        """Parse a file. An override returns None for a file that is not of its kind."""
        return parse_traveltimes(file)

    def format(
        self, path: str, picks: Any, columns: Mapping[str, np.ndarray]
    ) -> tuple[str, list[str]]:
        """Return the text of a file, and notes on what its format cannot hold."""
        return format_traveltimes(path, picks, columns)

    def describe(self, picks: Any) -> list[str]:
        """Return the lines that `jaxtomo picks` prints."""
        return describe(picks)

    def figure(self, picks: Any) -> "Figure":
        """Draw the picks as they were read."""
        from jaxtomo.drawing.gather import gather_figure  # Only drawing needs matplotlib.

        return gather_figure(picks)

    def phases(self, picks: Any) -> np.ndarray:
        """Return the name of each pick's phase."""
        return picks.phase

    def positions(self, picks: Any) -> dict[str, np.ndarray]:
        """Return the positions of each pick by their role, with `(x, [[y], z])` in each row."""
        return {"shot": picks.sources, "receiver": picks.receivers}


TRAVELTIMES = PickKind()
