"""Units for labels."""

from dataclasses import dataclass

import numpy as np

from jaxtomo.core.units import FASTEST_ROCK, SLOWEST_RADAR


@dataclass(frozen=True)
class Units:
    """The names of the units, and the factor that takes a model's velocities to theirs."""

    length: str
    velocity: str
    scale: float = 1.0

    @classmethod
    def of_velocity(cls, velocity: np.ndarray) -> "Units":
        """Infer the units from the median of some velocities."""
        typical = np.nanmedian(velocity)
        if typical < FASTEST_ROCK:
            return cls("km", "km/s")
        return cls("m", "m/s") if typical < SLOWEST_RADAR else cls("m", "m/ns", 1e-9)

    @property
    def kilometre(self) -> float:
        """One kilometre in the unit of length."""
        return 1.0 if self.length == "km" else 1000.0

    def fine_length(self, largest: float) -> tuple[str, float]:
        """Return the unit that suits lengths up to `largest`, and the factor to convert to it."""
        return ("m", 1000.0) if self.length == "km" and largest < 1 else (self.length, 1.0)


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the size, in seconds, and the name of the unit that suits times up to `seconds`."""
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))
    return next((unit for unit in units if seconds >= unit[0]), (1e-9, "ns"))
