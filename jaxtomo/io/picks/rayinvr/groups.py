"""From the ray groups of an r.in to phases."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxtomo.core.phase import Leg, Phase
from jaxtomo.io.models.rin import Rin

_TURNING, _REFLECTED, _HEAD = 1, 2, 3


class Start(NamedTuple):
    """The layer in which a shot's rays begin, and the layers that have no thickness there."""

    layer: int
    pinched: tuple[int, ...]


class Group(NamedTuple):
    """A family of rays, `layer.kind`, and the pick code that it explains."""

    code: int
    layer: int
    kind: int
    reflections: list[int]
    """The reflections in order: L is at the base of layer L, and -L at its top."""
    conversions: list[int]
    """Which of the boundaries met along the ray convert it; 0 is the shot."""
    floating: int

    @property
    def needs_legs(self) -> bool:
        return bool(self.reflections or self.conversions)

    def phase(self, start: Start) -> str:
        """Return the phase's code, or "" if no ray from `start` does what the group asks."""
        if self.layer < 1 or self.kind not in (_TURNING, _REFLECTED, _HEAD):
            return ""
        if not self.needs_legs:
            return f"f{self.floating}" if self.floating else f"{self.layer}.{self.kind}"
        path = self._path(start.layer)
        legs, met, shear = [], 0, 0 in self.conversions
        for layer, to in path:
            legs.append(Leg(layer, to, "S" if shear else "P"))
            # RAYINVR counts neither a floating reflector nor a layer that has pinched out.
            if isinstance(to, str) and layer not in start.pinched:
                met += 1
                shear ^= met in self.conversions
        return str(Phase(*legs)) if legs else ""

    def _path(self, layer: int) -> list[tuple[int, str | int]]:
        """Return each leg's layer and end, from a shot in `layer` to the top of the model."""
        reflects = self.kind == _REFLECTED or self.floating > 0
        pending = [self.layer] * reflects + self.reflections
        path: list[tuple[int, str | int]] = []
        down, reached = True, False
        while layer:
            following = pending[0] if pending else 0
            if not down:
                path.append((layer, "top"))
                down = following == -layer
                layer, pending = (layer, pending[1:]) if down else (layer - 1, pending)
            elif following == layer:
                path.append((layer, self.floating if self.floating and not reached else "base"))
                down, reached, pending = False, reached or layer == self.layer, pending[1:]
            elif layer < max(self.layer, following):
                path.append((layer, "base"))
                layer += 1
            elif reflects or layer > self.layer:
                return []  # it goes down with nothing to send it back
            else:
                path += [(layer, "base"), (layer + 1, "along")] if self.kind == _HEAD else []
                down, reached = False, True
        return path if reached and not pending else []


def read_groups(rin: Rin) -> list[Group]:
    """Read the ray groups that have a pick code."""
    rays, codes, floating = rin["ray"], rin["ivray"], rin["frbnd"]
    indices = range(max(rays, default=-1) + 1)
    if not all(abs(n) < 1000 for name in ("ray", "rbnd", "frbnd") for n in rin[name].values()):
        raise rin.error("ray", "ray, rbnd or frbnd names a layer beyond 999. Correct it.")
    lists = zip(indices, _lists(rin, "rbnd"), _lists(rin, "cbnd"), strict=False)
    return [
        Group(
            int(codes[index]),
            *divmod(round(10 * rays[index]), 10),
            reflections,
            conversions,
            max(int(floating.get(index, 0)), 0),
        )
        for index, reflections, conversions in lists
        if index in rays and codes.get(index, 0) > 0
    ]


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
