import jax
import numpy as np
import pytest

import jaxtomo as jt

X, Z = np.linspace(0, 10, 51), np.linspace(0, 5, 101)
MODEL = jt.layer_cake((0, 10), [[(0, 1.0), (10, 2.0)], 5], [(1.5, 2), (3, 4.5)])


def test_the_grid_holds_the_model_away_from_interfaces():
    apart = np.abs(Z[:, None] - MODEL.interfaces[1](X)) > 0.03
    grid = jt.to_grid(MODEL, X, Z)
    np.testing.assert_allclose(grid[apart], MODEL.velocity_at(X, Z[:, None])[apart], rtol=1e-12)
    assert np.all(np.isfinite(jt.to_grid(MODEL, [-5, 20], [-1, 9])))


def test_a_deeper_interface_replaces_the_layer_below_it():
    model = jt.layer_cake((0, 10), [1.51, 5], [2, 4])
    by_model = jax.grad(lambda m: (jt.to_grid(m, X, Z) ** -2).mean(axis=1).sum() * 0.05)(model)
    assert by_model.interfaces[1].depth.sum() == pytest.approx(2**-2 - 4**-2)


def test_there_and_back_keeps_the_jump():
    model = jt.layer_cake((0, 10), [[(0, 1.0), (10, 2.0)], 5], [2, 4])
    other = model.with_parameters(np.r_[np.ones(len(model.parameters) - 2), 1, 2])
    back = jt.from_grid(other, X, Z, jt.to_grid(model, X, Z))
    np.testing.assert_allclose(back.parameters, model.parameters, rtol=1e-12)


def test_from_grid_interpolates_and_is_differentiable():
    model = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 10), (0, 5), 1), 1)
    grid = (0.3 - 0.01 * X - 0.02 * Z[:, None]) ** -0.5
    x, z = np.clip(model.layers[0].mesh.nodes, 0, [10, 5]).T
    found, change = jax.jvp(lambda v: jt.from_grid(model, X, Z, v).parameters, (grid,), (grid,))
    np.testing.assert_allclose(found, (0.3 - 0.01 * x - 0.02 * z) ** -0.5, rtol=1e-12)
    np.testing.assert_allclose(change, found, rtol=1e-12)


def test_bad_grids_are_refused():
    with pytest.raises(jt.InputError, match="increasing"):
        jt.to_grid(MODEL, X[::-1], Z)
    with pytest.raises(jt.InputError, match=r"\(101, 51\), not \(51, 101\)"):
        jt.from_grid(MODEL, X, Z, np.ones((51, 101)))
