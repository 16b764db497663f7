"""Each transformation against each phase, with a check for NaN after every operation.

All phases are in one survey, so that each transformation is compiled once.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt

CASES = {
    "first": ((4, 0), (21, 0), "first"),
    "turning": ((4, 0), (19, 0), "3.1"),
    "reflected": ((4, 0), (7, 0), "2.2"),
    "head": ((4, 0), (17, 0), "2.3"),
    "floating": ((8, 0), (11, 0), "f1"),
    "converted": ((4, 0), (6, 0), "P1d S2d S2u P1u"),
    "multiple": ((4, 0), (6.5, 0), "P1d P1u P1d P1u"),
    "either": ((4, 0), (9, 0), "1.1|2.1"),
    "buried": ((6.1, 3.3), (9.2, 1.4), "first"),
    "zero offset": ((4, 0), (4, 0), "first"),
    "zero-offset reflection": ((4, 0), (4, 0), "2.2"),
    "source on a node": ((10, 3), (13, 0), "first"),
    "source on an edge": ((11, 3), (13, 0), "3.2"),
    "source on an interface": ((12, 1), (14.5, 0), "2.2"),
    "unreached": ((4, 0), (4.2, 0), "2.3"),
}
PICKS = jt.Picks(
    *(np.array([case[end] for case in CASES.values()]) for end in (0, 1)),
    phase=[case[2] for case in CASES.values()],
)
MESH = jt.Mesh.lattice(np.arange(0.0, 31, 2), np.arange(9.0))
X = np.arange(0.0, 31, 3)
MODEL = jt.LayeredModel(
    [
        jt.Layer(MESH, lambda x, z, top=top: top + 0.15 * z + 0.02 * np.sin(x / 3))
        for top in (1.5, 2.0, 4.2, 6.0)
    ],
    [jt.Interface(X, depth) for depth in (0, 1, 2 + 0.1 * np.sin(X / 4), 5, 8)],
    [jt.Interface([5, 10, 15], [3.9, 4.0, 4.2])],
)
VALUES = MODEL.host_parameters
DIRECTION = 0.01 * VALUES * np.random.default_rng(0).standard_normal(len(VALUES))
ENDS = PICKS.sources, PICKS.receivers
row_of = list(CASES).index


@pytest.fixture(autouse=True)
def no_nans():
    with jax.debug_nans():
        yield


def times(values, sources=None, receivers=None):
    model = MODEL.with_parameters(values)
    found = jt.traveltimes(model, PICKS, sources=sources, receivers=receivers)
    return jnp.where(jnp.isinf(found), -1, found)


@cache
def plain():
    return np.asarray(times(VALUES)), np.asarray(jt.frechet(MODEL, PICKS).as_matrix())


@cache
def transformed(name):
    """The times, and their change along `DIRECTION`."""
    if name == "jvp":
        return jax.jvp(times, (VALUES,), (DIRECTION,))
    if name in ("jacfwd", "jacrev"):
        matrix, found = getattr(jax, name)(lambda v: (times(v),) * 2, has_aux=True)(VALUES)
        return found, matrix @ DIRECTION
    if name == "grad":
        one = jax.value_and_grad(lambda values, weights: times(values) @ weights)
        pairs = [one(VALUES, weights) for weights in np.eye(len(PICKS))]
        return [value for value, _ in pairs], [slope @ DIRECTION for _, slope in pairs]
    if name == "vmap":
        batch = jax.vmap(lambda v: jax.jvp(times, (v,), (DIRECTION,)))(
            np.stack([1.1 * VALUES, VALUES])
        )
        return batch[0][1], batch[1][1]
    found, (matrix, _, _) = jitted()(VALUES, *ENDS)
    return found, matrix @ DIRECTION


@cache
def jitted():
    def both(*arguments):
        return jax.jacrev(lambda *a: (times(*a),) * 2, (0, 1, 2), has_aux=True)(*arguments)[::-1]

    return jax.jit(both)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["grad", "jvp", "jacfwd", "jacrev", "vmap", "jit"])
def test_by_the_model(name, case):
    (found, change), (expected, matrix), row = transformed(name), plain(), row_of(case)
    # Under `jit` the receivers are traced too, so that no fan is sent along them.
    loose = name == "jit"
    assert (expected[row] < 0) == (case == "unreached")
    assert (expected[row] == 0) == (case == "zero offset")
    assert found[row] == pytest.approx(expected[row], rel=3e-5 if loose else 1e-12, abs=1e-9)
    scale = np.abs(matrix[row]) @ np.abs(DIRECTION)
    assert abs(change[row] - matrix[row] @ DIRECTION) <= (2e-3 if loose else 1e-11) * scale + 1e-12


@cache
def by_position(name, end):
    """The change of each time as its sensor moves, and the same by finite differences."""
    # Sensors on the surface or on an interface stay on it.
    move = np.c_[np.ones(len(PICKS)), 0.5 * (ENDS[end][:, 1] > 1)]

    def moved(points):
        return times(VALUES, *(points if n == end else None for n in (0, 1)))

    if name == "numeric":
        return (moved(ENDS[end] + 1e-5 * move) - moved(ENDS[end] - 1e-5 * move)) / 2e-5
    if name == "jvp":
        return jax.jvp(moved, (ENDS[end],), (move,))[1]
    if name == "grad":
        return (jax.grad(lambda points: moved(points).sum())(ENDS[end]) * move).sum(axis=1)
    return np.einsum("pqa,qa->p", jitted()(VALUES, *ENDS)[1][1 + end], move)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("end", [0, 1], ids=["source", "receiver"])
@pytest.mark.parametrize("name", ["grad", "jvp", "jit"])
def test_by_a_position(name, end, case):
    found, numeric = (float(by_position(how, end)[row_of(case)]) for how in (name, "numeric"))
    bent = name == "jit" or case == "head"
    assert found == pytest.approx(numeric, abs=1e-3 if bent else 1e-5)


def test_a_traced_source_may_change_layer_or_leave_the_model():
    sources, row = np.array(PICKS.sources), row_of("buried")
    sources[row], sources[0], sources[1] = (7, 0.5), (-1, 0), (4, 9)
    found = jitted()(VALUES, sources, PICKS.receivers)[0]
    expected = jt.traveltimes(
        MODEL,
        PICKS.changed(
            sources=np.where(np.arange(len(PICKS))[:, None] == row, sources, PICKS.sources)
        ),
    )
    assert found[row] == pytest.approx(float(expected[row]), rel=3e-5)
    assert list(found[:2]) == [-1, -1]


@pytest.mark.parametrize("velocity", [-1.5, 0.0])
def test_a_traced_velocity_that_is_not_positive_gives_no_time(velocity):
    values = VALUES.copy()
    values[3] = velocity
    assert np.all(jitted()(values, *ENDS)[0] == -1)


def test_the_gradient_of_a_misfit_is_the_transposed_operator_on_the_residuals():
    residual = np.random.default_rng(1).normal(0, 0.01, len(PICKS))
    observed = plain()[0] - residual
    gradient = jax.grad(lambda values: jnp.sum((times(values) - observed) ** 2) / 2)(VALUES)
    expected = jt.frechet(MODEL, PICKS).T.mv(residual)
    np.testing.assert_allclose(gradient, expected, atol=1e-10 * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("argument", [0, 1, 2])
def test_third_derivatives_are_refused(argument):
    third = jax.jacfwd(jax.hessian(lambda *a: times(*a).sum(), argument), argument)
    with pytest.raises(NotImplementedError, match="no third"):
        jax.eval_shape(third, VALUES, *ENDS)


def test_positions_of_the_wrong_shape_are_refused():
    with pytest.raises(jt.InputError, match="one for each of the 15 picks"):
        times(VALUES, np.zeros((3, 2)))


def test_check_gradients_passes_and_finds_a_wrong_operator():
    with jax.debug_nans(False):
        check = jt.check_gradients(MODEL, PICKS)
        assert check.passed and "FAILED" not in str(check)
        found = {(one.parameters, one.against): one for one in check.comparisons}
        assert len(found) == 4
        assert found["velocities", "automatic"].worst < 1e-6
        assert found["depths", "automatic"].worst < 1e-6 and found["depths", "automatic"].picks > 7

        wrong = jt.check_gradients(MODEL, PICKS, operator=1.05 * jt.frechet(MODEL, PICKS))
    assert not wrong.passed and str(wrong).count("FAILED") == 4


def test_kernels_integrate_to_the_change_in_time(tmp_path):
    weights = np.arange(len(PICKS)) == row_of("reflected")
    kernel = jt.sensitivity(MODEL, PICKS, weights)
    x, z = np.meshgrid(np.linspace(0, 30, 601), np.linspace(0, 8, 401))
    faster = sum(
        np.mean(MESH.interpolate(k * layer.velocity, np.c_[x.ravel(), z.ravel()])) * 240
        for k, layer in zip(kernel.velocity, MODEL.layers, strict=True)
    )
    assert faster == pytest.approx(-plain()[0] @ weights, rel=0.05)
    # Two vertical slownesses, at about 41° in 2.3 km/s.
    assert np.trapezoid(kernel.depth[1], X) == pytest.approx(2 * np.cos(0.72) / 2.3, rel=0.1)
    assert kernel.at(5.5, 1.5) < 0 and kernel.at(25, 1.5) == 0
    jt.plot.save_figure(tmp_path / "kernel.png", jt.plot.kernel_figure(kernel))
    assert (tmp_path / "kernel.png").stat().st_size > 10_000
