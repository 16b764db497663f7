"""Whole inversions of small synthetic surveys."""

from dataclasses import replace

import numpy as np
import pytest

import jaxtomo as jt

QUICK = jt.Settings(stages=(jt.Stage(2, broad=True), jt.Stage(4, recentre=False)))
X, Z = np.meshgrid(np.linspace(20, 80, 31), np.linspace(1, 12, 12))


def truth(x, z):
    return (600 + 60 * z) * (1 - 0.25 * np.exp(-((x - 45) ** 2 + 4 * (z - 5) ** 2) / 120))


def error_of(result):
    return np.sqrt(np.mean((result.model.velocity_at(X, Z) / truth(X, Z) - 1) ** 2))


@pytest.fixture(scope="module")
def picks():
    sources, receivers = np.meshgrid(np.arange(2, 100, 12), np.arange(0, 101, 4))
    geometry = jt.Picks(*(np.c_[x.ravel(), 0 * x.ravel()] for x in (sources, receivers)))
    model = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 100), (0, 45), 2), truth)
    noise = np.random.default_rng(0).normal(0, 3e-4, len(geometry))
    return geometry.changed(time=jt.traveltimes(model, geometry) + noise, error=3e-4)


@pytest.fixture(scope="module")
def result(picks):
    return jt.invert(picks, settings=QUICK)


def test_the_model_and_the_noise_level_are_recovered(picks, result):
    assert result.picks_modelled == len(picks)
    assert result.history[0].chi2 > 20
    assert 0.5 < result.chi2 < 1.1
    assert result.priors[-1].noise == pytest.approx(1, abs=0.15)
    assert error_of(result) < 0.03
    # The reported times of rays are exact. The others are not bent until they converge.
    difference = np.abs(jt.traveltimes(result.model, picks) / result.predicted - 1)
    assert np.median(difference) < 1e-12 and difference.max() < 1e-3


def test_coverage_adds_up_to_the_length_of_the_rays(picks, result):
    mesh = result.model.layers[0].mesh
    total = result.coverage[0][mesh.triangles].mean(axis=1) @ mesh.area
    lengths = [np.linalg.norm(np.diff(ray, axis=0), axis=1).sum() for ray in result.rays.values()]
    assert len(lengths) == len(picks)
    assert total == pytest.approx(sum(lengths), rel=0.02)


def test_the_order_of_rows_and_rows_set_aside_do_not_change_the_model(picks, result):
    rows = np.r_[np.random.default_rng(1).permutation(len(picks)), 5, 6]
    spoilt = picks[rows]
    extra = np.arange(len(rows)) - len(picks)
    spoilt = spoilt.changed(time=np.where(extra == 0, 0, spoilt.time), valid=extra != 1)
    other = jt.invert(spoilt, settings=QUICK)
    np.testing.assert_array_equal(other.model.parameters, result.model.parameters)
    np.testing.assert_array_equal(other.predicted[:-2], result.predicted[rows[:-2]])
    assert list(other.status[-2:]) == [jt.Status.NO_TIME, jt.Status.REJECTED]


@pytest.mark.parametrize(("length", "second", "shift"), [(1e-3, 1, 0), (1, 1e-6, 5e6)])
def test_units_and_origin_do_not_change_the_model(picks, result, length, second, shift):
    ends = (end * length + shift for end in (picks.sources, picks.receivers))
    other = jt.invert(jt.Picks(*ends, picks.time * second, picks.error * second), settings=QUICK)
    velocity = other.model.velocity_at(X * length + shift, Z * length + shift) * second / length
    np.testing.assert_allclose(velocity, result.model.velocity_at(X, Z), rtol=1e-3)


@pytest.mark.parametrize("stop", [2, 5, 9])
def test_a_run_that_is_stopped_and_resumed_gives_the_same_model(picks, tmp_path, stop):
    stages = jt.Stage(2, broad=True), jt.Stage(3, recentre=False), jt.Stage(3, refine=True)
    settings, seen = jt.Settings(jt.MeshSettings(spacing=8), stages=stages), []

    def interrupt(fit):
        seen.append(fit)
        if len(seen) == stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jt.invert(picks, None, settings, progress=interrupt, checkpoint=tmp_path)
    resumed = jt.invert(picks, None, settings, checkpoint=tmp_path, resume=True)
    unbroken = jt.invert(picks, None, settings)
    np.testing.assert_array_equal(resumed.model.parameters, unbroken.model.parameters)
    assert (resumed.history, resumed.priors) == (unbroken.history, unbroken.priors)
    with pytest.raises(jt.InputError, match="from other picks"):
        jt.invert(picks[1:], None, settings, checkpoint=tmp_path, resume=True)


def test_a_late_trigger_becomes_a_static(picks):
    late = picks.sources[:, 0] == 50
    found = jt.invert(picks.changed(time=picks.time + 0.004 * late), settings=QUICK)
    delays = found.model.source_statics.delay
    assert delays[4] - np.median(delays) == pytest.approx(0.004, abs=8e-4)
    assert found.chi2 < 1.1


def test_the_robust_norm_resists_blunders(picks, result):
    wrong = np.random.default_rng(2).random(len(picks)) < 0.05
    spoilt = picks.changed(time=picks.time + 20 * picks.error * wrong)
    robust = jt.invert(spoilt, settings=jt.Settings(norm="robust"))
    assert error_of(robust) < 1.2 * error_of(result)
    np.testing.assert_array_equal(np.abs(robust.residual) > 10 * picks.error, wrong)


def test_a_start_beyond_the_bounds_of_an_inversion_is_refused(result):
    with pytest.raises(jt.InputError, match="beyond the bounds"):
        result.inversion(start=10 * result.model.parameters)


