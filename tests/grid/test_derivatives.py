import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.grid import Grid, GridModel, fresnel_frechet
from jaxtomo.grid.forward.times import automatic


@pytest.fixture(scope="module")
def matrix(model, picks):
    return np.asarray(jt.frechet(model, picks).as_matrix())


def smooth_change(model):
    x, y, z = model.grid.nodes
    wave = np.sin(x / 25) * np.cos(y / 30)
    return np.r_[(20 * wave * np.cos(z / 20)).ravel(), wave[0].ravel()]


def test_derivatives_agree_with_automatic_differentiation(model, picks, matrix):
    directions = np.random.default_rng(0).normal(size=(2, matrix.shape[1]))
    directions[0, model.velocity.size :] = directions[1, : model.velocity.size] = 0
    for found, wanted in zip(
        directions @ matrix.T, automatic(model, picks, directions), strict=True
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-10 * np.abs(wanted).max())


def test_derivatives_agree_with_tracing_again(model, picks, matrix):
    change = 0.2 * smooth_change(model)
    later, earlier = (
        jt.traveltimes(model.with_parameters(model.parameters + way), picks)
        for way in (change, -change)
    )
    wanted = np.asarray(later - earlier) / 2
    assert np.linalg.norm(matrix @ change - wanted) < 3e-3 * np.linalg.norm(wanted)


@pytest.mark.parametrize("frequency", [None, 80])
def test_the_adjoint_and_the_scaling_of_velocity(model, picks, frequency):
    operator = fresnel_frechet(model, picks, frequency) if frequency else jt.frechet(model, picks)
    random, rows = np.random.default_rng(1), operator.operator
    data, change = random.normal(size=rows.shape[0]), random.normal(size=rows.shape[1])
    data[len(picks) :] = 0
    forward = data[: len(picks)] @ np.asarray(operator.mv(change))
    np.testing.assert_allclose(
        change @ np.asarray(operator.T.mv(data[: len(picks)])), forward, 1e-11
    )
    kernels = jax.jit(lambda G, d, m: (d @ G.mv(m), G.rmv(d) @ m))(rows, data, change)
    np.testing.assert_allclose(kernels, forward, rtol=1e-11)
    faster = model.host_parameters * (np.arange(len(change)) < model.velocity.size)
    np.testing.assert_allclose(operator.mv(faster), -jt.traveltimes(model, picks), rtol=1e-3)


def test_a_fresnel_volume_has_the_width_of_the_closed_form(grid, picks):
    uniform, row = GridModel(grid, 1000, 25.0), picks.distance[:120].argmax()
    a, b = picks.sources[row], picks.receivers[row]
    side = np.array([(a - b)[1], (b - a)[0], 0]) / np.linalg.norm((a - b)[:2])
    off = ((np.stack(grid.nodes, axis=-1) - a) @ side).ravel()
    variances = []
    for operator in (jt.frechet(uniform, picks), fresnel_frechet(uniform, picks, 80)):
        weights = np.asarray(operator.T.mv(np.eye(len(picks))[row]))[: off.size]
        variances.append(weights @ off**2 / weights.sum())
    # r² is λ L / 6 in the mean along the ray, and the tapered disc has a variance of r² / 6.
    assert variances[1] - variances[0] == pytest.approx(12.5 * picks.distance[row] / 36, rel=0.1)


def test_grad_and_jvp_use_the_operator(model, picks, matrix):
    def times(parameters):
        return jt.traveltimes(model.with_parameters(parameters), picks)

    change = smooth_change(model)
    np.testing.assert_allclose(jax.jvp(times, (model.parameters,), (change,))[1], matrix @ change)
    by_model = jax.grad(lambda model: jt.traveltimes(model, picks).sum())(model)
    np.testing.assert_allclose(by_model.parameters, matrix.sum(axis=0), atol=1e-15)


def test_a_gradient_exports_for_accelerators():
    model, picks = (
        GridModel(Grid([0, 1], None, [0, 1]), 1.0, 0.5),
        jt.Picks([0, 0], [1, 0], phase="1.2"),
    )
    gradient = jax.jit(jax.grad(lambda m: jt.traveltimes(model.with_parameters(m), picks).sum()))
    with jt.for_accelerators():
        text = jax.export.export(gradient, platforms=("cuda", "tpu"))(
            model.parameters
        ).mlir_module()
    assert "stablehlo.while" in text
    assert "inlineable" not in text


def test_a_section_in_float32_under_jit_vmap_and_jacfwd_by_position():
    """In v = 1 + z / 2, with the receiver as the variable, and no NaN on the way."""

    def exact(end):
        return 2 * jnp.arccosh(1 + ((end[0] - 0.2) ** 2 + end[1] ** 2) / (8 + 4 * end[1]))

    with jax.enable_x64(False), jax.debug_nans(True):
        grid = Grid(np.linspace(0, 4, 9), None, np.linspace(0, 2, 41))
        model, picks = GridModel(grid, lambda x, y, z: 1 + z / 2), jt.Picks([0.2, 0], [3, 0])

        def time(end):
            return (jt.traveltimes(model, picks, receivers=end)[0],) * 2

        ends = np.array([[3, 0.1], [1, 1.5], [3.9, 0.7]], np.float32)
        slopes, times = jax.jit(jax.vmap(jax.jacfwd(time, has_aux=True)))(ends)
        wanted = jax.jit(jax.vmap(jax.value_and_grad(exact)))(ends)
    assert times.dtype == np.float32
    np.testing.assert_allclose(times, wanted[0], rtol=3e-4)
    np.testing.assert_allclose(slopes, wanted[1], atol=5e-3)
