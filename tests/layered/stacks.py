"""Seeded stacks of flat layers with linear velocity gradients, and their times in closed form."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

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

    def picks(self, offsets, source=2.0):
        """Return every primary phase at those of the `offsets` where it has a closed form."""
        layers = range(1, len(self.top) + 1)
        phases = [f"{n}.{kind}" for n in layers for kind in (1, 2, 3)][:-1]
        rows = [(phase, x, self.time(phase, x)) for phase in phases for x in offsets]
        phase, offset, time = zip(*(row for row in rows if np.isfinite(row[2])), strict=True)
        return jt.Picks((source, 0), [(source + x, 0) for x in offset], time, phase=phase)
