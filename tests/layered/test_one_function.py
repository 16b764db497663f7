"""The plain, jitted and differentiated times are one function, with or without kept paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.layered.forward import survey
from tests.layered.stacks import Stack

MESH = jt.Mesh.lattice(np.linspace(0, 120, 13), [0, 10, 20, 30])
TOP, FALL = 500**-2, 1.2e-7
MODEL = jt.LayeredModel(
    [jt.Layer(MESH, lambda x, z: (TOP - FALL * z) ** -0.5), jt.Layer(MESH, 2000)],
    [jt.Interface([0, 120], depth) for depth in (0, 9, 30)],
)
OFFSETS = np.linspace(73, 115, 7)
PICKS = jt.Picks(
    [(2, 0)] * 7 + [(60, 7)] * 6,
    [*((2 + x, 0) for x in OFFSETS), (5, 0), (55, 0), (62, 0), (110, 0), (20, 8), (63, 15)],
    phase=["1.2"] * 7 + ["first"] * 6,
)


def at_depth(depth):
    return MODEL.with_parameters(jnp.asarray(MODEL.host_parameters).at[-2:].set(depth))


@jax.jit
def traced(depth):
    return jax.jvp(lambda depth: jt.traveltimes(at_depth(depth), PICKS), (depth,), (1.0,))


def beyond_grazing(depth):
    return OFFSETS * jnp.sqrt(TOP - FALL * depth) + 4 / 3 * FALL**0.5 * depth**1.5


def test_a_reflection_beyond_grazing_has_its_closed_form_derivative_by_depth():
    times, slopes = traced(9.0)
    np.testing.assert_allclose(times[:7], beyond_grazing(9.0), rtol=1e-4)
    np.testing.assert_allclose(slopes[:7], jax.jacfwd(beyond_grazing)(9.0), rtol=0.01)


@pytest.mark.parametrize("depth", [5.0, 6.9, 7.1, 8.5, 16.0])
def test_an_interface_may_pass_buried_sensors(depth):
    def plain(depth):
        return np.asarray(jt.traveltimes(at_depth(depth), PICKS))

    times, slopes = traced(depth)
    np.testing.assert_allclose(times, plain(depth), rtol=1e-6)
    # A reflection may lie anywhere along its contact, so its differences need a long step.
    differences = (plain(depth + 0.05) - plain(depth - 0.05)) / 0.1
    np.testing.assert_allclose(slopes[7:], differences[7:], rtol=0.01, atol=1e-8)
    if depth < 10:
        np.testing.assert_allclose(slopes[:7], jax.jacfwd(beyond_grazing)(depth), rtol=0.01)


@pytest.mark.parametrize("depth", [-1.0, 31.0, np.nan, np.inf])
def test_an_interface_outside_the_model_is_refused_or_gives_no_time(depth):
    times, slopes = traced(depth)
    assert np.isposinf(times).all() and not slopes.any()
    with pytest.raises(jt.InputError, match="above its top"):
        jt.traveltimes(at_depth(depth), PICKS)


def test_kept_paths_give_the_times_of_a_search_and_a_status():
    paths = jt.find_paths(MODEL, PICKS)
    assert np.all(paths.status == jt.Status.OK)

    @jax.jit
    def again(paths, depth):
        return jt.find_paths(at_depth(depth), PICKS, paths=paths, search=False)

    # The second interface passes the sensors, so that their routes change.
    for depth in (9.3, 6.0):
        paths = again(paths, depth)
        np.testing.assert_allclose(paths.time, traced(depth)[0], rtol=1e-4)
    slope = jax.grad(lambda depth: jt.traveltimes(at_depth(depth), PICKS, paths=paths).sum())
    np.testing.assert_allclose(slope(6.1), traced(6.1)[1].sum(), rtol=1e-3)
    assert np.all(again(paths, -1.0).status == jt.Status.BAD_MODEL)
    with pytest.raises(jt.InputError, match="with the same picks"):
        jt.traveltimes(MODEL, PICKS[1:], paths=paths)


def test_a_search_replaces_a_kept_path_that_another_branch_has_overtaken():
    mesh, picks = jt.Mesh.equilateral((0, 100), (0, 40), 3), jt.Picks((2, 20), (98, 20))

    def slow_body(depth):
        return jt.LayeredModel.from_mesh(
            mesh, lambda x, z: 1000 - 600 * np.exp(-((x - 50) ** 2 + (z - depth) ** 2) / 50)
        )

    paths, model = jt.find_paths(slow_body(23), picks), slow_body(17)
    earliest = jt.traveltimes(model, picks)
    assert jt.traveltimes(model, picks, paths=paths) > 1.01 * earliest
    np.testing.assert_allclose(jt.find_paths(model, picks, paths=paths).time, earliest, rtol=1e-4)


def test_rows_that_overflow_their_buffer_are_made_again_or_give_nan(monkeypatch):
    expected = jt.frechet(MODEL, PICKS).as_matrix()
    monkeypatch.setattr(survey, "_row_capacities", lambda *_: (32, 4096))
    np.testing.assert_allclose(jt.frechet(MODEL, PICKS).as_matrix(), expected, atol=1e-12)
    assert np.isnan(jax.jit(lambda depth: jt.traveltimes(at_depth(depth), PICKS))(9.0)).all()


def test_no_head_wave_runs_below_a_thin_layer_that_ends_faster():
    stack = Stack(np.array([1, 0.05, 2]), np.array([2, 2.5, 3.0]), np.array([2.2, 3.02, 3.5]))
    picks = jt.Picks((2, 0), [(x, 0) for x in (10, 20, 30, 45)], phase="2.3")
    assert np.isposinf(jt.traveltimes(stack.model(), picks)).all()


def test_derivatives_by_depth_are_of_the_order_of_the_slowness_in_wild_ground():
    x = np.linspace(0, 100, 34)
    ends = np.meshgrid(np.linspace(1, 99, 12), np.linspace(0.5, 99.5, 50))
    picks = jt.Picks(*(np.c_[at.ravel(), np.zeros(at.size)] for at in ends))
    for seed in range(6):
        random = np.random.default_rng(seed)
        top = np.maximum(random.normal(2, 1, 34), 0)
        bases = np.c_[x, top], np.c_[x, top + np.maximum(random.normal(1, 1, 34), 0)], 30
        meshes = [jt.Mesh.lattice(x, np.linspace(0, depth, 13)) for depth in (6, 10, 30)]
        speeds = [random.lognormal(np.log(v), 0.6, 34 * 13) for v in (500, 1200, 2500)]
        model = jt.layer_cake((0, 100), bases, [1, 2, 3])
        model = model.changed(layers=list(map(jt.Layer, meshes, speeds)))
        by_depth = jt.frechet(model, picks, rough=True).as_matrix()[:, 3 * 34 * 13 :]
        largest = np.abs(by_depth).max(axis=1) * np.min(speeds)
        # A contact bears at most twice the slowness. A path that zigzags has a few at one node.
        assert 0.1 < np.quantile(largest, 0.995) < 2 and largest.max() < 10
