"""The phases of a ray group L.0, which has no phase of its own.

Its rays leave between two given angles, and RAYINVR compares each pick with the earliest pair of
them that passes it. So the fan is traced here, roughly, only to learn what those rays have done.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.phase import Leg, Phase
from jaxtomo.io.models.vin import TOUCHING, Nodes, Vin
from jaxtomo.io.picks.rayinvr.groups import Group, Start

Values = Float[np.ndarray, " ray"]

_TURN, _STEPS_ACROSS = 0.02, 400
"""A step turns a ray by at most so many radians, and so many span the model."""
_MOST_STEPS = 20 * _STEPS_ACROSS
_TOP, _BASE, _FLOATING = range(3)


class Emerged(NamedTuple):
    """Where and when each ray of a fan reaches the surface, or NaN, and the phase that it has."""

    x: Values
    time: Values
    phases: list[str]

    def passing(self, x: float) -> list[str]:
        """Return the phases of the earliest two neighbouring rays that `x` lies between, if any."""
        width = np.diff(self.x)
        share = (x - self.x[:-1]) / np.where(width == 0, np.nan, width)
        time = np.where(
            np.abs(share - 0.5) <= 0.5, self.time[:-1] + share * np.diff(self.time), np.inf
        )
        if not np.isfinite(time).any():
            return []
        return self.phases[(first := int(time.argmin())) : first + 2]

    def nearest(self, x: float) -> list[str]:
        """Return the phase of the ray that ends closest to `x`, if any arrives."""
        return [self.phases[int(np.nanargmin(np.abs(self.x - x)))]] if any(self.phases) else []


@dataclass
class _History:
    """What one ray has done. `met` counts its boundaries, as `cbnd` does."""

    pending: list[int]
    shear: bool
    dives: bool
    legs: list[Leg] = field(default_factory=list)
    met: int = 0
    reflected: bool = False
    """Whether it has met the floating reflector."""


class Fans:
    """A tracer of fans in a RAYINVR model, whose layers have the Vp/Vs in `ratios`."""

    def __init__(self, vin: Vin, reflectors: Sequence[Nodes], ratios: Sequence[float]) -> None:
        self._reflectors, self._ratios = reflectors, ratios
        x = np.unique(np.concatenate([nodes.x for items in vin for nodes in items]))
        # A model of single nodes is the same everywhere, and does not say where it starts.
        self._x = x if len(x) > 1 else np.array([min(0, x[0] - 1), x[0]])
        upper, lower = (np.array([nodes(self._x) for nodes in items]) for items in vin[1:])
        depths = vin.depths(self._x)
        self._table = np.stack([depths[:-1], depths[1:], upper, lower], axis=-1)
        self._longest = max(np.ptp(self._x), np.ptp(depths)) / _STEPS_ACROSS

    def trace(self, group: Group, start: Start, source: Sequence[float], angles: Values) -> Emerged:
        """Shoot at `angles` from the horizontal: in radians, from +x towards +z."""
        count, shear = len(angles), 0 in group.conversions
        layer = np.full(count, start.layer - 1)
        top, base = self._at(layer[:1], np.array(source[:1]))[0][:2, 0]
        x, z = np.full(count, source[0]), np.full(count, np.clip(source[1], top, base))
        state = np.array([x, z, angles, np.zeros(count)])
        rays = [_History(list(group.reflections), shear, math.sin(a) > 0) for a in angles]
        end = Emerged(np.full(count, np.nan), np.full(count, np.nan), [""] * count)
        going = np.full(count, self._slowing(shear, start.layer - 1) < np.inf)
        for _ in range(_MOST_STEPS):
            if not len(own := np.flatnonzero(going)):
                break
            slowing = np.array([self._slowing(rays[ray].shear, layer[ray]) for ray in own])
            looks = np.array([not rays[ray].reflected for ray in own])
            state[:, own], curves = self._step(group, layer[own], state[:, own], slowing, looks)
            going[own] = (state[0, own] >= self._x[0]) & (state[0, own] <= self._x[-1])
            for ray, curve in zip(own[curves >= 0], curves[curves >= 0], strict=True):
                onward = self._meet(group, rays[ray], int(layer[ray]), state[:, ray], curve)
                if onward == -1 and going[ray]:
                    end.x[ray], end.time[ray] = state[[0, 3], ray]
                    end.phases[ray] = _code(group, start, rays[ray])
                going[ray] &= onward is not None and onward >= 0
                layer[ray] = onward if going[ray] else 0
        end.x[[not phase for phase in end.phases]] = np.nan
        return end

    def _slowing(self, shear: bool, layer: int) -> float:
        return self._ratios[layer] if shear else 1.0

    def _at(self, layer: Int[np.ndarray, " ray"], x: Values) -> Float[np.ndarray, "2 4 ray"]:
        """Return the top, the base and their velocities, and then the slope of each."""
        left = np.clip(np.searchsorted(self._x, x) - 1, 0, len(self._x) - 2)
        first = self._table[layer, left].T
        slope = (self._table[layer, left + 1].T - first) / np.diff(self._x)[left]
        return np.array([first + slope * (x - self._x[left]), slope])

    def _velocity(self, layer: Int[np.ndarray, " ray"], x: Values, z: Values) -> list[Values]:
        """Return the P velocity and its derivatives by x and z."""
        (top, base, upper, lower), slopes = self._at(layer, x)
        thickness = np.maximum(base - top, TOUCHING)
        share, by_z = np.clip((z - top) / thickness, 0, 1), (lower - upper) / thickness
        dip, change = slopes[::2] + share * (slopes[1::2] - slopes[::2])
        return [upper + share * (lower - upper), change - by_z * dip, by_z]

    def _step(
        self, group: Group, layer: np.ndarray, state: np.ndarray, slowing: Values, looks: np.ndarray
    ) -> tuple[Float[np.ndarray, "4 ray"], Int[np.ndarray, " ray"]]:
        """Advance x, z, angle and time, but not beyond a curve. Return that curve too, or -1."""

        def rates(state: np.ndarray) -> tuple[np.ndarray, Values]:
            velocity, by_x, by_z = self._velocity(layer, state[0], state[1])
            cos, sin = np.cos(state[2]), np.sin(state[2])
            change = [cos, sin, (by_x * sin - by_z * cos) / velocity, slowing / velocity]
            return np.array(change), np.hypot(by_x, by_z) / velocity

        def clearance(state: np.ndarray) -> np.ndarray:
            (x, z), (top, base) = state[:2], self._at(layer, state[0])[0][:2]
            depth = self._reflectors[group.floating - 1](x) if group.floating else z + 1
            return np.array([z - top, base - z, depth - z])

        first, steepness = rates(state)
        length = _TURN / np.maximum(steepness, _TURN / self._longest)
        change = length * rates(state + length / 2 * first)[0]
        before, after = clearance(state), clearance(state + change)
        share = np.maximum(before, 0) / np.maximum(before - after, 1e-30)
        crosses = (after < 0) & (after < before)
        if group.floating:
            at, ends = (
                state[0] + share[_FLOATING] * change[0],
                self._reflectors[group.floating - 1].x,
            )
            crosses[_FLOATING] &= (
                looks & (before[_FLOATING] >= 0) & (at >= ends[0]) & (at <= ends[-1])
            )
        share = np.where(crosses, np.minimum(share, 1), 2)
        curve = np.where(crosses.any(axis=0), share.argmin(axis=0), -1)
        return state + np.minimum(share.min(axis=0), 1) * change, curve

    def _meet(
        self, group: Group, ray: _History, layer: int, state: Values, curve: int
    ) -> int | None:
        """Turn a ray at a curve, in place. Return its next layer, -1 at the end, None if lost."""
        x, z, angle = state[:1], state[1:2], state[2]
        wave, was = "S" if ray.shear else "P", self._slowing(ray.shear, layer)
        if curve == _FLOATING:
            ray.legs.append(Leg(layer + 1, group.floating, wave))
            nodes, ray.reflected = self._reflectors[group.floating - 1], True
            rise = nodes(x + TOUCHING / 2) - nodes(x - TOUCHING / 2)
            state[2] = 2 * math.atan2(rise[0], TOUCHING) - angle
            return layer
        down, to = (1, "base") if curve == _BASE else (-1, "top")
        ray.legs.append(Leg(layer + 1, to, wave))
        ray.met += 1
        ray.shear ^= ray.met in group.conversions
        onward = layer
        if ray.pending[:1] == [down * (layer + 1)]:
            ray.pending.pop(0)
            down = -down
        else:
            thickness = np.diff(self._at(np.arange(len(self._table)), x)[0][:2], axis=0)[0]
            while 0 <= (onward := onward + down) < len(thickness) and thickness[onward] < TOUCHING:
                ray.legs.append(Leg(onward + 1, to, "S" if ray.shear else "P"))
            if onward < 0:
                return -1
            if onward >= min(len(thickness), group.deepest or len(thickness)):
                return None
        dip = math.atan(self._at(np.array([layer]), x)[1][curve, 0])
        old, new = self._velocity(np.array([layer, onward]), x, z)[0]
        slowing = self._slowing(ray.shear, onward)
        cosine = math.cos(angle - dip) * (new / slowing) / (old / was)
        if slowing == np.inf or abs(cosine) >= 1:
            return None
        state[2] = dip + down * math.acos(cosine)
        return onward


def _code(group: Group, start: Start, ray: _History) -> str:
    """Name the phase of a ray that has arrived, or return "" if it does not count."""
    legs = ray.legs
    if group.floating and group.only_reflected and not ray.reflected:
        return ""
    bounced = len(ray.pending) < len(group.reflections)
    if not bounced and all(leg.wave == "P" for leg in legs):
        if ray.reflected:
            holder = next(leg.layer for leg in legs if leg.to == group.floating)
            return group.floating_code(start, holder)
        if ray.dives:
            return f"{max(leg.layer for leg in legs)}.1"
    if bounced and ray.dives and legs[0].to == "top":
        legs = [Leg(legs[0].layer, "turn", legs[0].wave), *legs[1:]]
    return str(Phase(*legs))
