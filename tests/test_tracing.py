"""What JAX may not trace or differentiate is refused in our words, and bad values give no time."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo import crosswell, grid, nip
from tests.crosswell.cases import BOX, folded
from tests.nip.surveys import paper

CAKE = jt.layer_cake((0, 100), [10, 40], [600, 2000])
MESH, LINE = CAKE.layers[0].mesh, jt.Picks((0, 0), [(50, 0), (80, 0)], [0.05, 0.07])
GRID = grid.Grid(np.linspace(0, 100, 6), None, [0, 10, 20, 40])


def moved(a):
    return CAKE.with_parameters(a * CAKE.parameters)


UNTRACEABLE = [
    lambda a: jt.layer_cake((0, a), [40], [600]),
    lambda a: jt.layer_cake((0, 100), [a], [600]),
    lambda a: jt.layer_cake((0, 100), a * np.array([10, 40]), [600, 2000]),
    lambda a: jt.layer_cake((0, 100), [40], [600], surface=a),
    lambda a: jt.layer_cake((0, 100), [40], [600], vp_vs=a),
    lambda a: jt.layer_cake((0, 100), [[(0, 5), (a, 6)], 40], [600, 2000]),
    lambda a: jt.layer_cake((0, 100), [a * np.array([(0, 5), (50, 6)]), 40], [600, 2000]),
    lambda a: jt.Interface([0, a], 5),
    lambda a: jt.Interface([0, 100], 5, fixed=[a, 0]),
    lambda a: jt.Interface([0, 100], a).known_depth,
    lambda a: CAKE.surface.weights(a),
    lambda a: CAKE.changed(interfaces=[CAKE.surface.changed(depth=a), *CAKE.interfaces[1:]]),
    lambda a: CAKE.changed(delay=a),
    lambda a: jt.Mesh([(0, 0), (a, 0), (0, 1)]),
    lambda a: jt.Mesh.lattice([0, a], [0, 1]),
    lambda a: jt.Mesh.equilateral((0, 10), (0, 10), a),
    lambda a: MESH.locate(a * np.ones((1, 2))),
    lambda a: jt.Layer(MESH, 600, vp_vs=a),
    lambda a: jt.Layer(MESH, 600, fixed=a),
    lambda a: moved(a).host_parameters,
    lambda a: CAKE.sample([a * one.velocity for one in CAKE.layers], 5, 5),
    lambda a: jt.Picks((a, 0), (50, 0)),
    lambda a: LINE.changed(time=a * LINE.time),
    lambda a: jt.Boreholes(a, 1, velocity=500),
    lambda a: jt.Settings(noise=a),
    lambda a: jt.MeshSettings(spacing=a),
    lambda a: jt.to_grid(CAKE, [0, a], [0, 1]),
    lambda a: jt.check_gradients(moved(a), LINE),
    lambda a: grid.Grid([0, a], None, [0, 1]),
    lambda a: grid.Grid([0, 1], None, [0, 1], grid.Surface([0, 1], None, a)),
    lambda a: grid.Surface([0, a], None, 1),
    lambda a: crosswell.Box((0, 0), (a, 1)),
    lambda a: crosswell.Well([(0, 0, 0), (0, 0, a)]),
    lambda a: crosswell.CrosswellModel(BOX, a * np.arange(2), [1e-3]),
    lambda a: nip.Attributes([0.0], a, 0.0, 100.0, 2000.0),
    lambda a: nip.SplineModel([0, a], [0, 1], 2000),
    lambda a: nip.SplineModel([0, 1], [0, 1], [[a, 1], [1, 1]]),
    lambda a: nip.locate(paper()[0].with_parameters(a * paper()[0].parameters), paper()[1]),
]


@pytest.fixture(scope="module", autouse=True)
def made_before_any_tracing():
    paper()


@pytest.mark.filterwarnings("ignore:A JAX array is being set as static")
@pytest.mark.parametrize("call", UNTRACEABLE)
def test_what_cannot_be_traced_is_refused_in_our_words(call):
    for transformed in (lambda a: jax.eval_shape(call, a)), (lambda a: jax.jvp(call, (a,), (a,))):
        with pytest.raises(jt.InputError, match=r"JAX (is tracing|cannot trace|can trace)"):
            transformed(2.0)


def test_public_functions_can_be_pickled():
    for function in jt.traveltimes, nip.predict:
        assert pickle.loads(pickle.dumps(function)) is function


def on_a_grid():
    model = grid.GridModel(GRID, lambda x, y, z: 1000 + 10 * z, 30.0)
    return model, jt.Picks((10, 5), [(50, 0), (80, 0), (60, 3)], phase=["first", "first", "1.2"])


def between_wells():
    model, picks = folded()
    ratios = np.full(len(model.slowness), 1.1)
    return crosswell.CrosswellModel(BOX, model.surfaces, model.slowness, anisotropy=ratios), picks


CASES = {"grid": on_a_grid, "crosswell": between_wells, "nip": paper}


@pytest.mark.parametrize("method", CASES)
def test_every_second_derivative_is_refused(method):
    model, picks = CASES[method]()
    at = {"parameters": model.parameters} | ({} if method == "nip" else {"sources": picks.sources})

    def called(function, parameters, **ends):
        return function(model.with_parameters(parameters), picks, **ends)

    for name, value in at.items():

        def call(function, x, name=name):
            return called(function, **at | {name: x})

        def total(x):
            return call(jt.traveltimes, x).sum()

        first = [
            jax.grad(total),
            jax.grad(jax.jit(total)),
            lambda x: call(jt.frechet, x).mv(model.parameters),
            lambda x: call(jt.frechet, x).T.mv(np.ones(len(picks))),
            lambda x: call(jt.frechet, x).as_matrix(),
        ]
        second = [jax.hessian(total)]
        for one in first + [jax.jit(one) for one in first]:
            second.append(lambda x, one=one: jax.jvp(one, (x,), (x,)))
            second.append(jax.grad(lambda x, one=one: one(x).sum()))
        for one in second:
            with pytest.raises(NotImplementedError, match="first derivatives only"):
                jax.eval_shape(one, value)


def test_the_other_operators_refuse_a_derivative_too():
    for (model, picks), operator in (
        (on_a_grid(), lambda *both: grid.fresnel_frechet(*both, 80)),
        (paper(), nip.derivatives),
    ):
        with pytest.raises(NotImplementedError, match="first derivatives only"):
            jax.jvp(lambda one, f=operator, p=picks: f(one, p).as_matrix(), (model,), (model,))


@pytest.mark.parametrize("method", CASES)
def test_a_traced_model_that_is_not_valid_has_no_times_and_no_derivatives(method):
    model, picks = CASES[method]()
    valid, ones = model.host_parameters, np.ones(len(picks))

    @jax.jit
    def outcome(parameters):
        times, pull_back = jax.vjp(
            lambda m: jt.traveltimes(model.with_parameters(m), picks), parameters
        )
        return times, pull_back(ones)[0]

    np.testing.assert_allclose(outcome(valid)[0], jt.traveltimes(model, picks), rtol=1e-8)
    # One is a velocity that no ray meets, or few. The last is a reflector's depth, or a ratio.
    for index in {"grid": (23, -1), "crosswell": (0, -1), "nip": (55,)}[method]:
        for value in (
            -valid[index],
            np.nan,
            np.inf,
            -np.inf,
            *[0][: (method, index) != ("grid", -1)],
        ):
            times, gradient = outcome(
                np.where(np.arange(len(valid)) == index % len(valid), value, valid)
            )
            assert np.isposinf(times).all() and not np.any(gradient), (index, value)


@pytest.mark.parametrize("method", ["grid", "crosswell"])
def test_frechet_takes_positions_and_one_outside_has_no_time(method):
    model, picks = CASES[method]()
    receivers = picks.receivers + 1.5
    shifted = picks.changed(receivers=receivers)
    wanted = np.array(jt.frechet(model, shifted).as_matrix())
    small = {"rtol": 1e-3, "atol": 1e-3 * np.abs(wanted).max()}
    operator = jt.frechet(model, picks, receivers=receivers)
    np.testing.assert_allclose(operator.as_matrix(), wanted, **small)
    by_vector = jax.grad(lambda v: operator.mv(v).sum())(model.parameters)
    np.testing.assert_allclose(by_vector, wanted.sum(axis=0), **small)

    @jax.jit
    def outcome(points):
        rows = jt.frechet(model, picks, receivers=points).as_matrix()
        times, pull_back = jax.vjp(lambda p: jt.traveltimes(model, picks, receivers=p), points)
        return rows, times, pull_back(jnp.ones(len(picks)))[0]

    wanted[0], others = 0, jt.traveltimes(model, shifted)[1:]
    for axis, value in (0, 900), (-1, 900), (-1, -900), (0, np.nan), (-1, np.inf):
        points = receivers.copy()
        points[0, axis] = value
        rows, times, slope = outcome(points)
        np.testing.assert_allclose(rows, wanted, **small)
        np.testing.assert_allclose(times, [np.inf, *others], rtol=1e-5)
        assert np.isfinite(slope).all() and not np.any(slope[0]) and np.any(slope[1])


def test_a_traced_sensor_just_above_a_grid_is_lowered_as_a_plain_one_is():
    model, picks = on_a_grid()

    def times(source):
        return jt.traveltimes(model, picks, sources=source)

    above = np.array([10, -0.5])
    np.testing.assert_allclose(jax.jvp(times, (above,), (above,))[0], times(above), rtol=1e-8)


def test_a_ray_through_negative_slowness_has_no_time_though_the_mean_is_positive():
    model = crosswell.CrosswellModel(BOX, [0.0, 10], [[1e-3, 3e-3]])
    ends = [(*BOX.on_map(u, 0), 5) for u in (-0.5, 0, 0.9)]
    assert np.isinf(jt.traveltimes(model, jt.Picks(ends[:2], ends[2]))).tolist() == [True, False]


def test_nip_picks_have_no_positions_to_replace():
    with pytest.raises(jt.InputError, match="no source or receiver to move"):
        jt.frechet(*paper(), sources=(0, 0))
