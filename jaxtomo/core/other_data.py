"""What an inversion may be given besides its picks and its start."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxtomo.core.boreholes import Boreholes
from jaxtomo.core.picks import Picks


@dataclass(frozen=True, eq=False)
class Baseline:
    """An earlier survey of the same line. Its model is the start.

    Attributes:
        picks: Its picks, with phase codes. Those that it did not model are not valid.
        appraisal: The standard deviations in its velocity.nc, and `sampled`, by their names.
    """

    picks: Picks
    appraisal: Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class OtherData:
    boreholes: Boreholes | None = None
    baseline: Baseline | None = None

    def __bool__(self) -> bool:
        return self.boreholes is not None or self.baseline is not None
