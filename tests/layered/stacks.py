"""Seeded stacks of flat layers with linear velocity gradients, and their times in closed form."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import jaxtomo as jt

WIDTH = 50.0


class Stack(NamedTuple):
    """Thicknesses in km, and the velocities in km/s at the top and the base of each layer."""

    thickness: np.ndarray
    top: np.ndarray
    base: np.ndarray

    @classmethod
    def random(cls, seed, layers=3):
        """Velocity jumps up at each interface. The gradients may have either sign."""
        rng = np.random.default_rng(seed)
        jumps, rises = rng.uniform(1.05, 1.5, layers), rng.uniform(0.92, 1.45, layers)
        base = 1.3 * np.cumprod(jumps * rises)
        return cls(rng.uniform(0.4, 4, layers), base / rises, base)

    @classmethod
    def awkward(cls, seed):
        """Four layers, of which one of the upper three is 20 to 100 m thick, and one is slow."""
        rng = np.random.default_rng(seed)
        jumps, rises = rng.uniform(1.1, 1.5, 4), rng.uniform(0.85, 1.3, 4)
        thickness = rng.uniform(0.4, 3, 4)
        thickness[rng.integers(3)] = rng.uniform(0.02, 0.1)
        jumps[rng.integers(1, 3)] = rng.uniform(0.7, 0.95)
        base = 1.5 * np.cumprod(jumps * rises)
        return cls(thickness, base / rises, base)

    def model(self):
        pairs = list(zip(self.top, self.base, strict=True))
        return jt.layer_cake((0, WIDTH), np.cumsum(self.thickness), pairs)

    def above(self, layer, share=1.0):
        """Return the stack down to a `share` of the thickness of `layer`, counted from 1."""
        thickness, top, base = (column[:layer].copy() for column in self)
        thickness[-1] *= share
        base[-1] = top[-1] + share * (base[-1] - top[-1])
        return Stack(thickness, top, base)

    def ray(self, p):
        """Return the offset and the intercept time of the reflection with ray parameter `p`."""
        a, b = (np.sqrt(np.maximum(1 - (p * v) ** 2, 0)) for v in (self.top, self.base))
        gradient = (self.base - self.top) / self.thickness
        offset = 2 * np.sum(p * self.thickness * (self.top + self.base) / (a + b))
        time = 2 * np.sum(np.log(self.base / self.top * (1 + a) / (1 + b)) / gradient)
        return offset, time - p * offset

    def reflection(self, offset):
        """Beyond grazing, the path runs along the fastest depth, which caps the ray parameter."""
        last = 1 / max(self.top.max(), self.base.max())

        def time(p):
            return self.ray(p)[1] + p * offset

        best = minimize_scalar(lambda p: -time(p), bounds=(0, last), options={"xatol": 1e-9})
        return max(-best.fun, time(last))

    def time(self, phase, offset):
        """Return the least time of a primary phase, or NaN near or short of a critical distance."""
        layer, kind = map(int, phase.split("."))
        if kind == 2:
            return self.above(layer).reflection(offset)
        lower = layer + (kind == 3)
        if lower > 1:
            cover, p = self.above(lower - 1), 1 / self.top[lower - 1]
            if max(cover.top.max(), cover.base.max()) * p >= 1 or offset < 1.05 * cover.ray(p)[0]:
                return np.nan
        along_top = offset / self.top[0] if lower == 1 else cover.ray(p)[1] + p * offset
        if kind == 3:
            return along_top

        def turning(share):
            return self.above(layer, share).reflection(offset)

        best = minimize_scalar(turning, bounds=(1e-7, 1), options={"xatol": 1e-5})
        return min(best.fun, turning(1.0), along_top)

    def unfolded(self, code):
        """Return the stack whose reflection crosses the same ground as some legs of a phase."""
        legs = [leg for leg in code.split() if leg[2] != "h"]
        layer = [int(leg[1]) - 1 for leg in legs]
        ratio = np.array([3**0.5 if leg[0] == "S" else 1 for leg in legs])
        # A leg crosses its layer once, which is half of what a reflection does.
        return Stack(self.thickness[layer] / 2, self.top[layer] / ratio, self.base[layer] / ratio)

    def grazing_offset(self):
        """Return the offset beyond which no ray reflects from the base."""
        return self.ray(1 / max(self.top.max(), self.base.max()))[0]

    def along_legs(self, code, offset):
        """Return the time of a reflection or P head wave given by its legs; NaN if none exists."""
        cover = self.unfolded(code)
        if not (guides := [int(leg[1]) - 1 for leg in code.split() if leg[2] == "h"]):
            return cover.reflection(offset)
        p = 1 / self.top[guides[0]]
        if max(cover.top.max(), cover.base.max()) * p >= 1 or offset < cover.ray(p)[0]:
            return np.nan
        return cover.ray(p)[1] + p * offset

    def turning_twice(self, layer, offset):
        """Return the time of PP, whose two arcs both turn in `layer`; NaN if no such ray exists."""
        times, shares = [], np.linspace(0, 1, 200)[1:] ** 2

        def ray(share):
            cover = self.above(layer, share)
            if cover.base[-1] <= max(cover.top.max(), cover.base[:-1].max(initial=0)):
                return np.nan, np.nan
            reach, intercept = cover.ray(p := 1 / cover.base[-1])
            return 2 * reach - offset, 2 * intercept + p * offset

        miss = np.array([ray(share)[0] for share in shares])
        for at in np.flatnonzero(miss[:-1] * miss[1:] <= 0):
            times.append(ray(brentq(lambda share: ray(share)[0], *shares[at : at + 2]))[1])
        return min(times, default=np.nan)

    def picks(self, offsets, source=2.0):
        """Return every primary phase at those of the `offsets` where it has a closed form."""
        layers = range(1, len(self.top) + 1)
        phases = [f"{n}.{kind}" for n in layers for kind in (1, 2, 3)][:-1]
        rows = [(phase, x, self.time(phase, x)) for phase in phases for x in offsets]
        phase, offset, time = zip(*(row for row in rows if np.isfinite(row[2])), strict=True)
        return jt.Picks((source, 0), [(source + x, 0) for x in offset], time, phase=phase)
