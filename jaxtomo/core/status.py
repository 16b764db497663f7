"""What became of each pick."""

from enum import IntEnum

import numpy as np
from jaxtyping import Int, Shaped


class Status(IntEnum):
    """Why a pick was or was not modelled. Files hold the name in lower case."""

    OK = 0
    UNREACHED = 1
    """No path joins the source to the receiver."""
    REJECTED = 2
    """The pick file marks it as invalid."""
    ZERO_OFFSET = 3
    """The source and the receiver coincide, so the time says nothing of the ground."""
    NO_TIME = 4
    """The time is missing, zero or negative."""
    ALONG_LAYERS = 5
    """Between wells, the pick runs so nearly along the layers that it may be a head wave."""
    HEAD_WAVE = 6
    """Between wells, a head wave would arrive before the direct ray, or the ray grazes a bed."""
    BAD_RADIUS = 7
    """The radius of the NIP wave is zero or negative."""
    BAD_ANGLE = 8
    """The emergence angle is 90° or more from the vertical."""
    TURNED = 9
    """The normal ray turns back."""
    CAUSTIC = 10
    """The NIP wave passes through a focus."""


def status_names(codes: Int[np.ndarray, " pick"]) -> Shaped[np.ndarray, " pick"]:
    """The names under which files hold `codes`."""
    return np.array([status.name.lower() for status in Status])[codes]


def status_counts(status: np.ndarray) -> str:
    """How many picks have each status but `ok`."""
    names, counts = np.unique(status_names(status[status != Status.OK]), return_counts=True)
    return ", ".join(f"{n:,} `{name}`" for name, n in zip(names, counts, strict=True))
