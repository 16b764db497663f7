"""The status of each pick, which says whether it was modelled and if not, why."""

from enum import IntEnum

import numpy as np
from jaxtyping import Int, Shaped


class Status(IntEnum):
    """Why a pick was or was not modelled. Files hold the name in lower case."""

    OK = 0
    """The pick is usable or, in a result, was modelled."""
    UNREACHED = 1
    """No path joins the source to the receiver."""
    REJECTED = 2
    """The pick file marks it as invalid."""
    ZERO_OFFSET = 3
    """The source and the receiver coincide, and the wave is not a reflection."""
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
    OUTSIDE = 11
    """The source or the receiver lies outside the model."""
    BAD_SHOT = 12
    """The other shots contradict the times of its shot."""
    REPEATED = 13
    """Another row has the same source, receiver, phase and time, and is used in its place."""
    INEXACT = 14
    """The pick has a time, but its path has not met the tolerance, so the time may be late."""
    BAD_MODEL = 15
    """A traced model has a velocity that is not positive, or interfaces that cross."""


_REASONS = {
    Status.REJECTED: "marked invalid",
    Status.ZERO_OFFSET: "at zero offset",
    Status.NO_TIME: "without a positive time",
    Status.OUTSIDE: "with a sensor outside the model",
    Status.BAD_SHOT: "of bad shots",
    Status.REPEATED: "that repeat another row",
}


def status_names(codes: Int[np.ndarray, " pick"]) -> Shaped[np.ndarray, " pick"]:
    """Return the names under which files hold `codes`."""
    return np.array([status.name.lower() for status in Status])[codes]


def status_counts(status: np.ndarray) -> str:
    """Count the picks of each status except `ok`, as in "2 `turned`, 1 `unreached`"."""
    names, counts = np.unique(status_names(status[status != Status.OK]), return_counts=True)
    return ", ".join(f"{n:,} `{name}`" for name, n in zip(names, counts, strict=True))


def describe_set_aside(status: Int[np.ndarray, " pick"]) -> str:
    """Count the picks set aside for each reason, as in "3 at zero offset"; empty if none were."""
    return ", ".join(
        f"{count:,} {_REASONS.get(code, f'with status `{code.name.lower()}`')}"
        for code in Status
        if code not in (Status.OK, Status.UNREACHED) and (count := np.sum(status == code))
    )
