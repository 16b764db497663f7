"""Seeded random stacks of gradient layers against closed forms, and models of traced values."""

import jax
import numpy as np
import pytest

import jaxtomo as jt
from tests.layered.stacks import Stack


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
