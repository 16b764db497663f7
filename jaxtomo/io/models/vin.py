"""v.in and f.in: boundaries, velocities and floating reflectors, as nodes in fixed columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.io.tables.no_data import no_data

TOUCHING = 0.001
"""The distance in kilometres within which RAYINVR takes two positions for the same."""

_MARGIN = 3  # columns before the first value
_WIDTHS = 7, 8  # columns for each value: F7.2, and a variant's F8.3
_NUMBER = re.compile(r"([-+]?(\d+\.?\d*|\.\d+))?")
_CROSSING = 0.01
"""A boundary may rise above an earlier one by this share of the model's height, but no more."""


class Nodes(NamedTuple):
    """A depth or a velocity that is linear in x between nodes, and level beyond them."""

    x: Float[np.ndarray, " node"]
    value: Float[np.ndarray, " node"]
    free: Bool[np.ndarray, " node"]
    """Whether an inversion may change the value, by itself or along with that above."""
    kept: Bool[np.ndarray, " node"]
    """Whether the flag is -1, which keeps the thickness or the gradient of the layer above."""
    line: int

    def __call__(self, x: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return np.interp(x, self.x, self.value)

    def free_at(self, x: Float[np.ndarray, "..."]) -> Bool[np.ndarray, "..."]:
        """Tell whether any node that affects the value at `x` is free."""
        return np.interp(x, self.x, self.free) > 0

    def following(self, leader: "Nodes | None") -> "Nodes":
        """Free the `kept` nodes where their `leader` is free. With none, they are fixed."""
        if leader is None:
            return self._replace(kept=np.zeros_like(self.kept))
        moves = leader.free.any() if len(self.x) == 1 else leader.free_at(self.x)
        return self._replace(free=self.free | self.kept & moves)


class Vin(NamedTuple):
    """The boundaries from the top down, and each layer's velocities with zeros filled in."""

    boundaries: list[Nodes]
    upper: list[Nodes]
    lower: list[Nodes]

    def depths(self, x: Float[np.ndarray, "..."]) -> Float[np.ndarray, "boundary ..."]:
        """Return the depth of each boundary at `x`, with none above the one before."""
        return np.maximum.accumulate([boundary(x) for boundary in self.boundaries])


def is_vin(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with a layer's top."""
    return re.match(r"[ \d]?\d +-?\d*\..*\n ?[01 ] +-?\d*\.", "\n".join(lines[:2])) is not None


def parse_vin(path: str, lines: Sequence[str], first: int = 0) -> Vin:
    """Parse the model in the lines of a v.in, or in those of an r.in from the index `first` on."""
    reader, items = _Reader(path, lines, first), []
    while reader.has_more:
        items.append(reader.item())
    if len(items) < 4 or len(items) % 3 != 1:
        raise reader.error(
            "the file ends too early. Each layer needs a boundary, upper velocities and lower "
            "velocities, and the model's base comes last."
        )
    velocities: list[Nodes] = []
    for item in (item for index, item in enumerate(items) if index % 3):
        # Zeros stand for no jump or no gradient, and both repeat the previous velocities.
        copied = velocities and not item.value.any()
        if not (copied or np.all(item.value > 0)):
            raise reader.error(
                "velocities must be positive. Zero stands for no jump or no gradient only if it "
                "fills the item, and not at the top of layer 1.",
                item.line,
            )
        leader = velocities[-1] if len(velocities) % 2 else None
        velocities.append(velocities[-1].following(None) if copied else item.following(leader))
    for item in items[::3]:
        _refuse_no_data(item, reader)
    boundaries = [items[0].following(None)]
    for item in items[3::3]:
        boundaries.append(item.following(boundaries[-1]))
    model = Vin(boundaries, velocities[::2], velocities[1::2])
    _check_order(model, reader)
    return model


def parse_fin(path: str, lines: Sequence[str]) -> list[Nodes]:
    """Parse the floating reflectors in the lines of an f.in."""
    reader, reflectors = _Reader(path, lines), []
    while reader.has_more:
        count = reader.next_line().strip()
        if not re.fullmatch(r"\d{1,4}", count) or int(count) < 2:
            raise reader.error(f"{count[:40]!r} must be a reflector's count of nodes, 2 or more.")
        reflectors.append(reader.reflector(int(count)).following(None))
        _refuse_no_data(reflectors[-1], reader)
    return reflectors


def _refuse_no_data(depths: Nodes, reader: "_Reader") -> None:
    if len(marked := np.flatnonzero(no_data(depths.value))):
        raise reader.error(
            f"the depth at x = {depths.x[marked[0]]:g} is {depths.value[marked[0]]:g}, which "
            "stands for a missing value. Give the true one, or remove the node.",
            depths.line,
        )


def _check_order(model: Vin, reader: "_Reader") -> None:
    x = np.unique(np.concatenate([boundary.x for boundary in model.boundaries]))
    depths = model.depths(x)
    for number, boundary in enumerate(model.boundaries):
        rise = depths[number] - boundary(x)
        if rise.max() > _CROSSING * np.ptp(depths):
            raise reader.error(
                f"boundary {number + 1} lies {rise.max():.3g} km above an earlier one at "
                f"x = {x[rise.argmax()]:g}. Boundaries may touch but not cross: correct the depth.",
                boundary.line,
            )
    if np.all(depths[-1] == depths[0]):
        raise reader.error("the model has no thickness. Put its base below its top.")


def _fields(line: str, width: int) -> list[str]:
    return [line[start : start + width] for start in range(_MARGIN, len(line), width)]


def _width(lines: Sequence[str]) -> int:
    """Find the number of columns for each value, which no file announces.

    Fields may touch, and their decimals may vary. The right width cuts no number in two, and
    leaves most of them flush with the right of their fields.
    """

    def faults(width: int) -> tuple[int, int]:
        fields = [field for line in lines for field in _fields(line, width) if field.strip()]
        cut = sum(not _NUMBER.fullmatch(field.strip()) or "." not in field for field in fields)
        return cut, sum(len(field.rstrip()) < width for field in fields)

    gaps = (len(gap) for line in lines for gap in re.findall(r"\.[^.]*(?=\.)", line))
    return min([*_WIDTHS, next(gaps, _WIDTHS[0])], key=faults)


class _Reader:
    """A reader of groups of three lines: x, values and flags."""

    def __init__(self, path: str, lines: Sequence[str], first: int = 0) -> None:
        self.path, self.lines, self.line = path, "\n".join(lines).rstrip().split("\n"), first
        self.width = _width([line.rstrip() for line in self.lines[first:] if "." in line])

    @property
    def has_more(self) -> bool:
        return self.line < len(self.lines)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {message}")

    def next_line(self) -> str:
        if not self.has_more:
            raise self.error("the file ends within a list of nodes. Copy it again.")
        self.line += 1
        return self.lines[self.line - 1].rstrip()

    def item(self) -> Nodes:
        groups, first, continued = [], self.line + 1, True
        while continued:
            labels = [line[:_MARGIN].strip() for line in self.lines[self.line : self.line + 2]]
            # The layer number is a label that RAYINVR never uses.
            if len(labels) == 2 and not (labels[0].isdigit() and labels[1] in ("", "0", "1")):
                raise self.error(
                    "expected a layer number, and 0 or 1 below it. Look above for a missing line "
                    "or a wrong continuation flag.",
                    self.line + 1,
                )
            groups.append(self._group())
            continued = labels[1] == "1"
        return self._nodes(groups, first)

    def reflector(self, count: int) -> Nodes:
        groups, first = [], self.line + 1
        while (found := sum(group.shape[1] for group in groups)) < count:
            groups.append(self._group())
        if found > count:
            raise self.error(f"the count is {count}, but {found} follow. Correct it.", first - 1)
        return self._nodes(groups, first)

    def _group(self) -> Float[np.ndarray, "3 node"]:
        x = self._decimals(self.next_line())
        while len(x) > 1 and x[-1] == 0 <= x[-2]:  # some writers fill the line with zeros
            x.pop()
        values = self._decimals(self.next_line())
        if not x or len(values) < len(x) or any(values[len(x) :]):
            raise self.error(f"there are {len(values)} values for {len(x)} x. Give one for each.")
        text = self.next_line() if self.has_more else ""  # the model's base has no flags
        if not re.fullmatch(r"[-\d\s]*", text):
            raise self.error("expected a line of inversion flags: 1, 0 or -1. Add it.")
        # Flags never touch, and writers of the wider columns do not always widen theirs.
        spaced = re.findall(r"-?\d+", text)
        flags = [*map(float, spaced)] if len(spaced) >= len(x) else self._numbers(text)
        return np.array([x, values[: len(x)], (flags + [0] * len(x))[: len(x)]])

    def _numbers(self, text: str) -> list[float]:
        fields = [field.strip() for field in _fields(text, self.width)]
        for field in fields:
            if not _NUMBER.fullmatch(field):
                raise self.error(
                    f"{field!r} is not a number. After {_MARGIN} columns, give each value "
                    f"{self.width} columns."
                )
        return [float(field or 0) for field in fields]

    def _decimals(self, text: str) -> list[float]:
        numbers = self._numbers(text)
        for field, number in zip(_fields(text, self.width), numbers, strict=True):
            if number and "." not in field:
                raise self.error(
                    f"{field.strip()!r} has no decimal point, so RAYINVR reads it as "
                    f"{number / 10 ** max(self.width - 5, 2):g}. Write the point."
                )
        return numbers

    def _nodes(self, groups: list[Float[np.ndarray, "3 _"]], line: int) -> Nodes:
        x, values, flags = np.hstack(groups)
        if len(back := np.flatnonzero(np.diff(x) <= 0) + 1):
            ends = np.cumsum([group.shape[1] for group in groups])
            raise self.error(
                f"x = {x[back[0]]:g} follows {x[back[0] - 1]:g}. Put the nodes in increasing x.",
                line + 3 * int(np.searchsorted(ends, back[0], side="right")),
            )
        return Nodes(x, values, flags == 1, flags == -1, line)
