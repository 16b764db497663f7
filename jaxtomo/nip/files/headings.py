"""What the headings of a file of CRS attributes say, and the factors that their units imply."""

import math
import re
import unicodedata

from jaxtomo.core.units import METRES
from jaxtomo.io.tables.headings import SECONDS, Heading, parse_unit

_SPELLINGS = {
    "x": "x xi ξ x0 cmpx cdpx xcmp xcdp midpoint position distance",
    "time": "t0 t twt time twowaytime zerooffsettime",
    "angle": "angle alpha α emergence emergenceangle",
    "radius": "radius r rnip nipradius radiusnip",
    "v0": "v0 vsurface surfacevelocity nearsurfacevelocity",
    "vnmo": "vnmo vstack vstk nmovelocity stackingvelocity",
    "slope": "slope dip timedip dtdx dt0dx",
    "m": "m",
}
_ROLES = {name: role for role, names in _SPELLINGS.items() for name in names.split()}
_ERROR_WORDS = "error", "err", "std", "sigma"
_ROLES |= {
    spelling: f"{role}_error"
    for name, role in _ROLES.items()
    if role not in ("v0", "slope")
    for word in _ERROR_WORDS
    for spelling in (name + word, word + name)
}
_ROLES |= dict.fromkeys(_ERROR_WORDS, "time_error") | {"valid": "valid"}
del _ROLES["m"]  # only its error is read

_DEGREES = {"°": 1.0, "deg": 1.0, "degree": 1.0, "degrees": 1.0}
_DEGREES |= dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
_POWERS = {  # of length and of time
    "x": (1, 0),
    "radius": (1, 0),
    "time": (0, 1),
    "v0": (1, -1),
    "vnmo": (1, -1),
    "slope": (-1, 1),
    "m": (-2, 1),
}
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|/(?!dx)(.*))")
DISTINCTIVE_ROLES = frozenset({"radius", "v0", "vnmo"})
"""The roles that no file of traveltimes has, and that therefore identify a file of attributes."""


def parse_attribute_heading(text: str) -> Heading:
    """Parse a heading such as `R_NIP`, `t0 (ms)`, `v0 [km/s]` or `angle_deg`."""
    text = text.strip()
    name = unicodedata.normalize("NFKC", text[:100]).lower()
    if match := _WITH_UNIT.fullmatch(name):
        role = _ROLES.get("".join(re.findall(r"[^\W_]+", match[1])), "")
        return Heading(text, role, (match[2] or match[3] or "").strip(" -") if role else "")
    words = re.findall(r"[^\W_]+", name)
    for count in range(len(words), 0, -1):
        unit = "/".join(word for word in words[count:] if word not in ("in", "per"))
        heading = Heading(text, _ROLES.get("".join(words[:count]), ""), unit)
        if heading.role and scale_of(heading):
            return heading
    return Heading(text)


def scale_of(heading: Heading) -> tuple[str, int, float] | None:
    """Return a heading's unit of length, its power, and the factor to seconds or degrees.

    Return None if the unit does not suit the role.
    """
    role = heading.role.removesuffix("_error")
    length, time = _POWERS.get(role, (0, 0))
    if not heading.unit:
        return "", length, 1.0
    if role not in _POWERS:
        factor = _DEGREES.get(heading.unit) if role == "angle" else None
        return None if factor is None else ("", 0, factor)
    parts = re.sub(r"[\s^]|2$" if length == -2 else r"\s", "", heading.unit).split("/")
    units = list(map(parse_unit, parts[::-1] if length < 0 else parts))
    kinds = [METRES] * bool(length) + [SECONDS] * bool(time)
    if len(units) != len(kinds) or any(u not in k for u, k in zip(units, kinds, strict=True)):
        return None
    return units[0] if length else "", length, SECONDS[units[-1]] ** -time if time else 1.0
