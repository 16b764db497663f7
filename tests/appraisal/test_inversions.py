"""The appraisals that invert again."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo import appraisal
from jaxtomo.layered.method import LayeredMethod
from jaxtomo.methods import sample_grid
from jaxtomo.protocol.method import Method
from tests.appraisal import linear
from tests.appraisal.linear import ERROR, FREE, MESH, NODES, NOISE, START, closed_form

KINDS = ["exponential", "penalty"]


def relative(result, change):
    """Return the relative change of the gridded velocity, to first order in a nodal `change`."""
    parameters = result.model.host_parameters
    parameters[4 : 4 + NODES] += 1e-6 * change[:NODES]
    models = result.model.with_parameters(parameters), result.model
    after, before = (sample_grid(model)["velocity"].data for model in models)
    return 1e6 * (after / before - 1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_l_curve_is_that_of_the_closed_form(solved, kind):
    result, matrix = solved(kind)
    curve = appraisal.l_curve(result, [1, 100, 10])
    assert curve.weight.tolist() == [100, 10, 1]
    a, precision = matrix / (NOISE * ERROR), linear.precision(result)
    data = (result.picks.time - matrix @ START.host_parameters[FREE]) / (NOISE * ERROR)
    for weight, chi2, roughness in zip(curve.weight, curve.chi2, curve.roughness, strict=True):
        offset = np.linalg.solve(a.T @ a + weight * precision, data @ a)
        assert chi2 == pytest.approx(NOISE**2 * np.mean((data - a @ offset) ** 2), rel=0.02)
        assert roughness == pytest.approx(offset @ precision @ offset / linear.WEIGHT, rel=0.1)


def test_the_corner_is_where_the_curve_bends():
    weight = np.logspace(3, -3, 7)
    assert appraisal.LCurve(weight, 1 + weight / 10, 1 + 10 / weight, ()).corner == 10
    assert np.isnan(appraisal.LCurve(weight[:2], weight[:2], weight[:2], ()).corner)


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_spread_is_a_column_of_the_resolution_matrix(solved, kind):
    result, matrix = solved(kind)
    node = 2 * 15 + 7
    spread = appraisal.point_spread(result, MESH.nodes[node])
    spike = relative(result, np.eye(NODES)[node])
    exact = relative(result, closed_form(result, matrix)[1][:, node]) / spike.max()
    np.testing.assert_allclose(spread.given, spike / spike.max(), atol=1e-5)
    np.testing.assert_allclose(spread.found, exact, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_checkers_come_back_as_the_resolution_matrix_filters_them(solved, kind):
    result, _ = solved(kind)
    wide, narrow = (
        appraisal.checkerboard(result, size, noise=False) for size in ((33, 18), (9, 4.5))
    )
    assert np.nanmax(wide.given) == pytest.approx(0.1, abs=0.01)
    assert wide.correlation > 0.95 and narrow.correlation < wide.correlation - 0.15
    assert np.abs(wide.found[-1]).max() < 0.6 * np.abs(wide.given[-1]).max()  # no data down there
    assert appraisal.checkerboard(result, (33, 18)).correlation < wide.correlation


def test_checkers_are_fitted_by_parameters_that_are_not_point_values(solved, monkeypatch):
    result, _ = solved("exponential")
    at_nodes = appraisal.checkerboard(result, (33, 18), noise=False)
    monkeypatch.setattr(LayeredMethod, "velocity_nodes", staticmethod(Method.velocity_nodes))
    fitted = appraisal.checkerboard(result, (33, 18), noise=False)
    assert np.std(fitted.given - at_nodes.given) < 0.15 * np.std(at_nodes.given)
    assert fitted.correlation > 0.95


def test_default_checkers_are_no_narrower_than_the_model_can_hold(solved, monkeypatch):
    result, _ = solved("exponential")
    narrow = appraisal.checkerboard(result).size

    def cubics(model, pattern):
        x, shares = MESH.nodes[:15, 0], pattern(MESH.nodes).reshape(8, 15)
        fitted = [np.polynomial.Polynomial.fit(x, row, 3)(x) for row in shares]
        return np.r_[[0] * 4, np.ravel(fitted), [0] * 6] * model.host_parameters

    monkeypatch.setattr(LayeredMethod, "velocity_nodes", staticmethod(Method.velocity_nodes))
    monkeypatch.setattr(LayeredMethod, "velocity_change", staticmethod(cubics))
    assert narrow[0] < 26 and appraisal.checkerboard(result).size == (50, narrow[1])


def test_an_ensemble_samples_the_posterior(solved):
    result, matrix = solved("exponential")
    found = appraisal.ensemble(result, 40)
    spread = np.std([model.host_parameters[FREE] for model in found.models], axis=0, ddof=1)
    assert found.kept.all()
    assert np.mean(spread / np.sqrt(np.diag(closed_form(result, matrix)[0]))) == pytest.approx(
        1, 0.06
    )
    assert found.velocity_std[-1, 0] == pytest.approx(spread[NODES - 15])
    assert found.on_grid["interface_depth_std"].data[0, -1] == pytest.approx(spread[-1])


def test_an_ensemble_under_a_penalty_starts_from_other_models(solved):
    found = appraisal.ensemble(solved("penalty")[0], 3)
    assert np.all(found.chi2 < 1.5 * NOISE**2) and 5 < np.median(found.velocity_std) < 60


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: appraisal.l_curve(result, [1, 0]), "positive"),
        (lambda result: appraisal.ensemble(result, 1), "at least 2"),
        (lambda result: appraisal.checkerboard(result, (1, 2, 3)), "needs 2 numbers.*X,Z"),
        (lambda result: appraisal.checkerboard(result, (1, 0)), "positive"),
        (lambda result: appraisal.checkerboard(result, amplitude=10), "share"),
        (lambda result: appraisal.point_spread(result, (50, -5)), "outside the model"),
        (lambda result: appraisal.point_spread(result, (0, 0.5)), "fixed"),
    ],
)
def test_bad_arguments_are_refused(solved, call, message):
    with pytest.raises(jt.InputError, match=message):
        call(solved("exponential")[0])