def test_a_search_that_runs_out_of_steps_says_so(picks):
    short = jt.invert(picks, settings=jt.Settings(stages=(jt.Stage(1),)))
    assert short.stop == jt.Stop.MOST_STEPS and not short.converged
    assert any("did not converge" in warning for warning in short.warnings)


def test_velocities_stay_within_bounds(picks):
    bounded = jt.invert(picks, settings=replace(QUICK, min_velocity=650, max_velocity=1500))
    velocity = bounded.model.layers[0].velocity
    assert 650 <= velocity.min() < 660
    assert 1450 < velocity.max() <= 1500


@pytest.mark.parametrize("shape", ["gaussian", "tikhonov"])
def test_adaptive_stages_split_only_where_rays_go(picks, shape):
    settings = jt.Settings(
        mesh=jt.MeshSettings(spacing=8, depth=50, shape="equilateral"),
        prior=jt.PriorSettings(shape=shape, deviation=0.2),
        stages=(jt.Stage(4, range_x=60, range_z=30), jt.Stage(5, True, range_x=30, range_z=15)),
        start_velocity=(600, 3600),
        noise=1,
    )
    found = jt.invert(picks, settings=settings)
    mesh = found.model.layers[0].mesh
    x, z = mesh.corners.mean(axis=1).T
    sampled, deep = (
        mesh.area[(abs(x - 50) < 25) & (z < 15)],
        mesh.area[(abs(x - 50) < 25) & (z > 45)],
    )
    assert sampled.max() == pytest.approx(deep.max() / 4)
    assert [prior.ranges["layer 1"] for prior in found.priors] == [(60, 30), (30, 15)]
    assert found.chi2 < 1.3
    assert error_of(found) < 0.04


def test_fixed_nodes_of_a_given_mesh_stay(picks):
    mesh = jt.Mesh.equilateral((0, 100), (0, 45), 4)
    fixed = mesh.nodes[:, 0] < 15
    layer = jt.Layer(mesh, lambda x, z: 600 + 60 * z, fixed=fixed)
    start = jt.LayeredModel([layer], [jt.Interface([0, 100], z) for z in (0, 45)])
    found = jt.invert(picks, start, QUICK)
    assert found.model.layers[0].mesh == mesh
    np.testing.assert_array_equal(found.model.layers[0].velocity[fixed], layer.velocity[fixed])
    assert found.chi2 < 1.1


def test_velocities_and_interfaces_are_found_together():
    """A reflector that comes up to the seafloor, from a flat start 20 % too slow."""
    x = np.linspace(0, 12, 25)
    wedge = jt.Interface(x, 1.02 + 0.5 * np.sin(np.pi * (x - 4) / 14) ** 2)
    deeper = jt.Interface(x, 2.4 + 0.15 * np.sin(x / 1.5))
    true = jt.layer_cake((0, 12), [1, wedge, deeper, 5], [1.5, 1.9, 2.6, (4, 5)])
    shot, offset = (
        a.ravel() for a in np.meshgrid(np.arange(0.5, 8.1, 0.75), np.arange(0.1, 3.6, 0.3))
    )
    ends = (np.tile(np.c_[at, 0 * at + 0.01], (2, 1)) for at in (shot, shot + offset))
    geometry = jt.Picks(*ends, phase=np.repeat(["2.2", "3.2"], len(shot)))
    noise = np.random.default_rng(0).normal(0, 0.002, len(geometry))
    picks = geometry.changed(time=jt.traveltimes(true, geometry, rough=True) + noise, error=0.002)

    layers = (
        jt.LayerSettings(1.5, 1, vp_vs=np.inf, fixed=True, fixed_base=True),
        jt.LayerSettings(1.8, 1.3),
        jt.LayerSettings(2.1, 2.2),
        jt.LayerSettings((4, 5), 5, fixed=True),
    )
    found = jt.invert(picks, settings=jt.Settings(layers=layers, mesh=jt.MeshSettings(spacing=0.5)))
    inner = np.linspace(2, 9, 500)
    seafloor, upper, lower = (curve(inner) for curve in found.model.interfaces[1:4])
    assert found.picks_modelled == len(picks)
    assert found.chi2 < 1.2
    assert np.all(seafloor == 1)
    assert np.all(found.model.layers[0].velocity == pytest.approx(1.5, rel=1e-12))
    assert np.min(upper - seafloor) > -1e-5
    assert np.abs(upper - wedge(inner)).max() < 0.03
    assert np.abs(lower - deeper(inner)).max() < 0.06


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"time": 0.0}, QUICK, "None of the 234 picks"),
        ({}, jt.Settings(nip=jt.nip.NipSettings(lateral_weight=2)), "--method nip"),
        ({"phase": "2.2"}, QUICK, "needs layer 2"),
        ({}, jt.Settings(mesh=jt.MeshSettings(spacing=0.002)), "unit of the picks"),
        ({}, jt.Settings(layers=(jt.LayerSettings(velocity=500),)), "needs `velocity` and `base`"),
    ],
)
def test_what_cannot_be_inverted_is_refused(picks, change, settings, message):
    with pytest.raises(jt.InputError, match=message):
        jt.invert(picks.changed(**change), settings=settings)


def test_a_field_line_predicts_unseen_picks(data):
    train, test = (jt.read_picks(data / f"lines/split/L8.{part}.csv") for part in ("train", "test"))
    residual = jt.traveltimes(jt.invert(train).model, test) - test.time
    assert np.sqrt(np.mean(residual**2)) < 0.9 * 0.833e-3  # pyGIMLi's figure on this split
