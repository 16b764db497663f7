from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.crosswell import CrosswellModel, CrosswellSettings, thin_layers
from jaxtomo.crosswell.inversion.evidence import choose_penalties
from jaxtomo.crosswell.inversion.penalty import Forms, _inverse_roots
from jaxtomo.inverse.statics import statics_of
from tests.crosswell import cases

X, Z = np.meshgrid(np.linspace(0, 20, 9), np.arange(0.0, 26))


def invert(picks, start=None, **settings):
    return jt.invert(picks, start, jt.Settings(**settings), method="crosswell")


def error(model, truth):
    return np.sqrt(np.mean((model.velocity_at(X, 0, Z) / truth.velocity_at(X, 0, Z) - 1) ** 2))


@pytest.fixture(scope="module")
def panel():
    truth, picks = cases.panel()
    return truth, picks, invert(picks, crosswell=CrosswellSettings(exclude="none"))


def test_a_panel_is_recovered_and_its_settings_repeat_it(panel):
    truth, picks, result = panel
    assert 0.6 < result.chi2 < 1.1
    assert result.picks_modelled == len(picks)
    assert error(result.model, truth) < 0.01
    np.testing.assert_allclose(result.predicted, jt.traveltimes(result.model, picks))
    again = jt.invert(picks[::-1], None, result.settings, method="crosswell")
    np.testing.assert_allclose(again.model.slowness, result.model.slowness, atol=1e-15)


def test_units_and_map_coordinates_do_not_matter(panel):
    _, picks, result = panel
    ends = ((end + np.array([5e5, 300])) / 1000 for end in (picks.sources, picks.receivers))
    radar = jt.Picks(*ends, picks.time * 1e-5, picks.error * 1e-5)
    found = invert(radar, crosswell=CrosswellSettings(exclude="none")).model
    velocity = found.velocity_at((X + 5e5) / 1000, 0, (Z + 300) / 1000) / 100
    np.testing.assert_allclose(velocity, result.model.velocity_at(X, 0, Z), rtol=2e-3)


def test_the_pure_inversion_follows_other_times(panel):
    truth, picks, result = panel
    fit = result.inversion(picks.time / 1.05)
    faster = truth.with_parameters(truth.host_parameters / 1.05)
    assert fit.chi2 < 1.2
    assert error(fit.model, faster) < 0.01


def test_head_waves_and_flat_rays_keep_their_rows(panel):
    flat, picks, _ = panel
    middles = flat.surface_depths(10.0)[:-1] + 0.5
    truth = CrosswellModel(flat.box, flat.surfaces, 1 / np.where(middles < 12.5, 2e3, 3e3), True)
    a, b = picks.sources[:, 1], picks.receivers[:, 1]
    head = np.where(
        np.maximum(a, b) < 12.5, 20 / 3e3 + (25 - a - b) * (2e3**-2 - 3e3**-2) ** 0.5, 1
    )
    head[(25 - a - b) * 2 / 5**0.5 > 20] = 1
    direct = cases.observed(truth, picks).time
    result = invert(picks.changed(time=np.minimum(direct, head)))
    flagged = result.status == jt.Status.HEAD_WAVE
    # The layer of a sensor just above the fast bed can turn fast too, and explain its head waves.
    clear = (head < direct - 20 * picks.error) & (np.maximum(a, b) < 12)
    assert clear.any()
    assert flagged[clear].all()
    assert not flagged[np.abs(a - b) >= 14].any()
    assert np.isinf(result.predicted[flagged]).all()
    velocity = result.model.velocity_at(10, 0, [2, 5, 8, 15, 20, 24])
    np.testing.assert_allclose(velocity, np.repeat([2e3, 3e3], 3), rtol=0.03)

    own = CrosswellSettings(min_angle=10, exclude="none")
    static = invert(picks, crosswell=own, stages=(jt.Stage(1),))
    np.testing.assert_array_equal(static.status == jt.Status.ALONG_LAYERS, np.abs(a - b) < 3.5)


