"""From the ray groups of an r.in to phases."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxtomo.core.phase import Leg, Phase
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import TOUCHING, Nodes, Vin

FAN, _TURNING, _REFLECTED, _HEAD = range(4)
"""The kinds of group. A fan's rays leave between two given angles, and go wherever those lead."""

Angles = tuple[float, float]
"""The ends of a fan, in degrees from the horizontal and positive downwards."""


class Start(NamedTuple):
    """The model below a shot, as far as it decides what the shot's rays meet."""

    layer: int = 1
    """The layer in which the rays begin."""
    pinched: tuple[int, ...] = ()
    """The layers that have no thickness there."""
    velocities: tuple[tuple[float, float], ...] = ()
    """Those at the top and the base of every layer, with the shot's in place of its layer's top."""

    @classmethod
    def of(cls, vin: Vin, x: float, z: float) -> "Start":
        """Find where RAYINVR starts a ray: in the shallowest layer that the shot touches."""
        at = np.array(x)
        depths = vin.depths(at)
        thin = np.diff(depths) < TOUCHING
        index = int((~thin & (z <= depths[1:] + TOUCHING)).argmax())
        pairs = [(float(a(at)), float(b(at))) for a, b in zip(vin.upper, vin.lower, strict=True)]
        pairs[index] = float(np.interp(z, depths[index : index + 2], pairs[index])), pairs[index][1]
        return cls(index + 1, tuple((np.flatnonzero(thin) + 1).tolist()), tuple(pairs))

    def turning_layers(self, angles: Angles) -> list[int]:
        """List the layers in which a fan would turn if the model were everywhere as it is here."""
        if not self.velocities:
            return []
        fastest, found = self.velocities[self.layer - 1][0], []
        cosines = np.abs(np.cos(np.radians(np.linspace(*angles, 181))))
        turning = fastest / np.maximum(cosines, 1e-9)
        for layer, (top, base) in enumerate(self.velocities[self.layer - 1 :], self.layer):
            if layer not in self.pinched:
                if max(fastest, top, turning.min()) < min(base, turning.max()):
                    found.append(layer)
                fastest = max(fastest, top, base)
        return found


class Group(NamedTuple):
    """A family of rays, `layer.kind`, and the pick code that it explains."""

    number: int
    """Its place in `ray`, counted from 0."""
    code: int
    layer: int
    kind: int
    reflections: list[int]
    """The reflections in order: L is at the base of layer L, and -L at its top."""
    conversions: list[int]
    """Which of the boundaries met along the ray convert it; 0 is the shot."""
    floating: int
    traced: bool
    """Whether `nray`, or `nhray` for a head wave, gives it any rays."""
    deepest: int | None
    """The last layer that its rays may enter before they meet a floating reflector, if any is."""
    holding: tuple[int, ...]
    """The layers through which its floating reflector runs, if they are known."""

    @property
    def needs_legs(self) -> bool:
        return bool(self.reflections or self.conversions)

    def phases(self, start: Start, angles: Angles | None) -> list[str]:
        """List the codes of the paths from `start` that do what the group asks."""
        if self.kind > _HEAD:
            return []
        if self.floating:
            return self._from_reflector(start)
        if self.kind != FAN:
            return self._codes(start, [self.layer], self.kind, down=True)
        if angles is None:
            return []
        found, low, high = [], min(angles), max(angles)
        if low < 0:
            layers = start.turning_layers((-min(high, 0), -low)) or [self.layer]
            found += self._codes(start, layers, FAN, down=False)
        if high > 0 or low == 0:
            layers = start.turning_layers((max(low, 0), high)) or [self.layer]
            layers = [layer for layer in layers if layer <= (self.deepest or layer)]
            found += self._codes(start, layers, FAN, down=True)
        return list(dict.fromkeys(found))

    def _from_reflector(self, start: Start) -> list[str]:
        last = self.deepest
        if self.needs_legs:
            layers = [layer for layer in self.holding if layer <= (last or layer)]
            return self._codes(start, layers or [self.layer], _REFLECTED, down=True)
        anywhere = last is None or last >= max(self.holding or [len(start.velocities) or np.inf])
        return [f"f{self.floating}" if anywhere else f"{last}.f{self.floating}"]

    def _codes(self, start: Start, layers: Sequence[int], kind: int, *, down: bool) -> list[str]:
        if down and not self.needs_legs:
            return [f"{layer}.{kind or _TURNING}" for layer in layers]
        paths = (self._path(start.layer, deepest, kind, down) for deepest in layers)
        return [self._with_waves(path, start) for path in paths if path]

    def _with_waves(self, path: list[tuple[int, str | int]], start: Start) -> str:
        legs, met, shear = [], 0, 0 in self.conversions
        for layer, to in path:
            legs.append(Leg(layer, to, "S" if shear else "P"))
            # RAYINVR counts neither a floating reflector nor a layer that has pinched out.
            if isinstance(to, str) and layer not in start.pinched:
                met += 1
                shear ^= met in self.conversions
        return str(Phase(*legs))

    def _path(self, layer: int, deepest: int, kind: int, down: bool) -> list[tuple[int, str | int]]:
        """Return each leg's layer and end, from a shot in `layer` to the top of the model."""
        reflects = kind == _REFLECTED
        pending = [deepest] * reflects + self.reflections
        path: list[tuple[int, str | int]] = []
        reached, dives = kind == FAN, down and any(number < 0 for number in pending)
        while layer:
            following = pending[0] if pending else 0
            if not down:
                # From a buried shot, a plain leg to the top could go straight up.
                path.append((layer, "turn" if dives and not path else "top"))
                down = following == -layer
                layer, pending = (layer, pending[1:]) if down else (layer - 1, pending)
            elif following == layer:
                path.append((layer, self.floating if self.floating and not reached else "base"))
                down, reached, pending = False, reached or layer == deepest, pending[1:]
            elif layer < max(deepest, following):
                path.append((layer, "base"))
                layer += 1
            elif reflects or layer > deepest:
                return []  # it goes down with nothing to send it back
            else:
                path += [(layer, "base"), (layer + 1, "along")] if kind == _HEAD else []
                down, reached = False, True
        return path if reached and not pending else []


