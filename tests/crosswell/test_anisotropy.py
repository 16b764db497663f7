"""Elliptical anisotropy between wells, in the crosswell and the layered method."""

import jax
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import jaxtomo as jt

BOX = jt.crosswell.Box(centre=(10, 0), half=(12, 6))
VELOCITY, RATIO = np.array([2000, 2400, 2100.0]), np.array([1.2, 1.05, 0.9])


def test_times_through_level_beds_have_their_closed_form():
    model = jt.crosswell.CrosswellModel(BOX, [0, 10, 20, 30], 1 / VELOCITY, anisotropy=RATIO)
    heights = RATIO * [8, 10, 5]

    def vertical(p):
        return np.sqrt(VELOCITY**-2 - p**2)

    p = brentq(lambda p: heights @ (p / vertical(p)) - 20, 0, 0.9999 / 2400, xtol=1e-18)
    picks = jt.Picks((0, 0, 2), [(20, 0, 25), (20, 0, 7)])
    exact = 20 * p + heights @ vertical(p), np.hypot(20, 5 * 1.2) / 2000
    np.testing.assert_allclose(jt.traveltimes(model, picks), exact, rtol=1e-9)

    dipping = [[0, 0], [10, 2], [20, -1], [30, 0]]
    slowness = np.c_[1 / VELOCITY, 0.03 / VELOCITY]
    model = jt.crosswell.CrosswellModel(BOX, dipping, slowness, anisotropy=RATIO)
    check = jt.check_gradients(model, jt.Picks((0, 1, 2), [(20, 0, z) for z in range(3, 30, 2)]))
    assert check.passed and "anisotropy" in str(check)


@pytest.fixture(scope="module")
def picks():
    z = np.arange(1.0, 30, 2.5)
    picks = jt.Picks([(0, a) for a in z for _ in z], [(15, b) for _ in z for b in z])
    time = np.hypot(15, 1.15 * (picks.receivers - picks.sources)[:, 1]) / 2200
    return picks.changed(
        time=time + np.random.default_rng(0).normal(0, 2e-5, len(time)), error=2e-5
    )


@pytest.mark.parametrize("method", ["layered", "crosswell"])
def test_an_inversion_finds_the_ratio_and_stores_it(picks, method, tmp_path):
    result = jt.invert(picks, settings=jt.Settings(anisotropy=True), method=method)
    result.save(tmp_path)
    found = xr.load_dataset(tmp_path / "velocity.nc").interp(x=7.5, z=[8, 15, 22])
    np.testing.assert_allclose(found.anisotropy, 1.15, rtol=0.01)
    np.testing.assert_allclose(found.velocity, 2200, rtol=0.01)
    assert np.all((found.anisotropy_std > 0) & (found.anisotropy_std < 0.05))
    model = jt.read_model(tmp_path / "model.nc")
    np.testing.assert_array_equal(model.anisotropy, result.model.anisotropy)
    assert result.warnings == () and (tmp_path / "anisotropy.png").exists()
    if method == "crosswell":
        # Delaying the steep picks by 1 % of the vertical part of their times raises the ratio.
        steep = 1 - (15 / 2200 / picks.time) ** 2
        ratio = jax.grad(lambda t: result.inversion(t).model.anisotropy.mean())(picks.time)
        assert ratio @ (steep * picks.time) == pytest.approx(1.15, rel=0.1)


def test_without_the_option_a_warning_names_it(picks):
    result = jt.invert(picks, settings=jt.Settings(stages=(jt.Stage(1),)))
    assert any("--anisotropy" in warning for warning in result.warnings)
    with pytest.raises(jt.InputError, match="grid method is isotropic"):
        jt.invert(picks, settings=jt.Settings(anisotropy=True), method="grid")
