"""The shots of an r.in: their depths, and the ray groups that are traced to each side of them."""

from collections.abc import Mapping, Sequence, Set
from itertools import product

import numpy as np
from jaxtyping import Float

from jaxtomo.io.models.job import layer_ratios
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import TOUCHING, Nodes, Vin
from jaxtomo.io.picks.rayinvr.fan import Emerged, Fans
from jaxtomo.io.picks.rayinvr.groups import FAN, Group, Start

Spread = tuple[float, int]
"""The x of a shot, and the side on which some of its receivers lie: -1 or 1."""

_NO_DEPTH = -999  # RAYINVR's default for zshot is below this
_BOTH = 2  # the value of ishot that traces to either side
_MOST_RAYS = 1000  # RAYINVR's limit for a group


class Shots:
    """What an r.in says about the spreads of a tx.in, which have the pick codes in `picked`.

    Attributes:
        warnings: Where the picks were not read as RAYINVR would use them, or as they seem meant.
    """

    def __init__(
        self,
        rin: Rin,
        model: tuple[Vin | None, Sequence[Nodes]],
        groups: Sequence[Group],
        picked: Mapping[Spread, Set[int]],
    ) -> None:
        self._rin, self._groups, self._picked = rin, groups, picked
        self._vin, self._reflectors = model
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

    def phases(
        self, spread: Spread, depth: float, code: int, x: Float[np.ndarray, " pick"]
    ) -> list[str]:
        """Return the phase of a spread's picks of one code. Its groups are alternatives."""
        start = Start.of(self._vin, spread[0], depth) if self._vin else Start()
        active = self._active(spread, code)
        fixed = [phase for _, group in active if group.kind != FAN for phase in group.phases(start)]
        fans = [
            (group, rays)
            for entry, group in active
            if group.kind == FAN and (rays := self._fan(entry, spread, depth, start, group))
        ]
        if not fans:
            return ["|".join(dict.fromkeys(fixed))] * len(x)
        found = []
        for receiver in x.tolist():
            phases = fixed + [phase for _, rays in fans for phase in rays.passing(receiver)]
            # RAYINVR leaves out a pick that no rays pass. Here it takes the likeliest phase.
            for group, rays in () if phases else fans:
                phases += group.phases(start) if group.floating else rays.nearest(receiver)
            found.append("|".join(dict.fromkeys(phases)))
        if not fixed and len(kinds := sorted(set("|".join(found).split("|")) - {""})) > 1:
            self._warn(
                "amin",
                spread,
                f"and amax let in rays of several phases for code {code} ({', '.join(kinds)}). As "
                "in RAYINVR, each pick took that of the earliest rays to pass it. If one phase is "
                "meant, narrow the angles, or set i2pt=2 for a floating reflector",
            )
        return found

    def _active(self, spread: Spread, code: int) -> list[tuple[int | None, Group]]:
        """List the groups that explain a code at a spread, each with its entry of xshot."""
        entries, side = self._entries(spread), spread[1]
        if self._sides and not any(self._traces(entry, side) for entry in entries):
            self._warn("ishot", spread, "leaves out shots of the picks, which were used even so")
        own = [
            (entry, group)
            for entry, group in product(entries or [None], self._groups)
            if group.code == code and (entry is None or self._is_on(entry, side, group))
        ]
        traced = [(entry, group) for entry, group in own if group.rays]
        if own and not traced:
            self._warn("nray", spread, "gives some picks no rays, and they were used even so")
        return traced or own

    def _entries(self, spread: Spread) -> list[int]:
        """List the entries of xshot for a spread: those traced to its side, if any are."""
        near = np.flatnonzero(np.abs(self._x - spread[0]) < TOUCHING).tolist()
        return [entry for entry in near if self._traces(entry, spread[1])] or near

    def _traces(self, entry: int, side: int) -> bool:
        return self._sides.get(entry, 0) in (side, _BOTH)

    def _is_on(self, entry: int, side: int, group: Group) -> bool:
        index = (2 * entry + (side > 0)) * len(self._groups) + group.number
        return self._switches.get(index, 1) != 0

    def _deal_angles(self) -> dict[tuple[int | None, int, int], tuple[float, float]]:
        """Hand out amin and amax, of which RAYINVR takes the next pair for each fan it traces."""
        fans = [group for group in self._groups if group.kind == FAN and group.rays]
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

    def _fan(
        self, entry: int | None, spread: Spread, depth: float, start: Start, group: Group
    ) -> Emerged | None:
        """Trace a group L.0, if it has angles."""
        rin, vin = self._rin, self._vin
        if vin is None or group.floating > len(self._reflectors):
            raise rin.error("ray", "a group L.0 needs the model, and f.in if it has frbnd. Add it.")
        own = self._angles.get((entry, spread[1], group.number))
        if (ends := own or self._angles.get((None, 0, group.number))) is None:
            self._warn("amax", spread, "or amin lacks the angles of a group L.0, so it is left out")
            return None
        if own is None:
            self._warn("amax", spread, "and amin are too short, so a group L.0 took its first pair")
        power = rin["space"].get(group.number, 0)
        shares = np.linspace(0, 1, np.clip(group.rays, 2, _MOST_RAYS)) ** (
            power if power > 0 else 1
        )
        angles = np.radians(ends[0] + shares * (ends[1] - ends[0]))
        fans = Fans(vin, self._reflectors, layer_ratios(rin, len(vin.upper)))
        return fans.trace(
            group, start, (spread[0], depth), angles if spread[1] > 0 else np.pi - angles
        )

    def _warn(self, name: str, spread: Spread, problem: str) -> None:
        side = "left" if spread[1] < 0 else "right"
        where = f"The first case is to the {side} of the shot at x = {spread[0]:g}"
        self.warnings.setdefault(name, f"In {self._rin.path}, {name} {problem}. {where}.")
