"""What a column's heading says it holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""How many of each unit make a second."""


def _aliases(**spellings: str) -> dict[str, str]:
    return {alias: name for name, others in spellings.items() for alias in [name, *others.split()]}


_UNITS = {"%": "%", "percent": "%"} | _aliases(
    s="sec secs second seconds",
    ms="msec millisecond milliseconds",
    us="μs usec μsec microsecond microseconds",
    ns="nsec nanosecond nanoseconds",
    m="metre metres meter meters masl",
    km="kilometre kilometres kilometer kilometers",
    cm="",
    mm="",
    ft="foot feet",
)
_ENDS = _aliases(
    source="s src sou shot sht sp tx transmitter",
    receiver="r g rec rcv recv geo geophone rx station sta sensor",
)
_AXES = _aliases(
    x="easting east position pos location",
    y="northing north",
    z="",
    depth="dep",
    elevation="elev height altitude alt",
)
_ROLES = _aliases(
    time="t tt times traveltime traveltimes ttime tobs timeobs obstime observedtime picktime tpick "
    "arrival arrivaltime firstarrival firstarrivaltime firstbreak firstbreaktime fb fbtime",
    error="err errors std stdev stddev sd sigma uncertainty unc terr terror timeerr timeerror "
    "pickerror timeuncertainty pickuncertainty",
    phase="phases phasecode",
    valid="",
)
_ROLES |= _AXES
_ROLES |= {
    spelling: f"{end}_{axis}"
    for end_alias, end in _ENDS.items()
    for axis_alias, axis in _AXES.items()
    for spelling in (end_alias + axis_alias, axis_alias + end_alias)
}
_COORDINATE = re.compile(
    r"\b([xyz]\d*|[xyz]?coord\w*|[xyz]pos|lat|latitude|lon|long|longitude|utm\w*|alt|topo\w*)\b"
    r"|elev|depth|height|altitude|easting|northing"
)
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|/(.*))")


class Heading(NamedTuple):
    """A column's heading as written, with its meaning.

    `role` is "time", "error", "phase", "valid", an axis ("x", "y", "z", "depth", "elevation"), an
    axis of one end such as "source_x", or "" if unknown. `unit` is "" if none is given.
    """

    text: str
    role: str = ""
    unit: str = ""

    @property
    def is_coordinate(self) -> bool:
        """Whether the column looks like part of a position, be its role known or not."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.text)
        named = _COORDINATE.search(" ".join(_words(spaced)))
        return self.role.rpartition("_")[2] in _AXES.values() or named is not None


class Header(NamedTuple):
    """The row of headings, its line from 1, and the separator that makes sense of it."""

    line: int
    separator: str
    headings: list[Heading]


def parse_heading(text: str) -> Heading:
    """Understand `Shot X`, `t (ms)`, `err/%`, `time_ms` and the like."""
    text = text.strip()
    name, unit = unicodedata.normalize("NFKC", text[:100]).lower(), ""
    if match := _WITH_UNIT.fullmatch(name):
        name, unit = match[1], match[2] or match[3] or match[4] or ""
    words = _words(name)
    # The whole name is tried first: `x_s` is the source's x, not x in seconds.
    if "".join(words) not in _ROLES and not unit and len(words) > 1 and words[-1] in _UNITS:
        unit = words.pop()
        words = words[:-1] if words[-1] == "in" else words
    role = _ROLES.get("".join(words), "")
    return Heading(text, role, parse_unit(unit) if role else "")


def parse_unit(text: str) -> str:
    """Return the unit in a cell such as `[ms]`. An unknown one is kept, and "" stands for none."""
    unit = unicodedata.normalize("NFKC", text).lower().strip(" ()[]-")
    return _UNITS.get(unit, unit)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", name.lower())
