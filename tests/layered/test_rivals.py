"""A first arrival is the earliest of its routes, though most of those are never bent to the end."""

import jax
import numpy as np
import pytest

import jaxtomo as jt


@pytest.fixture(scope="module")
def model():
    x = np.linspace(0, 100, 34)
    top = np.c_[x, 5 + 1.5 * np.sin(x / 5) + np.random.default_rng(0).normal(0, 0.4, len(x))]
    middle = np.c_[x, 14 + 3 * np.cos(x / 11)]
    return jt.layer_cake((0, 100), [top, middle, 40], [(500, 800), (1400, 1800), (2600, 3400)])


@pytest.fixture(scope="module")
def picks():
    shots, geophones = np.meshgrid([3.0, 31, 62, 97], np.linspace(0.5, 99.5, 56))
    return jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)))


@pytest.mark.parametrize("rough", [True, False])
def test_a_first_arrival_is_the_earliest_of_its_routes_traced_alone(model, picks, rough):
    def times(phase):
        # A last pick with three routes gives every survey the same shapes, and fans.
        ends = (np.r_[end, end[-1:]] for end in (picks.sources, picks.receivers))
        own = jt.Picks(*ends, phase=[phase] * len(picks) + ["1.1|2.1|3.1"])
        return np.asarray(jt.traveltimes(model, own, rough=rough, two_point=False))[:-1]

    alone = np.array([times(phase) for phase in ("1.1", "2.1", "3.1")])
    assert np.bincount(alone.argmin(axis=0)).min() > 20
    # A path with rivals is first bent coarsely, so the two agree only to the solver's tolerance.
    np.testing.assert_allclose(times("first"), alone.min(axis=0), rtol=2.5e-4 if rough else 1e-4)


def test_rows_that_are_read_on_the_host_are_those_of_the_operator(model, picks):
    noise = np.random.default_rng(0).normal(0, 5e-4, len(picks))
    times = np.asarray(jt.traveltimes(model, picks, rough=True)) + noise
    settings = jt.Settings(statics=True, two_point=False, noise=1)
    inversion = jt.Inversion.of(picks.changed(time=times, error=5e-4), model, settings)
    jacobian = inversion.problem.linearise(inversion.mean).jacobian
    vector = np.random.default_rng(1).normal(size=len(jacobian.chain))
    rows = np.flatnonzero(inversion.problem.used)[::3]
    product = np.asarray(jax.jit(lambda g: g.mv(vector))(jacobian))[rows]
    np.testing.assert_allclose(jacobian.sparse(rows, 1.0 + rows) @ vector, (1 + rows) * product)
