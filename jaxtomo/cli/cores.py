"""Choosing how a command uses the processor's cores: as JAX devices, or for threads.

A small line gives several devices too little to do. Its search for layers is quicker with one
device, since the structures are then inverted side by side.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxtomo.core.picks import Picks
from jaxtomo.geometry.crooked import is_near_straight_line

_MOST_PICKS = 3000
"""Threads were the quicker on lines of 300 to 1,100 picks. Devices gain more as lines grow."""
_MOST_BYTES = 100 * _MOST_PICKS
"""About the size of a file of so many picks."""


def searches_a_small_line(picks: Any, settings: Any, method: str | None) -> bool:
    """Say whether an inversion will try several structures, on few picks."""
    searches = settings.layer_count == "auto" and method in (None, "layered")
    if not (searches and isinstance(picks, Picks) and 0 < len(picks) <= _MOST_PICKS):
        return False
    return picks.sources.shape[1] == 2 or is_near_straight_line(picks)


def are_small(files: Sequence[Path]) -> bool:
    """Say whether all `files` look small. One process cannot change its devices between them."""
    return all(os.path.getsize(path) <= _MOST_BYTES for path in files if os.path.isfile(path))
