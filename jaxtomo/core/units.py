"""Units of length. Where the picks state none, it is inferred from the velocities."""

from typing import Any

import numpy as np

from jaxtomo.core.errors import InputError

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
"""How many metres each unit is."""

FASTEST_ROCK = 15.0
"""A typical velocity below this is in km/s."""

SLOWEST_RADAR = 1e6
"""A typical velocity above this is that of radar, in m/s."""


def check_length_unit(unit: str) -> str:
    """Return `unit`, or raise unless it is known or empty."""
    if unit and unit not in METRES:
        raise InputError(
            f"The unit of length (--length-unit) is {unit!r}. Use one of {', '.join(METRES)}."
        )
    return unit


def stated_unit(picks: Any) -> str:
    """Return the unit of length that picks of any kind state, or "" if they state none."""
    return getattr(picks, "length_unit", "")


def unit_for(velocity: np.ndarray, stated: str = "") -> str:
    """Return the `stated` unit of length, or else "m" or "km", whichever suits the velocities."""
    return stated or ("km" if np.nanmedian(velocity) < FASTEST_ROCK else "m")


def to_kilometres(unit: str, *, stated: bool) -> tuple[float, list[str]]:
    """Return the factor from `unit` to the km of RAYINVR and tomo2d, and any note on that."""
    note = (
        f"Lengths were converted from {unit} to km."
        if stated
        else "By the velocities, lengths are metres, and were converted to km. For feet, give "
        "--length-unit ft."
    )
    return METRES[unit] / METRES["km"], [note] * (unit != "km")


def length_unit_of(picks: Any) -> str:
    """Return the stated unit of some traveltime picks, or else the one that suits them."""
    return unit_for(picks.distance / np.maximum(picks.time, 1e-30), picks.length_unit)
