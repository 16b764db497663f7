"""Units for labels."""

from dataclasses import dataclass

import numpy as np

from jaxtomo.core.units import METRES, SLOWEST_RADAR, unit_for


@dataclass(frozen=True)
class Units:
    """The names of the units, and the factor that takes a model's velocities to theirs."""

    length: str
    velocity: str
    scale: float = 1.0

    @classmethod
    def of_velocity(cls, velocity: np.ndarray, stated: str = "") -> "Units":
        """Take the `stated` unit of length, or infer one from the median of some velocities."""
        length = unit_for(velocity, stated)
        if np.nanmedian(velocity) * METRES[length] >= SLOWEST_RADAR:
            return cls(length, f"{length}/ns", 1e-9)
        return cls(length, f"{length}/s")

    @property
    def kilometre(self) -> float:
        """One kilometre in the unit of length."""
        return METRES["km"] / METRES[self.length]

    def fine_length(self, largest: float) -> tuple[str, float]:
        """Return the unit that suits lengths up to `largest`, and the factor to convert to it."""
        return ("m", 1000.0) if self.length == "km" and largest < 1 else (self.length, 1.0)


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the size, in seconds, and the name of the unit that suits times up to `seconds`."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))
    return next((unit for unit in units if seconds >= unit[0]), (1e-9, "ns"))
