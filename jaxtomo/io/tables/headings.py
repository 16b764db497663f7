"""What a column's heading says it holds, and in which unit. Every table is read by this."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from jaxtomo.io.tables.units import aliases, is_unit, parse_unit

Roles = Mapping[str, str]
"""The role of each name that a kind of table knows, in lower case and without punctuation."""


def roles_of(**spellings: str) -> dict[str, str]:
    """Return the `Roles` of some columns, given the other names of each, separated by spaces."""
    return {name.replace("_", ""): role for name, role in aliases(**spellings).items()}


_ENDS = aliases(
    source="s src sou shot sht sp tx transmitter",
    receiver="r g rec rcv recv geo geophone rx station sta sensor",
)
AXES = roles_of(
    x="easting east position pos location",
    y="northing north",
    z="",
    depth="dep",
    elevation="elev height altitude alt",
)
TIMES = roles_of(
    time="t tt times traveltime traveltimes ttime tobs timeobs obstime observedtime picktime tpick "
    "arrival arrivaltime firstarrival firstarrivaltime firstbreak firstbreaktime fb fbtime",
    error="err errors std stdev stddev sd sigma uncertainty unc terr terror timeerr timeerror "
    "pickerror timeuncertainty pickuncertainty",
    phase="phases phasecode",
    valid="",
)
_POSITIONS = {
    spelling: f"{end}_{axis}"
    for end_alias, end in _ENDS.items()
    for axis_alias, axis in AXES.items()
    for spelling in (end_alias + axis_alias, axis_alias + end_alias)
}
PICKS = TIMES | AXES | _POSITIONS
_COORDINATE = re.compile(
    r"\b([xyz]\d*|[xyz]?coord\w*|[xyz]pos|lat|latitude|lon|long|longitude|utm\w*|alt|topo\w*)\b"
    r"|elev|depth|height|altitude|easting|northing"
)
_BRACKETS = re.compile(r"(.+?)[(\[](.*)[)\]](.*)")
_DATUM = re.compile(
    r"(m|km|ft|metres?|meters?|feet|)(?:"
    r"(?P<up>asl|a?msl|a?od|ahd|ü?nh?n|üm|snm|slm|(?:navd|ngvd)\d*|above(?:mean)?sealevel)|"
    r"bg[ls]?|below(?:ground|surface|groundlevel|groundsurface))"
)
"""A unit of length with the level that it is measured from, as in `m a.s.l.` or `ft bgs`."""


class Heading(NamedTuple):
    """A column's heading as written, with its meaning.

    For picks, `role` is "time", "error", "phase", "valid", an axis ("x", "y", "z", "depth",
    "elevation"), or an axis of one end such as "source_x". It is "" if unknown, and `unit` is ""
    if none is given.
    """

    text: str
    role: str = ""
    unit: str = ""

    @property
    def is_coordinate(self) -> bool:
        """Whether the column looks like part of a position, be its role known or not."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.text)
        named = _COORDINATE.search(" ".join(_words(spaced)))
        return self.role.rpartition("_")[2] in AXES.values() or named is not None

    def with_unit(self, text: str) -> "Heading":
        """Return the heading with the unit in `text`, unless it has one.

        A height above sea level is an elevation, even if it is called z. A level that contradicts
        the name stays in the unit, which is then unknown.
        """
        if self.unit or not self.role:
            return self
        role, unit = self.role, parse_unit(text)
        if datum := _datum(text):
            end, _, axis = role.rpartition("_")
            if datum["up"] and axis in ("y", "z", "elevation"):
                role, unit = f"{end}_elevation".lstrip("_"), parse_unit(datum[1])
            elif not datum["up"] and role in ("z", "depth", "md"):
                role, unit = "md" if role == "md" else "depth", parse_unit(datum[1])
        return Heading(self.text, role, unit)


class Header(NamedTuple):
    """The row of headings, its line from 1, and the separator that makes sense of it."""

    line: int
    separator: str
    headings: list[Heading]


def parse_heading(text: str, roles: Roles = PICKS) -> Heading:
    """Understand `Shot X`, `t (ms)`, `err/%`, `time_ms`, `Vp in km/s` and the like."""
    text = text.strip()
    name = unicodedata.normalize("NFKC", text[:100]).lower()
    if match := _BRACKETS.fullmatch(name):
        unit = f"{match[2]} {match[3]}".strip()
        known = not match[3] or _datum(unit)  # Only a level may follow the brackets.
        role = roles.get("".join(_words(match[1])), "") if known else ""
        return Heading(text, role).with_unit(unit)
    # The whole name is tried first: `x_s` is the source's x, not x in seconds.
    for word in reversed(list(re.finditer(r"[^\W_]+", name))):
        if not (role := roles.get("".join(_words(name[: word.end()])))):
            continue
        heading, rest = Heading(text, role), name[word.end() :].strip()
        if not _words(rest):
            return heading
        if rest.startswith("/"):
            return heading.with_unit(rest[1:])
        as_ratio = "/".join(part for part in _words(rest) if part not in ("in", "per"))
        for unit in as_ratio, rest.lstrip(" _,:"):
            if is_unit(unit) or _datum(unit):
                return heading.with_unit(unit)
    return Heading(text)


def _datum(unit: str) -> re.Match[str] | None:
    return _DATUM.fullmatch("".join(_words(unit)))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|[%°]", name.lower())
