"""Times and derivatives in thin layers, against fteikpy's 2-D times alone (extra `bench`).

The paper's 121 × 121 rays cross 300 layers of the sonic log. Both programs may use all cores.
"""

import time

import jax
import numpy as np
from benchmark.clock import race
from common import peak_gigabytes, rms
from common.waves import APART, THICKNESS, blocked_log
from scipy.ndimage import gaussian_filter1d

import jaxtomo as jt
from jaxtomo.crosswell import Box, CrosswellModel

HEIGHT = 300 * THICKNESS


def model(layers=300, lateral=0.06):
    """With the nine lateral terms of about 1 % each, changing over some 20 m of depth."""
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=(300, 9)), 10, axis=0)
    slowness = np.c_[np.ones(300), lateral * noise] / blocked_log()[:300, None]
    box = Box((APART / 2, 0.0), (0.55 * APART, 0.275 * APART))
    rows = np.arange(layers) * 300 // layers
    return CrosswellModel(box, np.linspace(0, HEIGHT, layers + 1), slowness[rows])


def depths(count):
    return np.linspace(0.25, HEIGHT - 0.25, count)


def picks(count=121):
    source, receiver = (z.ravel() for z in np.meshgrid(depths(count), depths(count), indexing="ij"))
    zero = 0 * source
    return jt.Picks(np.c_[zero, zero, source], np.c_[zero + APART, zero, receiver])


def timed(function, repeats=3):
    """The least wall and CPU seconds after a first call, and the seconds of that one."""
    rounds = []
    for _ in range(repeats + 1):
        began = time.perf_counter(), time.process_time()
        jax.block_until_ready(function())
        rounds.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return *np.min(rounds[1:], axis=0), rounds[0][0]


def ours(model, picks):
    """The operator, and its product with the parameters, which are the times themselves."""
    return lambda: jt.frechet(model, picks).mv(model.host_parameters)


LATERAL = {"flat layers": 0, "all ten terms": 0.06}
cases = {name: timed(ours(model(lateral=size), picks())) for name, size in LATERAL.items()}
peak = peak_gigabytes()

from fteikpy import Eikonal2D  # noqa: E402 (after the memory is read)

middles = THICKNESS * (np.arange(300) + 0.5)
solver = Eikonal2D(model().velocity_at(middles, 0, middles[:, None]), (THICKNESS, THICKNESS))
ends = [np.c_[depths(121), np.full(121, x)] for x in (0, APART)]
theirs = timed(lambda: [grid(ends[1]) for grid in solver.solve(ends[0])], 2)
print(f"fteikpy, 300 × 300 cells: {theirs[0]:.2f} s, {theirs[1]:.2f} CPU s")
for name, (wall, cpu, first) in cases.items():
    print(
        f"jaxtomo, {name}: {wall:.2f} s, {cpu:.2f} CPU s ({theirs[0] / wall:.1f} and "
        f"{theirs[1] / cpu:.1f} times as fast); first call {first:.1f} s"
    )
print(f"Peak memory: {peak:.2f} GB")

solver = Eikonal2D(np.tile(blocked_log()[:300, None], 300), (THICKNESS, THICKNESS))
eikonal = np.concatenate([grid(ends[1]) for grid in solver.solve(ends[0])])
steep = np.abs(picks().sources - picks().receivers)[:, 2] > APART * np.tan(np.radians(30))
error = 100 * (np.asarray(jt.traveltimes(model(lateral=0), picks())) / eikonal - 1)[steep]
print(f"In flat layers, the times of rays steeper than 30° differ by {rms(error):.2f} % rms")

sizes = (300, 121), (150, 121), (600, 121), (300, 61), (300, 242)
jobs = [ours(model(n, size), picks(count)) for n, count in sizes for size in LATERAL.values()]
walls = race(*jobs, rounds=15).reshape(len(sizes), len(LATERAL))
for (layers, count), (flat, full) in zip(sizes[1:], walls[1:] / walls[0], strict=True):
    print(
        f"{layers} layers, {count**2:,} rays: work × {layers * count**2 / (300 * 121**2):.2f}, "
        f"wall time × {flat:.2f} in flat layers and × {full:.2f} with all ten terms"
    )
