"""The pure inversion and its log posterior, on a linear problem whose answer is known."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest

import jaxtomo as jt
from tests.appraisal import linear


@pytest.fixture(scope="module", params=["exponential", "tikhonov", "penalty"])
def solved(request):
    return linear.solved(request.param)


def exact(solved, start=linear.START.host_parameters, weight=1.0):
    result, matrix = solved
    rows = matrix / (linear.NOISE * linear.ERROR)
    residual = (result.picks.time - matrix @ start[linear.FREE]) / (linear.NOISE * linear.ERROR)
    normal = rows.T @ rows + weight * linear.precision(result)
    step = np.linalg.solve(normal, residual @ rows)
    return start[linear.FREE] + step, normal


def distance(parameters, answer):
    """In posterior standard deviations, over all parameters together."""
    error = np.asarray(parameters)[linear.FREE] - answer[0]
    return np.sqrt(error @ answer[1] @ error)


def test_batches_of_starts_and_weights(solved):
    inversion, start = solved[0].inversion, linear.START.host_parameters
    starts, weights = np.stack([start, start + 30 * linear.FREE * (start > 9)]), np.array([1, 20.0])
    fits = jax.vmap(lambda start, weight: inversion(start=start, weight=weight))(starts, weights)
    for parameters, *arguments in zip(fits.parameters, starts, weights, strict=True):
        assert distance(parameters, exact(solved, *arguments)) < 0.5
    assert distance(fits.parameters[1], exact(solved)) > 2
    residual = (solved[0].picks.time - fits.predicted[0]) / linear.ERROR
    assert fits.chi2[0] == pytest.approx(np.mean(residual**2))


def test_converged_inversions_give_the_finite_difference_of_their_derivative():
    inversion = linear.solved()[0].inversion

    def fit(weight):
        return inversion(weight=weight, iterations=40, converged=True).parameters[linear.FREE]

    slope = jax.jvp(fit, (1.0,), (1.0,))[1]
    np.testing.assert_allclose((fit(1.01) - fit(0.99)) / 0.02, slope, atol=0.01 * abs(slope).max())


def test_lbfgs_finds_the_driver_s_minimum(solved):
    posterior = jt.LogPosterior(solved[0].inversion)
    point, losses = posterior.minimise(optax.lbfgs(), 400)
    assert distance(posterior.model(point).parameters, exact(solved)) < 0.05
    assert posterior(point) == pytest.approx(-losses[-1])


def test_adam_lowers_the_loss():
    _, losses = jt.LogPosterior(linear.solved()[0].inversion).minimise(optax.adam(0.02), 300)
    assert losses[-1] < 0.3 * losses[0]


def test_arguments_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"`observed` must have shape \(130,\)"):
        linear.solved()[0].inversion(np.ones(3))


def test_derivatives_through_an_inversion_are_those_of_the_exact_minimum(solved):
    (result, matrix), start, free = solved, linear.START.host_parameters, linear.FREE
    rng = np.random.default_rng(0)
    times, moved = 1e-3 * rng.normal(size=len(matrix)), free * rng.normal(size=len(start))

    def fit(observed, start, weight):
        return result.inversion(observed, start=start, weight=weight).parameters[free]

    arguments = result.picks.time, start, 2.0
    found, slope = jax.linearize(fit, *arguments)
    normal, precision = exact(solved, weight=2.0)[1], linear.precision(result)
    for change, pull in (
        ((times, 0 * moved, 0.0), times @ matrix / (linear.NOISE * linear.ERROR) ** 2),
        ((0 * times, moved, 0.0), 2 * precision @ moved[free]),
        ((0 * times, 0 * moved, 1.0), -precision @ (found - start[free])),
    ):
        expected = np.linalg.solve(normal, pull)
        np.testing.assert_allclose(slope(*change), expected, atol=1e-4 * np.abs(expected).max())
    gradient = jax.grad(lambda observed: fit(observed, start, 2.0)[7])(result.picks.time)
    np.testing.assert_allclose(gradient @ times, slope(times, 0 * moved, 0.0)[7], 1e-3)


def test_derivatives_that_are_not_defined_are_refused():
    inversion = linear.solved()[0].inversion
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(lambda weight: inversion(weight=weight).roughness)(1.0)
    with pytest.raises(NotImplementedError, match="its own arrays"):
        jax.grad(lambda mean: replace(inversion, mean=mean)().chi2)(inversion.mean)


def test_jit_takes_an_inversion_a_posterior_and_its_loss():
    inversion = linear.solved()[0].inversion
    assert jax.jit(inversion)(inversion.observed).chi2 == pytest.approx(inversion().chi2)
    posterior = jt.LogPosterior(inversion)
    point = posterior.start + 0.1
    assert jax.jit(posterior.loss)(point) == pytest.approx(-posterior(point))
    assert jax.jit(posterior)(point) == pytest.approx(posterior(point))


def test_a_fit_says_whether_it_converged():
    result = linear.solved()[0]
    fits = jax.vmap(lambda count: result.inversion(iterations=count))(np.array([0, 1, 30]))
    assert fits.converged.tolist() == [False, False, True] and result.converged


def test_other_errors_weigh_the_picks_as_a_weight_does_the_prior():
    inversion = linear.solved()[0].inversion
    doubtful = inversion(error=3 * linear.ERROR, iterations=40, converged=True)
    smoother = inversion(weight=9, iterations=40, converged=True)
    np.testing.assert_allclose(doubtful.parameters, smoother.parameters, rtol=1e-4)
    np.testing.assert_allclose(9 * doubtful.chi2, smoother.chi2, rtol=1e-3)


@pytest.mark.parametrize("name", ["weight", "error"])
def test_a_negative_factor_is_refused_and_spoils_only_its_own_member_of_a_batch(name):
    inversion = linear.solved()[0].inversion
    with pytest.raises(jt.InputError, match=f"`{name}` must be"):
        inversion(**{name: -1.0})
    fits = jax.vmap(lambda value: inversion(**{name: value}))(np.array([1.0, -1]))
    assert np.isnan(fits.chi2).tolist() == [False, True] and not fits.converged[1]
    assert np.isfinite(fits.parameters[0]).all() and np.isnan(fits.parameters[1]).any()


def test_a_member_with_no_picks_has_no_chi2():
    inversion = linear.solved()[0].inversion
    fit = inversion(np.nan * inversion.observed)
    assert np.isnan(fit.chi2) and not fit.converged
