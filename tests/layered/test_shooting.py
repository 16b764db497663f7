"""Shooting alone, in ground whose velocity is greatest along edges of the mesh."""

import contextlib

import numpy as np
import pytest

import jaxtomo as jt

MESH = jt.Mesh.equilateral((0, 100), (0, 40), 2.5)
DEPTH = MESH.nodes[:, 1]
X = np.linspace(4, 96, 47)
PICKS = jt.Picks([(1, 0)] * len(X) + [(99, 0)] * len(X), np.c_[np.r_[X, X], 0 * np.r_[X, X]])


def ground(velocity):
    return jt.LayeredModel.from_mesh(MESH, velocity)


def rough(seed):
    """The surface is slow and the base is deep, so that no first arrival runs along either."""
    velocity = (4 + DEPTH / 6) * np.random.default_rng(seed).lognormal(0, 0.04, len(DEPTH))
    return ground(np.where(DEPTH > 0, velocity, 3))


@pytest.mark.parametrize("form", [contextlib.nullcontext, jt.for_accelerators])
def test_first_arrivals_along_a_ridge_have_their_closed_form(form):
    """Squared slowness falls linearly to a row of nodes and rises below, where no ray turns."""
    ridge = np.unique(DEPTH.round(9))[2]
    top, least = 1 / 4**2, 1 / 6**2
    model = ground((least + (top - least) * np.abs(DEPTH / ridge - 1)) ** -0.5)
    with form():
        times = jt.traveltimes(model, PICKS, forward="shooting")
    beyond = PICKS.distance > 4 * ridge * np.sqrt(least / (top - least))
    exact = PICKS.distance * np.sqrt(least) + 4 / 3 * ridge * np.sqrt(top - least)
    assert beyond.sum() > 70
    np.testing.assert_allclose(times[beyond], exact[beyond], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_rough_ground_is_reached_by_first_arrivals(seed):
    shot, bent = (jt.traveltimes(rough(seed), PICKS, forward=f) for f in ("shooting", "bending"))
    reached = np.isfinite(shot)
    assert reached.mean() >= 0.95
    np.testing.assert_array_less(shot[reached], bent[reached] * (1 + 2e-4))
    np.testing.assert_allclose(shot[reached], bent[reached], rtol=1e-3)


def test_the_rows_of_rays_along_ridges_are_the_derivatives_of_their_times():
    model = rough(0)
    values = model.host_parameters
    change = 1e-4 * values * np.random.default_rng(0).normal(size=len(values))
    up, down = (
        np.asarray(jt.traveltimes(ground(values + h * change), PICKS, forward="shooting"))
        for h in (1, -1)
    )
    reached = np.isfinite(up) & np.isfinite(down)
    analytic = jt.frechet(model, PICKS, forward="shooting").mv(change)[reached]
    off = np.abs((up[reached] - down[reached]) / 2 - analytic) / np.sqrt(np.mean(analytic**2))
    assert reached.mean() >= 0.95 and np.mean(off < 0.01) >= 0.98
