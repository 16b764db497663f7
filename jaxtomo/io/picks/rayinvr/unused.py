"""Naming the settings of an r.in that jaxtomo does not follow."""

from collections.abc import Sequence

from jaxtomo.io.models.rin import Rin
from jaxtomo.io.picks.rayinvr.groups import FAN, Group

_FOLLOWED = """
    amax amin cbnd frbnd i2pt imodf iraysl irayt ishot istop ivray ncbnd nhray nray nrbnd pois poisb
    poisbl poisl ray rbnd space vfile xshot zshot
"""
_SEARCH = """
    aainc aamax aamin crit hws ifast isrch iturn n2pt nsmax nsmin ntan smax smin step stol
    x2pt ximax xsmax
"""
"""The settings that decide which of a group's rays RAYINVR finds, and how accurately."""
_NO_EFFECT = "bndunc ibsmth idiff insmth invr nbsmth npbnd tfile ttunc velunc xmaxns xminns"
"""The settings that change no time, or only with a switch that has a warning of its own."""


def warnings(rin: Rin, groups: Sequence[Group]) -> list[str]:
    """Name each setting with which RAYINVR's times may differ from jaxtomo's."""
    found = []
    if rin.number("ibsmth") > 0:
        found.append("ibsmth is not followed: rays meet the boundaries as they are, unsmoothed")
    if rin.number("idiff") > 0:
        found.append(
            "idiff is not followed: a head wave runs at the velocity below its boundary, and needs "
            "a critical point. Phase L.2 gives the diffraction along the base of layer L"
        )
    if rin.number("istop", 1) == 0:
        found.append("istop=0 is not followed: a ray reflects only where its group says")
    if any(group.floating and group.kind != FAN and not group.only_reflected for group in groups):
        found.append(
            "frbnd is read as with i2pt=2: only rays from the floating reflector count, and not "
            "the others of its group"
        )
    if any(index > len(groups) and ray >= 1 for index, ray in rin["ray"].items()):
        found.append(f"ray has no group in place {len(groups) + 1}, so the later ones are not read")
    known = f"{_FOLLOWED} {_SEARCH} {_NO_EFFECT}".split()
    if unknown := [name for name in _tracing_names(rin) if name not in known]:
        found.append(f"these settings are not known, and were ignored: {', '.join(unknown)}")
    return [f"In {rin.path}, {problem}." for problem in found]


def notes(rin: Rin) -> list[str]:
    """Name what was passed over, though it changes no time of a ray that RAYINVR finds."""
    found = [
        f"The namelist &{name} in line {line} of {rin.path} was skipped, as RAYINVR skips it."
        for name, line in rin.skipped
    ]
    if search := [name for name in _tracing_names(rin) if name in _SEARCH.split()]:
        found.append(
            f"Each pick gets the earliest path of its phase, so these limits on RAYINVR's search "
            f"for rays do not apply: {', '.join(search)}."
        )
    return found


def _tracing_names(rin: Rin) -> list[str]:
    return list(dict.fromkeys(rin.names.get("trapar", []) + rin.names.get("invpar", [])))
