"""Second derivatives of the layered times, against closed forms and differences of the gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt

X = np.linspace(0, 100, 11)
MESH = jt.Mesh.lattice(np.linspace(0, 100, 15), np.linspace(0, 40, 9))
MODEL = jt.LayeredModel(
    [
        jt.Layer(MESH, lambda x, z: (600 + 25 * z) * (1 + 0.05 * np.sin(x / 13))),
        jt.Layer(MESH, lambda x, z: (2000 + 10 * z) * (1 + 0.05 * np.cos(x / 17))),
    ],
    [jt.Interface(X, depth) for depth in (0, 11.3 + 1.5 * np.sin(X / 14), 40)],
)
VALUES = MODEL.host_parameters
PHASES = ("first", "1.2", "1.3")
"""Between them, these are rays and bent paths, with and without contact."""
PICKS = jt.Picks(
    (3.3, 1.1),
    [(x, 0.4) for _ in PHASES for x in np.linspace(14, 96, 9)],
    phase=np.repeat(PHASES, 9),
)
RANDOM = np.random.default_rng(0)
DIRECTION, OTHER = 0.01 * VALUES * RANDOM.standard_normal((2, len(VALUES)))
WEIGHTS = RANDOM.uniform(0.5, 1.5, len(PICKS))


def times(values, **ends):
    found = jt.traveltimes(MODEL.with_parameters(values), PICKS, **ends)
    return jnp.where(jnp.isinf(found), 0, found)


def differences(function, at, direction, step=1e-3):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


def assert_close(found, expected, share=0.01):
    assert np.linalg.norm(expected) > 0
    assert np.linalg.norm(found - expected) < share * np.linalg.norm(expected)


@pytest.mark.parametrize("phase", PHASES)
def test_a_hessian_vector_product_of_a_misfit_in_both_modes(phase):
    weights = WEIGHTS * (PICKS.phase == phase)
    gradient = jax.grad(lambda values: weights @ (times(values) - 0.05) ** 2)
    forward = jax.jvp(gradient, (VALUES,), (DIRECTION,))[1]
    assert_close(VALUES * forward, VALUES * differences(gradient, VALUES, DIRECTION))
    assert_close(jax.grad(lambda values: gradient(values) @ DIRECTION)(VALUES), forward, 1e-4)


def test_the_operator_is_differentiated_in_both_modes():
    def matrix(values):
        return jt.frechet(MODEL.with_parameters(values), PICKS).as_matrix() * VALUES

    def product(values):
        return jt.frechet(MODEL.with_parameters(values), PICKS).mv(OTHER)

    expected = differences(matrix, VALUES, DIRECTION)
    change = jax.jvp(matrix, (VALUES,), (DIRECTION,))[1]
    for row, wanted in zip(change, expected, strict=True):
        assert np.linalg.norm(row - wanted) <= 0.03 * np.linalg.norm(wanted)
    assert_close(jax.jvp(product, (VALUES,), (DIRECTION,))[1], change @ (OTHER / VALUES), 1e-3)
    slope = jax.grad(lambda values: jnp.sum(matrix(values) ** 2) / 2)(VALUES)
    assert_close(slope @ DIRECTION, np.sum(matrix(VALUES) * change), 1e-3)


@pytest.mark.parametrize("end", ["sources", "receivers"])
def test_by_the_positions_and_the_model_together(end):
    points = getattr(PICKS, end)
    move = RANDOM.standard_normal(points.shape)

    def slopes(points):
        total = jax.grad(lambda values, at: WEIGHTS @ times(values, **{end: at}), (0, 1))
        return total(VALUES, points)

    def row(points):
        return jt.frechet(MODEL, PICKS, **{end: points}).T.mv(WEIGHTS)

    by_model, by_position = jax.jvp(slopes, (points,), (move,))[1]
    assert_close(by_position, differences(lambda at: slopes(at)[1], points, move))
    assert_close(VALUES * by_model, VALUES * differences(row, points, move))
    backward = jax.grad(lambda at: row(at) @ DIRECTION)(points)
    assert_close(np.sum(backward * move), by_model @ DIRECTION)


def test_a_jitted_hessian_equals_the_closed_forms_of_a_reflection_and_a_head_wave():
    picks = jt.Picks((5, 0), [(35, 0), (85, 0)], phase=["1.2", "1.3"])

    def traced(values):
        depth, *velocities = values
        return jt.traveltimes(jt.layer_cake((0, 100), [depth, 40], velocities), picks)

    def exact(values):
        depth, upper, lower = values
        head = 80 / lower + 2 * depth * jnp.sqrt(upper**-2 - lower**-2)
        return jnp.array([jnp.hypot(30, 2 * depth) / upper, head])

    values = np.array([9.0, 800, 2400])
    found, expected = (
        jax.jit(jax.hessian(one))(values) * np.outer(values, values) for one in (traced, exact)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
