"""The units that a heading may give, and the factors that they imply."""

import math
import re
import unicodedata
from typing import NamedTuple

from jaxtomo.core.units import METRES

SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""How many of each unit make a second."""
DEGREES = {"deg": 1.0, "rad": math.degrees(1)}
"""How many degrees each unit is."""


def aliases(**spellings: str) -> dict[str, str]:
    """Map each name, and each of the words that are given for it, to that name."""
    return {alias: name for name, others in spellings.items() for alias in [name, *others.split()]}


_UNITS = aliases(
    s="sec secs second seconds",
    ms="msec millisecond milliseconds",
    us="μs usec μsec microsecond microseconds",
    ns="nsec nanosecond nanoseconds",
    m="metre metres meter meters",
    km="kilometre kilometres kilometer kilometers",
    cm="centimetre centimetres centimeter centimeters",
    mm="millimetre millimetres millimeter millimeters",
    ft="foot feet",
    deg="° degree degrees",
    rad="radian radians",
    **{"%": "percent pct", "m/s": "mps", "km/s": "kms kmps", "ft/s": "fps", "m2": ""},
)


class Quantity(NamedTuple):
    """What a column measures: the powers of length and of time, and some units for messages."""

    length: int
    time: int
    examples: str


LENGTH = Quantity(1, 0, ", ".join(METRES))
TIME = Quantity(0, 1, ", ".join(SECONDS))
VELOCITY = Quantity(1, -1, "m/s, km/s, ft/s, m/ns")
SLOWNESS = Quantity(-1, 1, "s/m, ms/m, s/km, ms/ft")
ANGLE = Quantity(0, 0, ", ".join(DEGREES))


def parse_unit(text: str) -> str:
    """Return the usual spelling of a unit such as `[msec]` or `km s-1`, or "" for none.

    An unknown unit is kept.
    """
    unit = unicodedata.normalize("NFKC", text).lower().strip(" ()[]-").removeprefix("in ")
    unit = re.sub(r"[ .·*]?(s|sec)\^?[-\N{MINUS SIGN}]1$", "/s", unit).replace(" per ", "/")
    parts = (part.strip(" .").replace("^", "") for part in unit.split("/"))
    return "/".join(_UNITS.get(part, part) for part in parts)


def is_unit(text: str) -> bool:
    """Tell whether `text` is a known unit, or the ratio of two."""
    parts = parse_unit(text).split("/")
    return len(parts) <= 2 and all(part in _UNITS for part in parts)


def scale_of(unit: str, quantity: Quantity) -> tuple[str, float] | None:
    """Return the unit of length within `unit`, and the factor to seconds or degrees.

    Return None if the unit is not one of that quantity.
    """
    if not unit:
        return "", 1.0
    if quantity == ANGLE:
        return ("", DEGREES[unit]) if unit in DEGREES else None
    length, time = quantity.length, quantity.time
    parts = unit.removesuffix("2" * (length == -2)).split("/")[:: -1 if length < 0 else 1]
    kinds = [METRES] * bool(length) + [SECONDS] * bool(time)
    if len(parts) != len(kinds) or any(p not in k for p, k in zip(parts, kinds, strict=True)):
        return None
    return parts[0] if length else "", SECONDS[parts[-1]] ** -time if time else 1.0
