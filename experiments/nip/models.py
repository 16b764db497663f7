"""Duveneck's 1-D and 2-D tests, on exact attributes. His true models are not published."""

import sys

import numpy as np
from common import rms

import jaxtomo as jt
from jaxtomo import nip
from jaxtomo.io.models.velocity_grid import to_xarray
from jaxtomo.methods import sample_grid

SEEDS = range(6)


def layers(seed):
    """13 reflectors to 3,050 m, between layers that scatter by 120 m/s about a gradient."""
    rng = np.random.default_rng(seed)
    thickness = rng.uniform(150, 330, 13)
    thickness *= 3050 / thickness.sum()
    depth = np.cumsum(thickness)
    velocity = 1500 + 0.8 * (depth - depth[0]) + np.r_[0, rng.normal(0, 120, 12)]
    time, radius = 2 * np.cumsum(thickness / velocity), np.cumsum(thickness * velocity) / 1500
    return depth, nip.Attributes(0, time, 0, radius, 1500)


def depth_error(seed, *arguments):
    depth, picks = layers(seed)
    return np.abs(jt.invert(picks, *arguments).columns["reflector_z"] - depth).max()


def splines(seed):
    """7 × 8 coefficients that scatter by 150 m/s about a gradient, and 126 vertical rays."""
    rng = np.random.default_rng(seed)
    x, z = np.meshgrid(np.arange(1, 10) * 300.0, np.arange(1, 15) * 200.0)
    return nip.SplineModel(
        np.arange(7) * 500.0,
        np.arange(8) * 400.0,
        lambda x, z: 2000 + 0.5 * z + (z > 0) * rng.normal(0, 150, z.shape),
        np.c_[x.ravel(), z.ravel(), np.zeros(x.size)],
    )


def velocity_error(seed, start):
    """Per cent rms, on the grid of velocity.nc where the coverage is not zero."""
    truth = splines(seed)
    result = jt.invert(nip.synthesise(truth), start)
    assert result.picks_modelled == 126
    grid = to_xarray(sample_grid(result.model, result.coverage))
    ratio = grid.velocity.values / truth.velocity_at(grid.x.values, grid.z.values[:, None])
    return 100 * rms(ratio[grid.coverage.values > 0] - 1)


def show(name, errors, unit):
    print(f"  {name}: median {np.median(errors):.2f} {unit}, worst {max(errors):.2f} {unit}")


if sys.argv[1:] != ["2d"]:
    print(f"1-D: the largest depth error, in each of {len(SEEDS)} models")
    start = nip.SplineModel(0, np.arange(1, 16) * 200.0, lambda _, z: 1500 + 2 * z)
    exact = jt.Settings(noise=0.001)
    show("15 knots, noise = 0.001", [depth_error(seed, start, exact) for seed in SEEDS], "m")
    show("no start, noise = 0.001", [depth_error(seed, None, exact) for seed in SEEDS], "m")
    show("no start, no settings", [depth_error(seed) for seed in SEEDS], "m")

if sys.argv[1:] != ["1d"]:
    print(f"2-D: the rms velocity error where rays pass, in each of {len(SEEDS)} models")
    start = nip.SplineModel(splines(0).x, splines(0).z, lambda _, z: 2000 + 0.5 * z)
    show("7 × 8 knots", [velocity_error(seed, start) for seed in SEEDS], "%")
    show("no start", [velocity_error(seed, None) for seed in SEEDS], "%")
