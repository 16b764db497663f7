"""The driver, on a linear problem whose answer is known."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.spatial.distance import cdist

import jaxtomo as jt
from jaxtomo.inverse.gauss_newton import (
    Objective,
    Search,
    minimise,
    propose_step,
    solve_step,
    start_iterate,
)
from jaxtomo.inverse.priors.field import Field, correlation, decay
from jaxtomo.inverse.priors.likelihood import Choice, choose_fields
from jaxtomo.inverse.priors.penalty import Penalty
from jaxtomo.inverse.priors.prior import build_prior
from jaxtomo.inverse.priors.root import prior_root
from jaxtomo.inverse.problem import Problem, Unknowns
from tests.appraisal.linear import Linear

SHAPES = ["exponential", "gaussian", "spherical", "matern"]


def linear_problem(matrix, observed, error):
    count = matrix.shape[1]
    zeros, no_delays = np.zeros(count + 1), np.zeros((0, len(observed)), int)
    unknowns = Unknowns(zeros[1:], np.arange(count), np.r_[:count, -1], zeros, zeros, no_delays)
    return jax.device_put(Problem(Linear(matrix), unknowns, observed, error, error > 0))


def covariance(shape, points, deviation, ranges, nugget):
    """Eqs 14-18, written out."""
    d = cdist(points / ranges, points / ranges)
    value = {
        "gaussian": np.exp(-3 * d**2),
        "spherical": np.where(d < 1, 1 - 1.5 * d + 0.5 * d**3, 0),
        "exponential": np.exp(-3 * d),
        "matern": (1 + 4.75 * d) * np.exp(-4.75 * d),
    }[shape]
    return deviation**2 * (value + nugget * np.eye(len(d)))


def as_matrix(function, size):
    return np.asarray(jax.jit(jax.vmap(function))(np.eye(size)))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_step_solves_equation_24(shape):
    rng = np.random.default_rng(0)
    points, matrix = rng.uniform(0, 10, (120, 2)), rng.standard_normal((80, 120))
    observed, error = rng.standard_normal(80), rng.uniform(0.02, 0.1, 80)
    prior = build_prior([Field("", np.arange(120), points, 0.5, (6, 2), shape, 0.01)], 121)
    c = covariance(shape, points, 0.5, (6, 2), 0.01)
    dual = 0.1 * rng.standard_normal(120)
    mean, current = np.ones(120), 1 + c @ dual

    problem = linear_problem(matrix, observed, error)
    at = start_iterate(
        Objective(prior, 1.0, np.inf), np.r_[current, 0], np.r_[current, 0], np.float64(0)
    )
    at = at._replace(offset=np.r_[c @ dual, 0], dual=np.r_[dual, 0])
    step, _ = jax.jit(solve_step)(
        problem, Objective(prior, 1.0, np.inf), at, problem.linearise(at.unknowns), 1e-24
    )

    pulled = c @ matrix.T / error**2
    right_side = pulled @ (observed - matrix @ current) + mean - current
    exact = np.linalg.solve(pulled @ matrix + np.eye(120), right_side)
    np.testing.assert_allclose(step.step[:-1], exact, atol=1e-8 * np.abs(exact).max())
    np.testing.assert_allclose(c @ step.dual[:-1], step.step[:-1], atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_covariance_goes_through_a_grid(shape):
    rng = np.random.default_rng(1)
    points, vector = rng.uniform(0, 1, (3000, 2)) * [50, 10], rng.standard_normal(3000)
    prior = build_prior([Field("", np.arange(3000), points, 2.0, (15, 5), shape, 1e-3)], 3000)
    assert max(leaf.size for leaf in jax.tree.leaves(prior)) < 100_000
    exact = covariance(shape, points, 2.0, (15, 5), 1e-3) @ vector
    assert np.linalg.norm(prior.covariance(vector) - exact) < 0.03 * np.linalg.norm(exact)


def tikhonov_prior(mesh):
    count = len(mesh.nodes)
    field = Field(
        "", np.arange(count), mesh.nodes, 0.5, (3, 3), "tikhonov", 1e-3, (), mesh.triangles
    )
    return build_prior([field], count + 1)


def test_tikhonov_penalises_second_derivatives():
    mesh = jt.Mesh.equilateral((0, 12), (0, 12), 0.5)
    prior, (x, z) = tikhonov_prior(mesh), mesh.nodes.T
    weights = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.area / 3, 3))

    def curvature(values):
        vector = np.r_[values, 0]
        return vector @ prior.penalty(vector) * 8 * 0.5**2 - weights @ values**2

    assert curvature(2 + x - 3 * z) == pytest.approx(0, abs=1e-7)
    # ∫ (k² sin kx)² grows as k⁴.
    assert curvature(np.sin(np.pi / 2 * x)) / curvature(np.sin(np.pi / 4 * x)) == pytest.approx(
        16, rel=0.1
    )
    variance = np.diag(np.linalg.inv(as_matrix(prior.penalty, len(x) + 1)[:-1, :-1]))
    assert np.sqrt(variance[np.argmin(np.hypot(x - 6, z - 6))]) == pytest.approx(0.5, rel=0.25)


def test_the_step_under_tikhonov_smoothing():
    mesh, rng = jt.Mesh.equilateral((0, 6), (0, 4), 0.6), np.random.default_rng(2)
    prior, count = tikhonov_prior(mesh), len(mesh.nodes)
    matrix, observed = rng.standard_normal((30, count)), rng.standard_normal(30)
    problem = linear_problem(matrix, observed, np.ones(30))
    at = start_iterate(
        Objective(prior, 1.0, np.inf), np.zeros(count + 1), np.zeros(count + 1), np.float64(0)
    )
    step, _ = jax.jit(solve_step)(
        problem, Objective(prior, 1.0, np.inf), at, problem.linearise(at.unknowns), 1e-24
    )
    precision = as_matrix(prior.penalty, count + 1)[:-1, :-1]
    exact = np.linalg.solve(matrix.T @ matrix + precision, observed @ matrix)
    np.testing.assert_allclose(step.step[:-1], exact, atol=1e-8)


class Differences(Penalty):
    scale: jax.Array

    def rows(self, offset):
        return 3 * jnp.diff(offset[:-1])

    def effort(self):
        return 1e-13, 500


@pytest.mark.parametrize("damping", [0.0, 2.0])
def test_lsmr_solves_the_stacked_rows_of_a_penalty(damping):
    rng = np.random.default_rng(5)
    matrix, observed, current = rng.normal(size=(20, 30)), rng.normal(size=20), rng.normal(size=30)
    problem = linear_problem(matrix, observed, np.full(20, 0.5))
    objective = Objective(Differences(np.r_[np.full(30, 4.0), 0]), 1.0, np.inf, 1.5)
    at = start_iterate(objective, np.r_[current, 0], np.zeros(31), np.float64(damping))
    step, gain = jax.jit(solve_step)(problem, objective, at, problem.linearise(at.unknowns), 0)

    rough = 3 * np.diff(np.eye(30), axis=0)
    precision = 1.5 * rough.T @ rough
    normal = 4 * matrix.T @ matrix + (1 + damping) * precision + 1.5 * damping / 16 * np.eye(30)
    exact = np.linalg.solve(
        normal, 4 * (observed - matrix @ current) @ matrix - precision @ current
    )
    np.testing.assert_allclose(step.step[:-1], exact, atol=1e-8)

    def cost(m):
        return 2 * np.sum((observed - matrix @ m) ** 2) + m @ precision @ m / 2

    assert gain == pytest.approx(cost(current) - cost(current + exact))


@pytest.mark.parametrize("count", [60, 1100])
def test_the_root_times_its_transpose_is_the_covariance(count):
    rng = np.random.default_rng(6)
    field = Field("", np.arange(count), rng.uniform(0, 9, (count, 2)), 2.0, (5, 3), nugget=0.01)
    prior, vector = build_prior([field], count + 1), rng.normal(size=count + 1)
    root = prior_root(prior)
    (white,) = jax.linear_transpose(root, np.zeros(root.size))(vector)
    np.testing.assert_allclose(root(white), prior.covariance(vector), atol=1e-9)


class Capped(Linear):
    def admissible(self, state):
        return jnp.minimum(state, 0.3)


def test_the_prior_s_cost_is_that_of_the_point_after_it_is_made_valid():
    points = np.linspace(0, 10, 30)[:, None]
    problem = linear_problem(np.eye(30), np.sin(points[:, 0]), np.full(30, 0.1))
    problem = replace(problem, method=Capped(np.eye(30)))
    prior = build_prior([Field("", np.arange(30), points, 0.5, (4,), "matern")], 31)
    objective = Objective(prior, jnp.array(1.0), jnp.array(np.inf))
    at = start_iterate(objective, np.zeros(31), np.zeros(31), np.float64(0))
    trial = propose_step(problem, objective, at, problem.linearise(at.unknowns))[0]
    found = np.asarray(trial.unknowns[:30])
    assert 0.2 < found.max() <= 0.3
    exact = found @ np.linalg.solve(covariance("matern", points, 0.5, (4,), 0), found)
    assert float(trial.offset @ trial.dual) == pytest.approx(exact, rel=1e-6)


def test_the_robust_norm_ignores_a_blunder():
    observed = np.r_[np.random.default_rng(3).normal(5, 1, 40), 500]
    problem = linear_problem(np.ones((41, 1)), observed, np.ones(41))
    prior = build_prior([Field("", np.arange(1), np.zeros((1, 0)), 100.0)], 2)
    for threshold, expected in ((np.inf, observed.mean()), (3.0, observed[:-1].mean())):
        objective = Objective(prior, jnp.array(1.0), jnp.array(threshold))
        at = start_iterate(objective, np.zeros(2), np.zeros(2), np.float64(10))
        at = minimise(problem, objective, Search(at, problem.linearise(at.unknowns)), 8).at
        assert at.unknowns[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("count", "skipped"), [(10_000, 0), (10_001, 1)])
def test_many_picks_skip_the_second_idle_step_under_jit_too(count, skipped, monkeypatch):
    observed = np.random.default_rng(3).normal(5, 1, count)
    problem = linear_problem(np.ones((count, 1)), observed, np.ones(count))
    prior = build_prior([Field("", np.arange(1), np.zeros((1, 0)), 1.0)], 2)
    objective = Objective(prior, jnp.array(1.0), jnp.array(np.inf))
    at = start_iterate(objective, np.zeros(2), np.zeros(2), np.float64(3000))
    start = Search(at, problem.linearise(at.unknowns), *np.zeros(3, int))
    jitted = jax.jit(minimise)(problem, objective, start, 20)

    tries, passes, linearise = [], [], Problem.linearise
    monkeypatch.setattr(Problem, "linearise", lambda *a: passes.append(1) or linearise(*a))
    found = minimise(problem, objective, start, 20, tries.append)
    assert len(passes) == len(tries) - skipped == found.steps == jitted.steps
    np.testing.assert_allclose(jitted.at.unknowns, found.at.unknowns, rtol=1e-12)
    mean, deviation = observed.sum() / (count + 1), (count + 1) ** -0.5
    assert found.at.unknowns[0] == pytest.approx(mean, abs=0.2 * deviation)


@pytest.mark.parametrize("shape", SHAPES)
def test_decay_is_the_slope_of_the_correlation(shape):
    d = np.linspace(0.05, 1.5, 12)
    numeric = (correlation(shape, d - 1e-6) - correlation(shape, d + 1e-6)) / 2e-6 / d
    np.testing.assert_allclose(decay(shape, d, correlation(shape, d)), numeric, atol=1e-6)


def test_the_evidence_finds_the_prior_that_made_the_data():
    rng = np.random.default_rng(4)
    points = rng.uniform(0, 40, (700, 2))
    truth = np.linalg.cholesky(covariance("exponential", points, 3, (16, 4), 0)) @ rng.normal(
        size=700
    )
    data = np.tile(truth, 2)[:1000] + rng.normal(0, 0.5, 1000)
    sensitivity = csc_array(np.tile(np.eye(700), (2, 1))[:1000])
    guess = Choice([Field("", np.arange(700), points, 1.0, (8, 8), chosen=(True,) * 3)], 1.0)
    (field,), noise = choose_fields(guess, guess, sensitivity, data, least_noise=0.1)
    np.testing.assert_allclose([field.deviation, noise], [3, 0.5], rtol=0.15)
    np.testing.assert_allclose(field.ranges, [16, 4], rtol=0.35)
