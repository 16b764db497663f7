"""The shots of an r.in: their depths, and the ray groups that are traced to each side of them."""

from collections.abc import Mapping, Sequence, Set
from itertools import product

import numpy as np

from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import TOUCHING
from jaxtomo.io.picks.rayinvr.groups import FAN, Angles, Group, Start

Spread = tuple[float, int]
"""The x of a shot, and the side on which some of its receivers lie: -1 or 1."""

_NO_DEPTH = -999  # RAYINVR's default for zshot is below this
_BOTH = 2  # the value of ishot that traces to either side


class Shots:
    """What an r.in says about the spreads of a tx.in, which have the pick codes in `picked`.

    Attributes:
        warnings: Where the picks were not read as RAYINVR would use them.
    """

    def __init__(
        self, rin: Rin, groups: Sequence[Group], picked: Mapping[Spread, Set[int]]
    ) -> None:
        self._rin, self._groups, self._picked = rin, groups, picked
        given, self._depths, self._sides = rin["xshot"], rin["zshot"], rin["ishot"]
        count = 1 + max([*given, *self._depths, *self._sides], default=-1)
        self._x = np.array([given.get(entry, 0.0) for entry in range(count)])
        self._switches = rin["irayt"] if rin.number("iraysl") == 1 else {}
        self._angles = self._deal_angles()
        self.warnings: dict[str, str] = {}

    def depth(self, spread: Spread) -> float:
        """Return the zshot of a spread's shot; NaN if there is none."""
        depths = [self._depths.get(entry, _NO_DEPTH) for entry in self._entries(spread)]
        depths = [depth for depth in depths if depth > _NO_DEPTH]
        if len(set(depths)) > 1:
            self._warn("zshot", spread, "gives one shot several depths, and the first was used")
        return depths[0] if depths else np.nan

    def phases(self, spread: Spread, start: Start) -> dict[int, str]:
        """Return the phase of each pick code. Groups that share a code are alternatives."""
        entries, side, found = self._entries(spread), spread[1], {}
        if self._sides and not any(self._traces(entry, side) for entry in entries):
            self._warn("ishot", spread, "leaves out shots of the picks, which were used even so")
        for code in self._picked[spread]:
            own = [
                (entry, group)
                for entry, group in product(entries or [None], self._groups)
                if group.code == code and (entry is None or self._is_on(entry, side, group))
            ]
            if own and not any(group.traced for _, group in own):
                self._warn("nray", spread, "gives some picks no rays, and they were used even so")
            else:
                own = [(entry, group) for entry, group in own if group.traced]
            phases = [
                phase
                for entry, group in own
                for phase in group.phases(start, self._fan(entry, spread, group))
            ]
            found[code] = "|".join(dict.fromkeys(phases))
        return found

    def _entries(self, spread: Spread) -> list[int]:
        """List the entries of xshot for a spread: those traced to its side, if any are."""
        near = np.flatnonzero(np.abs(self._x - spread[0]) < TOUCHING).tolist()
        return [entry for entry in near if self._traces(entry, spread[1])] or near

    def _traces(self, entry: int, side: int) -> bool:
        return self._sides.get(entry, 0) in (side, _BOTH)

    def _is_on(self, entry: int, side: int, group: Group) -> bool:
        index = (2 * entry + (side > 0)) * len(self._groups) + group.number
        return self._switches.get(index, 1) != 0

    def _deal_angles(self) -> dict[tuple[int | None, int, int], Angles]:
        """Hand out amin and amax, of which RAYINVR takes the next pair for each fan it traces."""
        fans = [group for group in self._groups if group.kind == FAN and group.traced]
        codes: dict[tuple[int, int], set[int]] = {}
        for spread, own in self._picked.items():
            for entry in self._entries(spread):
                codes.setdefault((entry, spread[1]), set()).update(own)
        two_point = self._rin.number("i2pt") > 0  # It skips a group that has no picks.
        traced = [
            (entry, side, group.number)
            for entry, side, group in product(sorted(self._sides), (-1, 1), fans)
            if self._traces(entry, side)
            and self._is_on(entry, side, group)
            and (not two_point or group.code in codes.get((entry, side), ()))
        ]
        least, most = self._rin["amin"], self._rin["amax"]
        pairs = {index: (least[index], most[index]) for index in least if index in most}
        dealt = {key: pairs[index] for index, key in enumerate(traced) if index in pairs}
        # A fan for which the lists are too short takes the angles of its place among the fans.
        spare = {(None, 0, fan.number): pairs[n] for n, fan in enumerate(fans) if n in pairs}
        return {**spare, **dealt}

    def _fan(self, entry: int | None, spread: Spread, group: Group) -> Angles | None:
        if group.kind != FAN or group.floating:
            return None
        own = self._angles.get((entry, spread[1], group.number))
        angles = own or self._angles.get((None, 0, group.number))
        if angles is None:
            self._warn("amin", spread, "or amax lacks the angles of a group L.0, so it is left out")
        elif own is None:
            self._warn("amin", spread, "and amax are too short, so a group L.0 took its first pair")
        if angles and max(angles) > 0:
            self._warn(
                "amax",
                spread,
                "and amin only chose the layers in which a group L.0 turns, from the velocities "
                "below the shot. Check the phases in the notes",
            )
        return angles

    def _warn(self, name: str, spread: Spread, problem: str) -> None:
        side = "left" if spread[1] < 0 else "right"
        where = f"The first case is to the {side} of the shot at x = {spread[0]:g}"
        self.warnings.setdefault(name, f"In {self._rin.path}, {name} {problem}. {where}.")
