"""Phase codes, and the legs that describe a phase for which there is no short code."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np
from jaxtyping import Bool

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks

FIRST_S = "first_s"
"""The code of a first S arrival."""
_ENDS = {"d": "base", "u": "top", "h": "along", "t": "turn"}
_HELP = (
    "Write `first`, `first_s`, L.1 (turning in layer L), L.2 (reflected from its base), L.3 (head "
    "wave along its base), fN (floating reflector N), L.fN (the same, no deeper than layer L), "
    "legs such as `P1d P1u P1d P1u`, or several joined by |. Other names need an entry under "
    "[phases] in the config."
)


@dataclass(frozen=True)
class Leg:
    """The part of a path that lies in one layer, from one interface to the next that it meets.

    Attributes:
        layer: The number of the layer, counted from 1 at the top.
        to: Where the leg ends: at the `"base"` or the `"top"` of its layer, `"along"` the top as a
            head wave, or at the floating reflector of this number. `"turn"` sets out downwards,
            turns, and ends at the top. The last leg ends at the receiver, whatever it says here.
        wave: `"P"` or `"S"`.

    Raises:
        InputError: If a value is none of these.
    """

    layer: int
    to: str | int
    wave: str = "P"

    def __post_init__(self) -> None:
        if self.layer < 1 or self.wave not in ("P", "S"):
            raise InputError(f"{self!r} needs a layer counted from 1, and the wave 'P' or 'S'.")
        if self.to not in _ENDS.values() and not (isinstance(self.to, int) and self.to >= 1):
            raise InputError(
                f"{self!r} must end at 'base', 'top', 'along', 'turn' or a reflector number."
            )

    def __str__(self) -> str:
        letters = {end: letter for letter, end in _ENDS.items()}
        return f"{self.wave}{self.layer}{letters.get(str(self.to), f'f{self.to}')}"


@dataclass(frozen=True, init=False)
class Phase:
    """A multiple, a conversion or any other phase, described by its legs.

    `str(phase)` is the code that stands for it in picks.

    Args:
        *legs: The legs, in order from the source to the receiver.

    Attributes:
        legs: The same legs, as a tuple.

    Raises:
        InputError: If there are no legs, or they do not join into one path.

    Examples:
        >>> down, up = jt.Leg(1, "base"), jt.Leg(1, "top")
        >>> water_multiple = jt.Phase(down, up, down, up)
        >>> str(water_multiple)
        'P1d P1u P1d P1u'
    """

    legs: tuple[Leg, ...]

    def __init__(self, *legs: Leg) -> None:
        if not legs:
            raise InputError("A phase needs at least one leg.")
        for leg, following in pairwise(legs):
            across = {"base": 1, "top": -1, "along": -1, "turn": -1}.get(str(leg.to), 0)
            from_top = across != 0 and following.layer == leg.layer + max(across, 0)
            if (
                following.layer not in (leg.layer, leg.layer + across)
                or (following.to == "along" and following.layer != leg.layer + 1)
                or (following.to == "turn" and not from_top)
            ):
                raise InputError(f"In a phase, leg {following} cannot follow leg {leg}.")
        if "along" in (legs[0].to, legs[-1].to):
            raise InputError("A head wave needs a leg before it and a leg after it.")
        object.__setattr__(self, "legs", legs)

    def __str__(self) -> str:
        return " ".join(map(str, self.legs))


@dataclass(frozen=True)
class Primary:
    """A wave that goes down and comes up once. `number` is a layer or a floating reflector."""

    kind: Literal["first", "turning", "reflected", "head", "floating"]
    number: int = 0
    deepest: int | None = None
    """The last layer in which a floating reflector counts, if it does not in all."""
    wave: str = "P"


def rename_phases(picks: Picks, codes: Mapping[str, "str | Phase"]) -> Picks:
    """Return `picks` with each phase name that is among `codes` replaced by its code."""
    if not codes:
        return picks
    names, index = np.unique(picks.phase, return_inverse=True)
    parts = [[part.strip() for part in name.split("|")] for name in names]
    renamed = ["|".join(str(codes.get(part, part)) for part in some) for some in parts]
    return picks.changed(phase=np.array(renamed)[index])


@lru_cache(maxsize=1024)
def parse_phase(code: str) -> tuple[Primary | Phase, ...]:
    """Return the alternative phases that `code` names. The pick is the earliest of them."""
    return tuple(_parse_one(part.strip().lower(), code) for part in code.split("|"))


def waves_of(code: str) -> set[str]:
    """Return the kinds of wave, "P" and "S", that the phase `code` may travel as."""
    parts = (one.legs if isinstance(one, Phase) else (one,) for one in parse_phase(code))
    return {part.wave for some in parts for part in some}


def is_shear(picks: Picks) -> Bool[np.ndarray, " pick"]:
    """Mark the picks that are S waves all the way."""
    codes, index = np.unique(picks.phase, return_inverse=True)
    return np.array([waves_of(code) == {"S"} for code in codes])[index]


def is_first_s(picks: Picks) -> Bool[np.ndarray, " pick"]:
    """Mark the first S arrivals, from which an inversion finds Vp/Vs."""
    codes, index = np.unique(picks.phase, return_inverse=True)
    return np.array([code.strip().lower() == FIRST_S for code in codes])[index]


def as_compressional(picks: Picks) -> Picks:
    """Rename the phases of S picks to those of P waves that take the same routes."""
    codes, index = np.unique(np.char.lower(picks.phase), return_inverse=True)
    renamed = [re.sub(r"\bs(?=\d)", "p", code.replace(FIRST_S, "first")) for code in codes]
    return picks.changed(phase=np.array(renamed)[index])


def _parse_one(text: str, code: str) -> Primary | Phase:
    if text in ("", "first"):
        return Primary("first")
    if text == FIRST_S:
        return Primary("first", wave="S")
    if match := re.fullmatch(r"0*([1-9]\d*)\.([123])0*", text):
        return Primary(("turning", "reflected", "head")[int(match[2]) - 1], int(match[1]))
    if match := re.fullmatch(r"(?:([1-9]\d*)\.)?f([1-9]\d*)", text):
        return Primary("floating", int(match[2]), int(match[1]) if match[1] else None)
    legs = []
    for word in text.split():
        if not (match := re.fullmatch(r"([ps])(\d+)(?:([duht])|f(\d+))", word)):
            raise InputError(f"The phase {code!r} is not known. {_HELP}")
        legs.append(Leg(int(match[2]), _ENDS.get(match[3]) or int(match[4]), match[1].upper()))
    return Phase(*legs)
