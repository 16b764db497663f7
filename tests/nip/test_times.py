"""The public functions, under JAX's transformations."""

import re

import jax
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo import nip
from jaxtomo.nip.forward.points import modelled
from tests.nip.surveys import START, paper


def times_of(model, picks):
    return lambda parameters: jt.traveltimes(model.with_parameters(parameters), picks)


def test_transformations_agree_with_the_operator_and_with_differences():
    model, picks = paper()
    picks = picks.changed(valid=np.arange(126) > 0)
    times, values = times_of(model, picks), model.host_parameters
    matrix = np.asarray(jt.frechet(model, picks).as_matrix())
    change = np.random.default_rng(0).normal(size=len(values))
    with jax.debug_nans(True):
        forward, backward, batch = jax.jit(
            lambda p: (
                jax.jacfwd(times)(p),
                jax.grad(lambda p: times(p)[1:].sum())(p),
                jax.vmap(times)(p + np.outer([1e-3, 0, -1e-3], change)),
            )
        )(values)
    batch = np.asarray(batch)
    assert np.isinf(batch[:, 0]).all() and not matrix[0].any()
    np.testing.assert_allclose(batch[1, 1:], picks.time[1:], 1e-12)
    np.testing.assert_allclose(forward, matrix, 1e-10, 1e-18)
    np.testing.assert_allclose(backward, matrix.sum(axis=0), 1e-10, 1e-18)
    np.testing.assert_allclose((batch[0, 1:] - batch[2, 1:]) / 2e-3, matrix[1:] @ change, 1e-5)


def test_picks_find_their_points_in_any_order_and_new_ones_are_located():
    model, picks = paper()
    rows = np.r_[np.arange(125, 0, -1), 7]
    np.testing.assert_array_equal(
        jt.frechet(model, picks[rows]).as_matrix(),
        np.asarray(jt.frechet(model, picks).as_matrix())[rows],
    )
    bare = model.with_points(())
    np.testing.assert_allclose(jax.jit(nip.predict)(model, picks), picks.values, 1e-9)
    np.testing.assert_allclose(nip.locate(bare, picks).points, model.points, atol=1e-6)
    with pytest.raises(jt.InputError, match=r"126 of these picks.*locate"):
        jt.frechet(bare, picks)


def test_a_located_point_is_a_least_squares_fit():
    picks = paper()[1]
    located = nip.locate(START, picks)
    rows = np.asarray(nip.derivatives(located, picks).as_matrix())[:, 56:]
    weighted = rows / picks.errors.reshape(-1, 1)
    misfit = ((picks.values - modelled(located, picks)[0]) / picks.errors).ravel()
    assert np.abs(misfit).max() > 1
    np.testing.assert_allclose(misfit @ weighted / np.linalg.norm(weighted, axis=0), 0, atol=1e-5)


def test_check_gradients_passes():
    check = jt.check_gradients(*paper())
    assert check.passed and len(check.comparisons) == 8


def test_single_precision_at_map_coordinates():
    model, picks = paper()
    far = nip.SplineModel(model.x + 5e6, model.z, model.velocity, model.points + np.r_[5e6, 0, 0])
    with jax.enable_x64(False):
        found = nip.synthesise(far)
    np.testing.assert_allclose(found.values[:, :2], picks.values[:, :2], 1e-4)
    np.testing.assert_allclose(found.x - 5e6, picks.x, atol=0.5)


def test_the_gradient_is_exported_for_accelerators():
    model, picks = paper()
    gradient = jax.jit(jax.grad(lambda p: times_of(model, picks)(p).sum()))
    with jax.enable_x64(False), jt.for_accelerators():
        text = jax.export.export(gradient, platforms=("cuda", "tpu"))(
            model.host_parameters
        ).mlir_module()
    assert "stablehlo.while" in text and not re.search("callback|xla_cpu_small_call|f64", text)


def test_what_makes_no_sense_is_refused():
    model, picks = paper()
    with pytest.raises(jt.InputError, match="no source or receiver"):
        jt.traveltimes(model, picks, sources=np.zeros(2))
    with pytest.raises(jt.InputError, match="goes with CRS attributes"):
        nip.predict(model, jt.Picks([0, 0], [1, 0]))
    with pytest.raises(jt.InputError, match="take CRS attributes"):
        jt.traveltimes(model, jt.Picks([0, 0], [1, 0]))
    for arguments, words in (
        (([0, 1, 3], [0, 1], 1), "even steps"),
        (([0, 1], [-2, -1], 1), "below the surface"),
        (([0, 1], [0, 1], [1, 2]), "shape"),
        (([0, 1], [0, 1], 0), "positive"),
        (([0, 1], [0, 1], 1, [[0, 1]]), "dip"),
    ):
        with pytest.raises(jt.InputError, match=words):
            nip.SplineModel(*arguments)