def test_bounds_start_velocity_and_noise_are_honoured(panel):
    _, picks, _ = panel
    result = invert(picks, min_velocity=1950, max_velocity=2060, noise=3.0)
    velocity = result.model.velocity_at(X, 0, Z)
    assert 1949.9 < velocity.min() < 1960
    assert 2050 < velocity.max() < 2060.1
    assert {prior.noise for prior in result.priors} == {3.0}
    start = invert(picks, start_velocity=(1800, 2200), stages=(jt.Stage(0),)).model
    np.testing.assert_allclose(1 / start.slowness[[0, -1], 0], [1800, 2200])


def test_the_robust_norm_ignores_blunders(panel):
    truth, picks, _ = panel
    spoiled = picks.changed(time=picks.time + 60 * picks.error * (np.arange(len(picks)) % 19 == 3))
    assert error(invert(spoiled, norm="robust").model, truth) < 0.012


def test_statics_take_up_the_delay_of_one_source(panel):
    _, picks, _ = panel
    late = picks.changed(time=picks.time + 6e-5 * (picks.sources[:, 1] == 12))
    result = invert(late, statics=True)
    assert statics_of(result.model)[0].delay.argmax() == 6
    modelled = result.status == jt.Status.OK
    times = np.asarray(jt.traveltimes(result.model, late))
    np.testing.assert_allclose(result.predicted[modelled], times[modelled])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mesh": jt.MeshSettings(spacing=1)}, r"`spacing` under \[crosswell\]"),
        ({"prior": jt.PriorSettings(range_x=1)}, "no use for `range_x`"),
        ({"stages": (jt.Stage(refine=True),)}, "no use for `refine`"),
        ({"layers": (jt.LayerSettings(),)}, "no use for `layers`"),
        ({"crosswell": CrosswellSettings(order=2)}, "needs horizons"),
        ({"crosswell": CrosswellSettings(spacing=1e-3)}, "limit is 2,000"),
        ({"crosswell": CrosswellSettings(min_angle=80)}, "Every pick is within 80"),
    ],
)
def test_what_would_be_ignored_is_refused(panel, settings, words):
    with pytest.raises(jt.InputError, match=words):
        invert(panel[1], **settings)


def test_a_start_excludes_settings_for_one_and_a_surface_line_is_refused(panel):
    truth, picks, _ = panel
    with pytest.raises(jt.InputError, match="keeps its own layers"):
        invert(picks, truth, crosswell=replace(CrosswellSettings(), spacing=1.0))
    with pytest.raises(jt.InputError, match="at one depth"):
        thin_layers(jt.Picks((0, 0), [(5, 0), (10, 0)], [0.01, 0.02]))


def test_the_likelihood_finds_the_roughness_and_the_noise_that_made_the_data():
    rng, free = np.random.default_rng(0), np.arange(10) < 2
    sensitivity = 30 * rng.normal(size=(900, 150, 10)) * free
    data = sensitivity[..., 0] @ np.cumsum(rng.normal(0, 0.01, 150)) + rng.normal(0, 2, 900)
    forms = Forms.of(cases.BOX, np.array([[4.0, 3.0]]))
    found, noise = choose_penalties(sensitivity, data, forms, free, [None] * 4, (1, np.inf))
    assert found.vertical == pytest.approx(0.01, rel=0.25)
    assert noise == pytest.approx(2, rel=0.1)
    assert min(found.tangential, found.drift) < 0.002


def test_penalties_tell_slopes_along_a_profile_from_those_across_it():
    forms = Forms.of(cases.BOX, np.array([[4.0, 3.0]]))
    np.testing.assert_allclose(np.diag(forms.tangential)[:3], [0, 1, 0], atol=1e-12)
    np.testing.assert_allclose(np.diag(forms.normal)[:3], [0, 0, 1.5**2], atol=1e-12)
    blocks = np.array([forms.value, forms.value + forms.normal])
    exact = np.linalg.inv(np.linalg.cholesky(blocks))
    np.testing.assert_allclose(jax.jit(_inverse_roots)(blocks), exact, atol=1e-10)
