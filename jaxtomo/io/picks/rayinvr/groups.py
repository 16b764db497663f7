"""From the ray groups of an r.in to phases."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxtomo.core.phase import Leg, Phase
from jaxtomo.io.models.rin import Rin
from jaxtomo.io.models.vin import TOUCHING, Nodes, Vin

FAN, _TURNING, _REFLECTED, _HEAD = range(4)
"""The kinds of group. A fan's rays leave between two given angles, and go wherever those lead."""
_RAYS = 10  # RAYINVR's default for nray


class Start(NamedTuple):
    """The model below a shot, as far as it decides what the shot's rays meet."""

    layer: int = 1
    """The layer in which the rays begin."""
    pinched: tuple[int, ...] = ()
    """The layers that have no thickness there."""
    layers: int | None = None
    """The number of layers in the model, if it is known."""

    @classmethod
    def of(cls, vin: Vin, x: float, z: float) -> "Start":
        """Find where RAYINVR starts a ray: in the shallowest layer that the shot touches."""
        depths = vin.depths(np.array(x))
        thin = np.diff(depths) < TOUCHING
        touched = ~thin & (z <= depths[1:] + TOUCHING)
        return cls(int(touched.argmax()) + 1, tuple((np.flatnonzero(thin) + 1).tolist()), len(thin))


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
    only_reflected: bool
    """Whether rays that miss the floating reflector do not count."""
    rays: int
    """How many rays `nray`, or `nhray` for a head wave, gives it."""
    deepest: int | None
    """The last layer that its rays may enter, if there is a limit."""
    holding: tuple[int, ...]
    """The layers through which its floating reflector runs, if they are known."""

    @property
    def needs_legs(self) -> bool:
        return bool(self.reflections or self.conversions)

    def phases(self, start: Start) -> list[str]:
        """List the codes of the paths from `start` that do what the group asks.

        A fan has one only if it has a floating reflector.
        """
        if self.kind > _HEAD:
            return []
        if not self.needs_legs:
            plain = f"{self.layer}.{self.kind}"
            return [self.floating_code(start, self.deepest) if self.floating else plain]
        holding = [layer for layer in self.holding if layer <= (self.deepest or layer)]
        paths = (self._path(start.layer, deepest) for deepest in holding or [self.layer])
        return [self._with_waves(path, start) for path in paths if path]

    def floating_code(self, start: Start, deepest: int | None) -> str:
        """Name the reflection from the floating reflector, in layers down to `deepest`."""
        anywhere = deepest is None or deepest >= max(self.holding or [start.layers or np.inf])
        return f"f{self.floating}" if anywhere else f"{deepest}.f{self.floating}"

    def _with_waves(self, path: list[tuple[int, str | int]], start: Start) -> str:
        legs, met, shear = [], 0, 0 in self.conversions
        for layer, to in path:
            legs.append(Leg(layer, to, "S" if shear else "P"))
            # RAYINVR counts neither a floating reflector nor a layer that has pinched out.
            if isinstance(to, str) and layer not in start.pinched:
                met += 1
                shear ^= met in self.conversions
        return str(Phase(*legs))

    def _path(self, layer: int, deepest: int) -> list[tuple[int, str | int]]:
        """Return each leg's layer and end, from a shot in `layer` to the top of the model."""
        reflects = self.kind == _REFLECTED or self.floating > 0
        pending = [deepest] * reflects + self.reflections
        path: list[tuple[int, str | int]] = []
        down, reached, dives = True, False, any(number < 0 for number in pending)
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
                path += [(layer, "base"), (layer + 1, "along")] if self.kind == _HEAD else []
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
        count = counts.get(index, -1) if every is None else every
        count = rin.number("nhray", -1) if kind == _HEAD else count
        deepest = None if kind == FAN and rin.number("istop") != 2 else layer
        number, holding = max(int(floating.get(index, 0)), 0), ()
        if vin and 0 < number <= len(reflectors):
            holding = _layers_holding(vin, reflectors[number - 1])
        code, count = int(codes.get(index, 0)), _RAYS if count < 0 else int(count)
        limits = number, rin.number("i2pt") == 2, count, deepest, holding
        groups.append(Group(index, code, layer, kind, *next(lists), *limits))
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
