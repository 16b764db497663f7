"""Seeded random stacks of gradient layers against closed forms, and models of traced values."""

import jax
import numpy as np
import pytest

import jaxtomo as jt
from tests.layered.stacks import WIDTH, Stack


@pytest.mark.parametrize("seed", [0, 1])
def test_every_phase_is_within_a_millisecond_and_is_smooth_in_the_depths(seed):
    stack = Stack.random(seed)
    picks = stack.picks(np.linspace(1, 40, 9))
    times = jt.traveltimes(stack.model(), picks)
    np.testing.assert_allclose(times, picks.time, atol=1e-3, rtol=0)
    deeper = stack._replace(thickness=stack.thickness * (1 + 1e-9))
    np.testing.assert_allclose(jt.traveltimes(deeper.model(), picks), times, 1e-6)


def test_a_pick_at_the_crossover_distance_is_reported_as_a_change_of_branch():
    model = jt.layer_cake((0, 100), [10, 30], [1000, 2000])
    crossover = 2 * 10 * np.sqrt(3)
    check = jt.check_gradients(model, jt.Picks((5, 0), [(20, 0), (5 + crossover, 0), (80, 0)]))
    differences = [one for one in check.comparisons if one.against == "finite differences"]
    assert check.passed and [one.branch_changes for one in differences] == [(1,), (1,)]


def test_layer_cake_and_velocity_at_take_traced_values():
    def velocity(lower, z):
        return jt.layer_cake((0, 100), [10, 30], [1000, lower]).velocity_at(40.0, z)

    both = jax.jit(jax.vmap(jax.value_and_grad(velocity), (None, 0)))
    np.testing.assert_allclose(both(2000.0, np.array([4.0, 20])), [[1000, 2000], [0, 1]], atol=1e-9)


def test_rough_times_along_the_floor_of_a_steep_gradient_are_not_early():
    """Such a path feels a strong gradient across it, but cannot bow, so it is hardly late."""
    top, floor, gradient = 150, 600, 450
    x, z = np.linspace(0, 120, 31), np.linspace(0, 1, 21)
    soil = jt.Mesh.lattice(x, z)
    below = jt.Mesh.lattice(x, [1, 30])
    model = jt.LayeredModel(
        (jt.Layer(soil, top + gradient * soil.nodes[:, 1]), jt.Layer(below, np.full(62, 400.0))),
        tuple(jt.Interface(x, np.full(31, depth)) for depth in (0.0, 1.0, 30.0)),
    )
    offset = np.linspace(20, 110, 10)
    picks = jt.Picks([5, 0], np.c_[5 + offset, 0 * offset])
    down = np.arccosh(floor / top) / gradient, np.sqrt(floor**2 - top**2) / gradient
    exact = 2 * down[0] + (offset - 2 * down[1]) / floor
    np.testing.assert_allclose(jt.traveltimes(model, picks, rough=True), exact, rtol=0.02)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_derivatives_of_every_phase_by_each_velocity_have_their_closed_forms(seed):
    stack = Stack.random(seed)
    picks, speeds = stack.picks([3, 8, 15, 25, 40]), np.c_[stack.top, stack.base]

    def times(speeds):
        return jt.traveltimes(jt.layer_cake((0, WIDTH), np.cumsum(stack.thickness), speeds), picks)

    def exact(speeds):
        moved = Stack(stack.thickness, *speeds.T)
        return np.array(list(map(moved.time, picks.phase, picks.distance)))

    slope = jax.linearize(times, speeds)[1]
    for step in np.eye(6).reshape(6, 3, 2):
        wanted = (exact(speeds + 1e-5 * step) - exact(speeds - 1e-5 * step)) / 2e-5
        np.testing.assert_allclose(slope(step), wanted, 0.01, 1e-3 * np.abs(wanted).max())
