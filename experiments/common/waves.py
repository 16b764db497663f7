"""The synthetic surveys of Washbourne et al. (2002), picked from acoustic waves (extra `bench`).

The models come from 185 m of the sonic log of well F/3-2 (NAM), blocked into 0.6 m layers. The
picks are kept in JAXTOMO_SCRATCH, or else in the temporary folder, and are made only once.
"""

import os
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from scipy.interpolate import BarycentricInterpolator

from common import data

TOP, THICKNESS, LAYERS, APART = 1780.0, 0.6, 308, 180.0
DEPTHS = TOP + 2.25 + 1.5 * np.arange(121)
FAULT_X, FAULT_DEPTHS, THROW = 60.0, (TOP + 110, TOP + 140), 6.0
FREQUENCY, STEP, DURATION = 700.0, 2.5e-5, 0.082
SPONGE = 30  # cells, which are as wide as a layer is thick
CACHE = Path(os.environ.get("JAXTOMO_SCRATCH", tempfile.gettempdir())) / "jaxtomo-crosswell"


def blocked_log():
    """The velocity of each layer, from the mean slowness of its samples."""
    depth, velocity = np.loadtxt(data("models/sonic_log.csv"), delimiter=",", skiprows=1).T
    layer = np.floor((depth - TOP) / THICKNESS).astype(int)
    inside = (layer >= 0) & (layer < LAYERS)
    return np.bincount(layer[inside]) / np.bincount(layer[inside], 1 / velocity[inside])


def velocity(name, x, z):
    """Of the model "flat" or "fault"."""
    thrown = (name == "fault") & (x > FAULT_X) & (z > FAULT_DEPTHS[0]) & (z < FAULT_DEPTHS[1])
    layer = np.floor((z - THROW * thrown - TOP) / THICKNESS).astype(int)
    return blocked_log()[np.clip(layer, 0, LAYERS - 1)]


@numba.njit(fastmath=True)
def shoot(courant, damping, source, wavelet, now, before):
    """Pressure down the second well at each step; second order in time, eighth in space."""
    c0, c1, c2, c3, c4 = np.array([-205 / 36, 8 / 5, -1 / 5, 8 / 315, -1 / 560], np.float32)
    columns, rows = courant.shape
    record = np.zeros((len(wavelet), rows), np.float32)
    for step in range(len(wavelet)):
        record[step] = now[columns - 1 - SPONGE]
        for i in range(4, columns - 4):
            u, new, c, d = now[i], before[i], courant[i], damping[i]
            w4, w3, w2, w1 = now[i - 4], now[i - 3], now[i - 2], now[i - 1]
            e1, e2, e3, e4 = now[i + 1], now[i + 2], now[i + 3], now[i + 4]
            for n in range(rows - 8):
                k = n + 4
                curvature = (
                    c0 * u[k]
                    + c1 * (u[n + 3] + u[n + 5] + w1[k] + e1[k])
                    + c2 * (u[n + 2] + u[n + 6] + w2[k] + e2[k])
                    + c3 * (u[n + 1] + u[n + 7] + w3[k] + e3[k])
                    + c4 * (u[n] + u[n + 8] + w4[k] + e4[k])
                )
                new[k] = d[k] * (u[k] + u[k] + c[k] * curvature - d[k] * new[k])
        before[SPONGE] += wavelet[step] * source
        now, before = before, now
    return record


def first_break(trace):
    """When the first wave above 3 % of the trace's peak reaches 15 % of its own height."""
    size, window = np.abs(trace), round(1.5 / FREQUENCY / STEP)
    seen = np.argmax(size > 0.03 * size.max())
    start = max(seen - window, 0)
    level = 0.15 * size[seen : seen + window].max()
    after = start + max(np.argmax(size[start:] > level), 1)
    return STEP * (after - np.clip((size[after] - level) / (size[after] - size[after - 1]), 0, 1))


def simulate(speed, depths):
    """First breaks at all receivers from sources at `depths`, where `speed(x, z)` is velocity."""
    x = THICKNESS * np.arange(-SPONGE, round(APART / THICKNESS) + SPONGE + 1)
    z = TOP + THICKNESS * (np.arange(-SPONGE, LAYERS + SPONGE) + 0.5)
    courant = (speed(x[:, None], z) * STEP / THICKNESS) ** 2 + np.zeros((len(x), len(z)))
    across, down = (np.minimum(np.arange(len(a)), np.arange(len(a))[::-1]) for a in (x, z))
    depth = np.maximum(1 - np.minimum(across[:, None], down) / (SPONGE - 2), 0)
    phase = (np.pi * FREQUENCY * (np.arange(0, DURATION, STEP) - 1.5 / FREQUENCY)) ** 2
    fixed = courant.astype("f4"), np.exp(-0.08 * depth**2).astype("f4")
    wavelet = ((1 - 2 * phase) * np.exp(-np.minimum(phase, 40))).astype("f4")

    def spread(depth):
        near, weights = np.sort(np.argsort(np.abs(z - depth))[:8]), np.zeros(len(z), "f4")
        weights[near] = BarycentricInterpolator(z[near], np.eye(8))(depth)
        return weights

    receivers, times = np.array([spread(depth) for depth in DEPTHS]), []
    # A whisper of noise keeps subnormal numbers, which are slow, out of the quiet ground.
    quiet = 1e-18 * np.random.default_rng(0).normal(size=courant.shape).astype("f4")
    for depth in depths:
        record = shoot(*fixed, spread(depth), wavelet, quiet.copy(), quiet.copy())
        times.append([first_break(trace) for trace in receivers @ record.T])
    return np.array(times)


def picked_times(name):
    """Seconds, by source and receiver, less the delay that picking has in uniform ground."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        began = time.process_time()
        true = np.hypot(APART, DEPTHS - DEPTHS[20]) / 3800
        uniform = simulate(lambda x, z: 3800.0, DEPTHS[20:21])[0]
        line = np.polyfit(uniform, true, 1)
        print(
            f"Uniform ground: picks within {1e6 * np.ptp(np.polyval(line, uniform) - true):.1f} us"
        )
        times = np.polyval(line, simulate(lambda x, z: velocity(name, x, z), DEPTHS))
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, times)
        print(f"Simulated the {name} model in {time.process_time() - began:.0f} CPU seconds")
    return np.load(path)


if __name__ == "__main__":
    picked_times("flat")
    picked_times("fault")
