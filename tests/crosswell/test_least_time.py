"""Where slowness changes along the beds, a ray has several local minima of time."""

from itertools import pairwise

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.crosswell import Box, CrosswellModel
from jaxtomo.crosswell.polynomial import IN_SECTION
from tests.crosswell.cases import between


def test_a_ray_runs_in_the_bed_that_is_faster_on_the_whole():
    """The lower bed is the faster beside the source, which makes a second minimum there."""
    slowness = np.zeros((2, 10))
    slowness[:, :2] = [(1, -0.2), (1.02, -0.14)]
    model = CrosswellModel(Box((0.0, 0.0), (30.0, 20.0)), [-5.0, 0, 5], slowness / 2000)
    x = np.linspace(-30, 30, 200_001)
    upper, lower = (1 - 0.2 * (x - 30) / 60) / 2000, (1.02 - 0.14 * (x + 30) / 60) / 2000
    through = upper * np.hypot(x + 30, 0.5) + lower * np.hypot(30 - x, 0.5)
    found = jt.traveltimes(model, jt.Picks((-30, 0, -0.5), (30, 0, 0.5)))
    np.testing.assert_allclose(found, through.min(), rtol=1e-8)


def exhaustive(model, apart, sources, receivers, points=301):
    """The least times over all downward paths whose corners are on a lattice, in flat beds."""
    x, tops = np.linspace(0, apart, points), model.surfaces.value[:, 0]
    offset, middle = x[None] - x[:, None], np.add.outer(*[np.arange(points)] * 2)
    halves = np.linspace(0, apart, 2 * points - 1)
    time = np.full((len(sources), points), np.inf)
    least = np.full((len(sources), len(receivers)), np.inf)
    for top, base in pairwise(tops):
        slowness = 1 / model.velocity_at(halves, 0, (top + base) / 2)
        # Simpson's rule is exact for a cubic.
        mean = (np.add.outer(slowness[::2], slowness[::2]) + 4 * slowness[middle]) / 6
        for at in np.flatnonzero((receivers > top) & (receivers < base)):
            last = mean[:, -1] * np.hypot(offset[:, -1], receivers[at] - top)
            least[:, at] = np.min(time + last, axis=1)
        through = mean * np.hypot(offset, base - top)
        time = np.stack([np.min(row[:, None] + through, axis=0) for row in time])
        for at in np.flatnonzero((sources > top) & (sources < base)):
            time[at] = mean[0] * np.hypot(x, base - sources[at])
    return least


@pytest.mark.parametrize(("lateral", "latest"), [(0.01, 1e-3), (0.04, 3e-3)])
def test_rays_are_as_early_as_an_exhaustive_search_finds(lateral, latest):
    """Each bed has its own lateral change, as large as the differences between beds or larger."""
    rng, apart, z = np.random.default_rng(0), 100.0, 2 * np.arange(16) + 0.4
    picks, errors = between([np.c_[np.full(16, x), z] for x in (0, apart)], 1e-5), []
    for _ in range(6):
        slowness = np.c_[rng.normal(1, 0.02, 32), rng.normal(0, lateral, (32, 9))] * IN_SECTION
        model = CrosswellModel(
            Box((50, 0), (55, 28)), np.arange(33.0), slowness / 2000, planar=True
        )
        found = np.reshape(jt.traveltimes(model, picks), (16, 16))
        down = np.triu_indices(16, 1)
        errors.append(found[down] / exhaustive(model, apart, z, z)[down] - 1)
    errors = np.ravel(errors)
    print(f"{np.mean(errors > 1e-4):.1%} are late by 0.01 % or more, at most {errors.max():.3%}")
    assert np.mean(errors > 1e-4) < 0.03 and errors.max() < latest
    assert errors.min() > -3e-4  # The lattice makes the search a little late.
