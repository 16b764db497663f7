"""The sampled ground and the doubt that is added to the linearised posterior, on made-up grids."""

from dataclasses import replace

import numpy as np
import pytest

from jaxtomo.appraisal.sampled import sampling
from jaxtomo.appraisal.spread import interface_variance, mixed_depth_deviation, mixed_variance
from jaxtomo.io.models.variables import table
from tests.plot import made_up

X, Z = np.linspace(0, 100, 101), np.linspace(0, 50, 101)
FROM_CENTRE = np.hypot(X - 50, Z[:, None] - 25)


def grid_of(**fields):
    full = [(name, ("z", "x"), values + 0 * FROM_CENTRE, "") for name, values in fields.items()]
    return table([("x", "x", X, ""), ("z", "z", Z, ""), *full])


def two_layers(depth):
    grid = grid_of(velocity=np.where(Z[:, None] < depth, 500, 2000), velocity_std=0)
    curves = ("interface_depth", depth), ("interface_depth_std", 1.0)
    return grid | table((n, ("interface", "x"), np.full((1, 101), v), "") for n, v in curves)


def test_ground_is_sampled_where_the_variance_falls_and_rays_pass():
    grid, prior = grid_of(velocity=1000, coverage=1), np.full(FROM_CENTRE.shape, 200.0)
    rays = {int(z): np.array([(0, z), (100, z)]) for z in Z[:61:4]}
    deviation = np.where(X < 70, 50, 195) + 0 * prior
    sampled, added = sampling(replace(made_up.land(), rays=rays), grid, deviation, prior)
    assert sampled[:60, 5:68].all() and not sampled[:, 72:].any() and not sampled[64:].any()
    assert not added[sampled].any() and 0 < added[70, 30] < added[100, 30] < 0.25


@pytest.mark.parametrize(("core", "coverage", "seen"), [(800, 0.1, 0), (800, 1, 1), (1200, 0.1, 1)])
def test_only_a_slow_pocket_that_rays_avoid_is_left_out(core, coverage, seen):
    inside = FROM_CENTRE < 8
    grid = grid_of(velocity=np.where(inside, core, 1000), coverage=np.where(inside, coverage, 1))
    sampled, added = sampling(replace(made_up.land(), rays={}), grid, 10 + 0 * FROM_CENTRE, None)
    assert sampled[~inside].all() and np.all(sampled[inside] == seen)
    assert added[50, 50] == (0 if seen else 0.4)


def test_an_uncertain_interface_adds_the_variance_of_models_with_it_elsewhere():
    grid = two_layers(10.25)
    found = interface_variance(grid, grid["interface_depth_std"].data, "velocity")[:, 0]
    depths = np.random.default_rng(0).normal(10.25, 1, (20_000, 1))
    logs = np.log(np.where(depths > Z, 500, 2000) / grid["velocity"].data[:, 0])
    np.testing.assert_allclose(found, np.mean(logs**2, axis=0), atol=0.02)


def test_another_structure_widens_the_doubt_where_it_differs():
    own, others = two_layers(10.25), [(0.25, two_layers(14.25))]
    between = (Z > 10.25) & (Z < 14.25)
    expected = 0.25 * np.log(4) ** 2 * between
    np.testing.assert_allclose(mixed_variance(own, others, "velocity")[:, 7], expected, atol=1e-12)
    np.testing.assert_allclose(mixed_depth_deviation(own, others), np.sqrt(1 + 0.25 * 4**2))
