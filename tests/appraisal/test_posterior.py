from dataclasses import replace

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo import appraisal
from jaxtomo.appraisal import low_rank, penalised
from jaxtomo.appraisal.covariance import Covariance
from jaxtomo.inverse.priors.field import Field
from jaxtomo.inverse.priors.prior import build_prior
from jaxtomo.layered.method import LayeredMethod
from jaxtomo.methods import sample_grid
from jaxtomo.protocol.method import Method
from tests.appraisal import linear
from tests.appraisal.linear import FREE, NODES, closed_form


@pytest.mark.parametrize("kind", ["exponential", "penalty"])
def test_deviation_and_resolution_are_those_of_the_closed_form(solved, kind):
    result, matrix = solved(kind)
    covariance, resolution = closed_form(result, matrix)
    found = appraisal.posterior(result)
    assert found.note == "" and not found.deviation[~FREE].any()
    np.testing.assert_allclose(found.deviation[FREE] ** 2, np.diag(covariance), 1e-6)
    np.testing.assert_allclose(found.resolution[FREE], np.diag(resolution), atol=1e-6)


def test_a_prior_that_the_picks_chose_is_widened_but_not_its_resolution(solved):
    result, matrix = solved("exponential")
    chosen = replace(result, settings=replace(result.settings, stages=(jt.Stage(),)))
    normal = matrix.T @ matrix / (linear.NOISE * linear.ERROR) ** 2
    covariance = np.linalg.inv(normal + linear.precision(result) / 1.35**2)
    found = appraisal.posterior(chosen)
    np.testing.assert_allclose(found.deviation[FREE] ** 2, np.diag(covariance), 1e-6)
    np.testing.assert_allclose(found.resolution, appraisal.posterior(result).resolution)


def test_lanczos_converges_from_above(solved, monkeypatch):
    result, matrix = solved("exponential")
    exact = np.sqrt(np.diag(closed_form(result, matrix)[0]))
    few = appraisal.posterior(result, effort=32)
    assert "upper bound" in few.note and "upper bound" in few.on_grid["velocity_std"].text
    assert (
        np.all(few.deviation[FREE] > exact * (1 - 1e-9)) and max(few.deviation[FREE] / exact) > 1.05
    )
    monkeypatch.setattr(low_rank, "SAMPLE", 0)
    enough = appraisal.posterior(result)
    assert enough.note == ""
    np.testing.assert_allclose(enough.deviation[FREE], exact, 2e-3)


def test_tikhonov_smoothing_has_its_own_covariance(solved):
    result, matrix = solved("tikhonov")
    covariance, resolution = closed_form(result, matrix)
    found = appraisal.posterior(result)
    assert "512 samples" in found.note
    np.testing.assert_allclose(found.deviation[FREE], np.sqrt(np.diag(covariance)), 0.12)
    np.testing.assert_allclose(found.resolution[FREE], np.diag(resolution), atol=1e-6)


def test_a_large_penalty_is_sampled(solved, monkeypatch):
    monkeypatch.setattr(penalised, "DENSE", 0)
    result, matrix = solved("penalty")
    covariance, resolution = closed_form(result, matrix)
    found = appraisal.posterior(result, effort=200)
    assert found.note == "estimated from 200 samples"
    ratio = found.deviation[FREE] / np.sqrt(np.diag(covariance))
    assert abs(ratio.mean() - 1) < 0.03 and np.abs(ratio - 1).max() < 0.2
    assert np.std(found.resolution[FREE] - np.diag(resolution)) < 0.06
    assert found.resolution.sum() == pytest.approx(np.trace(resolution), rel=0.05)


@pytest.mark.parametrize("kind", ["exponential", "penalty"])
def test_samples_have_the_posterior_covariance(solved, kind):
    result, matrix = solved(kind)
    models = appraisal.posterior(result).samples(64)
    offsets = np.array([m.host_parameters - result.model.host_parameters for m in models])
    white = np.linalg.solve(np.linalg.cholesky(closed_form(result, matrix)[0]), offsets[:, FREE].T)
    assert np.mean(white**2) == pytest.approx(1, abs=0.05) and not offsets[:, ~FREE].any()