def read_groups(rin: Rin, vin: Vin | None, reflectors: Sequence[Nodes]) -> list[Group]:
    """Read the ray groups, which end at the first entry of `ray` that is below 1."""
    rays, codes, floating, counts = rin["ray"], rin["ivray"], rin["frbnd"], rin["nray"]
    for name in ("ray", "rbnd", "frbnd"):
        if not all(abs(number) < 1000 for number in rin[name].values()):
            raise rin.error(name, f"{name} names a layer beyond 999. Correct it.")
    every = counts[0] if 0 in counts and 1 not in counts else None  # a lone value serves all
    groups, lists = [], zip(_lists(rin, "rbnd"), _lists(rin, "cbnd"), strict=False)
    while rays.get(index := len(groups), 0) >= 1:
        layer, kind = divmod(round(10 * rays[index]), 10)
        count = counts.get(index, 1) if every is None else every
        traced = (rin.number("nhray", 1) if kind == _HEAD else count) != 0
        deepest = None if kind == FAN and rin.number("istop") != 2 else layer
        number, holding = max(int(floating.get(index, 0)), 0), ()
        if vin and 0 < number <= len(reflectors):
            holding = _layers_holding(vin, reflectors[number - 1])
        code = int(codes.get(index, 0))
        groups.append(
            Group(index, code, layer, kind, *next(lists), number, traced, deepest, holding)
        )
    return groups


def _layers_holding(vin: Vin, reflector: Nodes) -> tuple[int, ...]:
    x = np.union1d(reflector.x, np.linspace(reflector.x[0], reflector.x[-1], 200))
    return tuple(np.unique(1 + (reflector(x) > vin.depths(x)[1:-1]).sum(axis=0)).tolist())


def _lists(rin: Rin, name: str) -> Iterator[list[int]]:
    """Yield each group's part of the flat list `name`, whose lengths are in `n<name>`."""
    lengths, values, start, group = rin[f"n{name}"], rin[name], 0, 0
    while True:
        part = range(start, start + max(int(lengths.get(group, 0)), 0))
        if not all(index in values for index in part):
            raise rin.error(
                f"n{name}",
                f"n{name} asks for {part.stop} entries of {name} by ray group {group + 1}, but "
                f"there are {len(values)}. Correct one of the two.",
            )
        yield [int(values[index]) for index in part]
        start, group = part.stop, group + 1
