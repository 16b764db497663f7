"""`gauss_newton` on users' functions, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import pytest

import jaxtomo as jt

RANDOM = np.random.default_rng(0)
X = np.linspace(0, 100, 40)
G, MEAN = RANDOM.normal(size=(60, 40)), RANDOM.normal(size=40)
DATA = G @ np.sin(X / 9) + RANDOM.normal(0, 0.1, 60)
COVARIANCE = 4 * np.exp(-3 * np.abs(X - X[:, None]) / 30)
NOISE = 0.01 * 0.7 ** np.abs(np.arange(60) - np.arange(60)[:, None])
WHITEN, ROUGH = np.linalg.inv(np.linalg.cholesky(NOISE)), 3 * np.diff(np.eye(40), axis=0)


def close(found, expected, share=1e-6):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize(
    ("covariance", "error"),
    [
        (COVARIANCE, WHITEN),
        (lx.MatrixLinearOperator(jnp.asarray(COVARIANCE)), lambda r: WHITEN @ r),
        (jt.Covariance(X, 2, 30), lx.MatrixLinearOperator(jnp.asarray(WHITEN))),
    ],
)
def test_a_linear_problem_and_its_derivative_by_the_data_have_their_closed_forms(covariance, error):
    def fit(data):
        return jt.gauss_newton(
            lambda m: G @ m, data, MEAN, error, covariance, penalty=lambda m: ROUGH @ m
        )

    precision, pull = np.linalg.inv(COVARIANCE), G.T @ np.linalg.inv(NOISE)
    inverse = np.linalg.inv(pull @ G + precision + ROUGH.T @ ROUGH)
    found, value = fit(DATA), inverse @ (pull @ DATA + precision @ MEAN)
    assert found.converged and found.stop == jt.Stop.CONVERGED
    close(found.value, value)
    close(found.predicted, G @ value)
    squares = np.sum((WHITEN @ (DATA - G @ value)) ** 2) + np.sum((ROUGH @ value) ** 2)
    close(found.cost, (squares + (value - MEAN) @ precision @ (value - MEAN)) / 2)
    for differentiate in jax.jacfwd, jax.jacrev:
        close(differentiate(lambda data: fit(data).value)(DATA), inverse @ pull)


def decay(given):
    """A robust, nonlinear fit in which every part depends on something `given`."""
    t, data = np.linspace(0, 3, 30), np.exp(-np.linspace(0, 3, 30)) + DATA[:30] / 50
    found = jt.gauss_newton(
        lambda m: {"y": m["size"] * jnp.exp(-m["rate"] * t ** given[0])},
        {"y": data * given[1]},
        {"size": given[2], "rate": 2},
        error=0.05 * given[3],
        covariance={"size": 0.01 * given[4], "rate": 1},
        loss=lambda r: jnp.log1p(r**2 / (4 * given[5])) + given[5],
        penalty=lambda m: given[6] * m["rate"],
        iterations=200,
    )
    return jnp.r_[found.value["size"], found.value["rate"], found.cost, found.predicted["y"][7]]


def test_derivatives_by_every_argument_and_by_what_the_functions_close_over():
    at, steps = np.full(7, 1.1), 1e-3 * np.eye(7)
    ends = jax.jit(jax.vmap(decay))(at + np.r_[steps, -steps])
    for row, wanted in zip(jax.jacrev(decay)(at), (ends[:7] - ends[7:]).T / 2e-3, strict=True):
        close(row, wanted, 1e-3)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(decay), at)


def test_a_function_without_second_derivatives_gets_the_gauss_newton_hessian():
    from jaxtomo.runtime.autodiff.first import first_order

    def fit(data):
        predict = lambda m: first_order(lambda m: (G @ m, lambda v: G @ v), m)  # noqa: E731
        return jt.gauss_newton(predict, data, MEAN).value

    close(jax.jacrev(fit)(DATA), np.linalg.solve(G.T @ G + np.eye(40), G.T))


def test_the_result_says_why_the_search_stopped():
    def fit(data, iterations, wrong=0.0):
        def predict(m):
            return G @ (m - 2 * wrong * (m - jax.lax.stop_gradient(m)))

        return jt.gauss_newton(predict, data, MEAN, 0.1, iterations=iterations)

    data = np.array([DATA, DATA, DATA, np.nan * DATA])
    found = jax.vmap(fit)(data, np.array([50, 1, 50, 50]), np.array([0, 0, 1.0, 0]))
    assert found.stop.tolist() == list(jt.Stop) and found.converged.tolist() == [1, 0, 0, 0]
    assert np.isnan(found.cost[3])


def test_data_that_are_not_finite_are_left_out():
    known = np.arange(60) % 7 > 0
    found = jt.gauss_newton(lambda m: G @ m, np.where(known, DATA, np.nan), MEAN).value
    rows = G[known]
    close(found, np.linalg.solve(rows.T @ rows + np.eye(40), DATA[known] @ rows + MEAN))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": -1}, "`error` must be positive"),
        ({"error": np.ones(3)}, "`error` must be one number"),
        ({"covariance": np.eye(3)}, "`covariance` must be one number"),
        ({"covariance": lx.MatrixLinearOperator(jnp.eye(3))}, "acts on 3 values"),
        ({"observed": DATA[1:]}, r"gives \(60,\), for data of \(59,\)"),
    ],
)
def test_arguments_that_do_not_agree_are_refused(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.gauss_newton(**{"predict": lambda m: G @ m, "observed": DATA, "mean": MEAN} | options)


def test_a_large_covariance_is_close_to_its_matrix():
    points, vector = RANDOM.uniform(0, [100, 30], (1500, 2)), np.ones(1500)
    scaled = points / [40, 15]
    exact = 9 * np.exp(-3 * np.linalg.norm(scaled - scaled[:, None], axis=2)) @ vector
    close(jt.Covariance(points, 3, (40, 15)).mv(vector), exact, 0.02)