def test_the_variance_of_a_gridded_field_is_exact():
    points = np.random.default_rng(0).uniform(0, 1, (1100, 2)) * [50, 10]
    field = Field("", np.arange(1100), points, 2.0, (150, 5), "gaussian", 1e-3)
    prior = Covariance(build_prior([field], 1101), 3.0)
    np.testing.assert_allclose(prior.diagonal()[:32], np.diag(prior(np.eye(32, 1101))), 1e-10)


def test_the_grid_agrees_whether_or_not_parameters_are_point_values(solved, monkeypatch):
    # The doubt that the linearised posterior misses is left out here.
    monkeypatch.setattr("jaxtomo.appraisal.sampled._UNSEEN", 0)
    monkeypatch.setattr("jaxtomo.appraisal.sampled._AVOIDED", 0)
    monkeypatch.setattr("jaxtomo.appraisal.uncertainty.interface_variance", lambda *_: 0)
    result, _ = solved("exponential")
    found, grid = appraisal.posterior(result), sample_grid(result.model)
    nodes = found.on_grid
    assert nodes["velocity_std"].data[-1, 0] == pytest.approx(found.deviation[4 + NODES - 15], 1e-3)
    assert nodes["interface_depth_std"].data[0, 0] == pytest.approx(found.deviation[-6], 1e-3)
    assert not nodes["velocity_std"].data[grid["z"].data < 2.9].any()

    monkeypatch.setattr(LayeredMethod, "velocity_nodes", staticmethod(Method.velocity_nodes))
    monkeypatch.setattr("jaxtomo.appraisal.uncertainty._GRID_WORK", 2**30)  # 256 samples
    sampled = appraisal.posterior(result).on_grid
    below = grid["z"].data > 3.1
    # Between nodes, errors partly cancel.
    ratio = sampled["velocity_std"].data[below] / nodes["velocity_std"].data[below]
    assert 0.7 < ratio.mean() < 1 and ratio.max() < 1.35
    assert np.nanmax(sampled["velocity_std"].data) < 100  # no jump at the interface


def test_an_outlier_that_the_robust_norm_ignores_adds_no_certainty():
    result, matrix = linear.solved(norm="robust", outliers=[7])
    size = result.residual / (linear.NOISE * linear.ERROR)
    weighted = matrix * np.minimum(1, 3 / np.abs(size))[:, None]
    exact = np.sqrt(np.diag(closed_form(result, weighted)[0]))
    assert size[7] > 20
    np.testing.assert_allclose(appraisal.posterior(result).deviation[FREE], exact, 1e-6)


def test_what_cannot_be_appraised_is_refused(solved):
    result, _ = solved("exponential")
    with pytest.raises(jt.InputError, match="no `inversion`"):
        appraisal.posterior(replace(result, inversion=None))
    with pytest.raises(jt.InputError, match="positive"):
        appraisal.posterior(result, effort=0)


def test_a_field_with_a_basis_adds_its_covariance():
    rng = np.random.default_rng(0)
    index, basis, knots = np.arange(20), rng.normal(size=(20, 3)), np.c_[[0.0, 1, 3]]
    own = Field("own", index, np.zeros((20, 0)), 0.5)
    trend = Field("trend", index, knots, 2.0, (6.0,), basis=basis)
    expected = 0.25 * np.eye(20) + 4 * basis @ np.exp(-np.abs(knots - knots.T) / 2) @ basis.T
    prior = Covariance(build_prior([own, trend], 21), 1.0)
    np.testing.assert_allclose(prior(np.eye(20, 21))[:, :20], expected, atol=1e-10)
    np.testing.assert_allclose(prior.diagonal()[:20], np.diag(expected))
    np.testing.assert_allclose(prior.draw(2048, rng)[:, :20].var(axis=0), np.diag(expected), 0.15)
