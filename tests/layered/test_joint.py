"""Boreholes, S picks and a baseline, on level ground whose times have a closed form."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.api.inversion import load_result
from jaxtomo.cli import main
from jaxtomo.core.intercepts import fit_layers
from jaxtomo.layered.forward.solve import model_state
from jaxtomo.layered.joint.boreholes import BoreholeData, as_fitted
from jaxtomo.layered.joint.drilled import drilled_layers
from jaxtomo.layered.joint.logs import logged_beds
from jaxtomo.layered.shooting.frame import build_frame
from jaxtomo.quality.angles import apparent_anisotropy

THICKNESS, P, S = [3, 5], [900, 400, 2500], [450, 130, 1400]
"""A stiff crust on a soft, wet bed, on rock."""
DEPTHS = np.arange(0.25, 14, 0.5)


def survey(velocity, seed):
    sources = [(x, 0) for x in range(1, 120, 23) for _ in range(30)]
    picks = jt.Picks(sources, [(x, 0) for x in range(0, 120, 4)] * 6)
    slowness = 1 / np.array(velocity, float)
    delay = 2 * np.sqrt(slowness[:2] ** 2 - slowness[2] ** 2) @ THICKNESS
    time = np.minimum(picks.distance * slowness[0], delay + picks.distance * slowness[2])
    noise = np.random.default_rng(seed).normal(0, 3e-4, len(picks))
    return picks.changed(time=time + noise, error=3e-4)


def log(depths=DEPTHS, x=50.0):
    velocity = np.array(P, float)[np.searchsorted(np.cumsum(THICKNESS), depths)]
    return jt.Boreholes(x, depths, velocity * np.random.default_rng(1).normal(1, 0.03, len(depths)))


def run(*words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code or 0


@pytest.fixture(scope="module")
def together():
    return jt.invert(survey(P, 0), layers=3, boreholes=log(), s_picks=survey(S, 1))


@pytest.fixture(scope="module")
def folder(together, tmp_path_factory):
    together.save(folder := tmp_path_factory.mktemp("together"))
    return folder


def test_a_log_and_s_picks_show_a_soft_wet_bed_that_p_picks_cannot(together, folder):
    found = xr.load_dataset(folder / "velocity.nc").interp(x=50, z=[1.5, 5.5, 8.6])
    np.testing.assert_allclose(found.velocity, P, rtol=0.06)
    for name, true in ("velocity_s", S), ("vp_vs", np.divide(P, S)):
        np.testing.assert_allclose(found[name], true, rtol=0.12)
        assert np.all(np.abs(found[name] - true) < 3 * found[f"{name}_std"])
    ratio = found.vp_vs.values
    np.testing.assert_allclose(found.poisson_ratio, 0.5 - 0.5 / (ratio**2 - 1), atol=1e-3)
    assert 0.6 < together.chi2 < 1.3 and np.mean(together.boreholes.misfit**2) < 1
    assert json.loads((folder / "summary.json").read_text())["boreholes"][0]["rows"] == len(DEPTHS)
    assert 'id="boreholes"' in (folder / "report.html").read_text()
    for name in "boreholes.png", "vp_vs.png", "velocity_s.png", "borehole_misfit.csv":
        assert (folder / name).stat().st_size


def test_the_saved_model_has_vp_vs_and_is_marked_as_the_newer_format(together, folder):
    model = jt.read_model(folder / "model.nc")
    np.testing.assert_array_equal(model.parameters, together.model.parameters)
    assert len(model.node_vp_vs) == 3 and xr.load_dataset(folder / "model.nc").format_version == 2


def test_the_joint_jacobian_is_its_own_adjoint_and_matches_its_rows(together):
    problem, rng = together.inversion.problem, np.random.default_rng(0)
    jacobian = problem.linearise(together.inversion.fitted).jacobian
    v, d = rng.normal(size=len(jacobian.chain)), rng.normal(size=len(problem.used))
    forward, back = jax.device_get(jax.jit(lambda g: (g.mv(v), g.rmv(d)))(jacobian))
    assert forward @ d == pytest.approx(v @ back, rel=1e-10)
    rows = np.flatnonzero(problem.used)[::5]
    np.testing.assert_allclose(jacobian.sparse(rows, 1.0 + 0 * rows) @ v, forward[rows], atol=1e-10)


def test_a_repeat_survey_shows_its_change_and_not_what_both_share(folder, together, tmp_path):
    later = survey([810, *P[1:]], 2)
    # Each shot is late by another amount, and the geophones have moved.
    later = later.changed(time=later.time + 2e-4 * np.sin(later.sources[:, 0]))
    later = later.changed(receivers=later.receivers + np.array([0.01, 0]))
    jt.write_picks(tmp_path / "later.csv", later)
    out = tmp_path / "later"
    assert run("invert", tmp_path / "later.csv", "--baseline", folder, "--out", out) == 0
    change = xr.load_dataset(out / "difference.nc")
    crust, rock = (change.interp(x=np.arange(20, 100, 10), z=z) for z in (0.3, 8.6))
    np.testing.assert_allclose(crust.relative_difference, -0.1, atol=0.02)
    assert np.all(np.abs(rock.relative_difference) < 2 * rock.relative_difference_std)
    model = load_result(out).model
    np.testing.assert_array_equal(model.interface_depths(50), together.model.interface_depths(50))
    assert jt.read_model(out / "model.nc").baseline == model.baseline is not None
    assert run("difference", folder, out, "--out", tmp_path / "again") == 0
    again = xr.load_dataset(tmp_path / "again/difference.nc")
    np.testing.assert_allclose(again.relative_difference_std, change.relative_difference_std)


@pytest.mark.parametrize(
    ("shift", "factor", "cause"),
    [((500, 0), 1, "outside|another line"), ((0, 1.5), 1, "height"), ((0, 0), 1.6, "times differ")],
)
def test_a_baseline_of_another_line_is_refused(together, shift, factor, cause):
    picks = survey(P, 2)
    ends = {name: getattr(picks, name) + shift for name in ("sources", "receivers")}
    with pytest.raises(jt.InputError, match=cause):
        jt.invert(picks.changed(**ends, time=factor * picks.time), baseline=together)


def test_a_repeat_survey_cannot_add_anisotropy_to_its_baseline(together):
    with pytest.raises(jt.InputError, match="baseline was inverted without --anisotropy"):
        jt.invert(survey(P, 2), settings=jt.Settings(anisotropy=True), baseline=together)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"boreholes": log(x=400.0)}, "x = 400 lies outside the model"),
        ({"boreholes": jt.Boreholes(50, 900, 2000)}, "depth of 900, which is outside"),
        ({"boreholes": jt.Boreholes(50, [1, 2], [0.9, 0.4])}, "unit of length per second"),
        ({"boreholes": jt.Boreholes(50, 8, interface=1)}, "needs 2 layers"),
        ({"s_picks": survey([1500, 800, 4000], 1)}, "faster than P"),
        ({"s_picks": survey(P, 1)}, "hardly slower"),
        ({"s_picks": survey(S, 1).changed(phase="1.2")}, "must be first arrivals"),
        ({"baseline": "nowhere"}, "has no model.nc"),
        ({"boreholes": log(), "method": "crosswell"}, "Only the layered method"),
    ],
)
def test_other_data_that_cannot_belong_are_refused_by_cause(options, cause):
    with pytest.raises(jt.InputError, match=cause):
        jt.invert(survey(P, 0), **options)


def test_the_derivatives_of_boreholes_are_those_of_jacfwd():
    model = jt.layer_cake((0, 120), [3, 8, 30], [(800, 950), (380, 420), (2400, 2900)])
    model = model.changed(anisotropy=[1.1, 1.0, 1.2])
    rows = {name: column.tolist() for name, column in vars(log()).items()}
    for name, value in zip(rows, (70.0, 7.5, np.nan, 2, 0.2), strict=True):
        rows[name].append(value)
    data, frame = as_fitted(jt.Boreholes(**rows), model, survey(P, 0)), build_frame(model)
    holes, state = BoreholeData.of(data, model, frame), jnp.asarray(model_state(model, frame))
    changes = np.random.default_rng(0).normal(size=(3, len(state)))
    predicted, operator = holes.linearise(state)
    automatic = jax.jacfwd(lambda c: holes.linearise(state + c @ changes)[0])(jnp.zeros(3))
    np.testing.assert_allclose(jax.vmap(operator.mv)(changes).T, automatic, atol=1e-10)
    assert predicted[len(data) - 1] == pytest.approx(8)
    assert np.exp(predicted[2]) == pytest.approx(model.velocity_at(50, DEPTHS[2]) / 1.1, rel=1e-4)


def test_s_times_and_their_derivatives_follow_vp_vs_at_the_nodes():
    plain = jt.layer_cake((0, 120), [40], [1000])
    model = plain.changed(node_vp_vs=[np.full(len(plain.layers[0].velocity), 2.5)])
    picks = jt.Picks((10, 5), [(60, 20), (90, 5)] * 2, phase=["first"] * 2 + ["first_s"] * 2)
    exact = picks.distance / 1000 * [1, 1, 2.5, 2.5]
    np.testing.assert_allclose(jt.traveltimes(model, picks), exact, rtol=1e-9)
    np.testing.assert_allclose(jt.traveltimes(plain, picks)[2:], exact[:2] * 3**0.5, rtol=1e-9)
    automatic = jax.jacrev(lambda p: jt.traveltimes(model.with_parameters(p), picks))
    matrix = jt.frechet(model, picks).as_matrix()
    np.testing.assert_allclose(matrix, automatic(model.parameters), atol=1e-14)
    by_ratio = matrix[:, -len(model.node_vp_vs[0]) :].sum(axis=1)
    np.testing.assert_allclose(by_ratio, exact / 2.5 * [0, 0, 1, 1], atol=1e-12)
    with pytest.raises(jt.InputError, match="both P and S legs"):
        jt.traveltimes(model, picks.changed(phase="P1d S1u"))


def test_logs_give_their_beds_whatever_their_sampling():
    fine = as_fitted(
        log(np.arange(0.2, 14, 0.01)), jt.layer_cake((0, 120), [40], [900]), survey(P, 0)
    )
    for boreholes in log(), fine:
        beds = logged_beds(boreholes, 4)
        np.testing.assert_allclose(beds.velocity, P, rtol=0.06)
        np.testing.assert_allclose([depth[0] for _, depth in beds.bases], [3, 8], atol=0.2)
    assert logged_beds(jt.Boreholes(50, DEPTHS, 500 + 150 * DEPTHS), 4) is None


def test_rock_below_a_shallow_log_is_added_from_the_picks():
    picks, shallow = survey(P, 0), log(DEPTHS[DEPTHS < 6])
    starts = drilled_layers(
        shallow, lambda n: fit_layers(picks.distance, picks.time, n), picks, None
    )
    np.testing.assert_allclose(starts[3].level.depth, [3, 8], rtol=0.1)


def test_a_borehole_file_may_mix_rows_and_have_gaps_and_units(tmp_path):
    lines = "x (ft),depth (ft),velocity,interface", "10,5,1000,", "10,6,-999.25,", "20,9,,1"
    (path := tmp_path / "holes.csv").write_text("\n".join(lines))
    found = jt.read_boreholes(path, "m")
    np.testing.assert_allclose([found.depth, found.velocity], [[1.524, 2.7432], [304.8, np.nan]])
    path.write_text("x,depth,velocity\n10,1,500\n10,-2,600\n")
    with pytest.raises(jt.InputError, match=r"line 3: depth is '-2'.*positive down"):
        jt.read_boreholes(path)


@pytest.mark.parametrize("ratio", [1.0, 1.12, 0.9])
def test_times_that_vary_with_angle_are_told_from_level_beds(ratio):
    z = np.arange(1.0, 40, 2)
    picks = jt.Picks([(0, a) for a in z for _ in z], [(20, b) for _ in z for b in z])
    along = picks.sources[:, 1] + np.linspace(0, 1, 50)[:, None] * np.diff(
        [picks.sources[:, 1], picks.receivers[:, 1]], axis=0
    )
    slowness = np.mean(1 / (2000 + 15 * along + 100 * np.sin(along / 3)), axis=0)
    time = slowness * np.hypot(20, ratio * (along[-1] - along[0]))
    noise = np.random.default_rng(0).normal(0, 5e-5, len(time))
    found = apparent_anisotropy(picks.changed(time=time + noise))
    assert found is None if ratio == 1 else found == pytest.approx(ratio, abs=0.025)
