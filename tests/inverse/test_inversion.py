"""The pure inversion and its log posterior, on a linear problem whose answer is known."""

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
