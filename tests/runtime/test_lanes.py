import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.runtime.blocks import for_accelerators
from jaxtomo.runtime.lanes import FEWEST_LANES, queued_loop

LENGTHS = np.random.default_rng(0).geometric(0.1, (2, 8 * FEWEST_LANES)) - 1


def triangular(length, per_lane=8, on_step=lambda: None):
    """Add up the numbers from 1 to `length`, which both functions of the loop close over."""

    def add(state):
        on_step()
        return state[0] + 1, state[1] + length - state[0]

    return queued_loop(lambda state: state[0] < length, add, (0, 0), per_lane)[1]


@pytest.mark.parametrize("per_lane", [1, 8])
@pytest.mark.parametrize("lengths", [LENGTHS[0, 0], LENGTHS[0, :9], LENGTHS[0], LENGTHS])
def test_each_item_gets_its_own_result_under_any_vmap(lengths, per_lane):
    with for_accelerators(1):
        found = jnp.vectorize(lambda length: triangular(length, per_lane))(lengths)
    np.testing.assert_array_equal(found, lengths * (lengths + 1) // 2)


def test_most_lane_steps_are_useful_though_the_lengths_vary():
    turns, lengths = [], LENGTHS[0]

    def count():
        jax.debug.callback(lambda: turns.append(1))

    with for_accelerators(1):
        jax.vmap(lambda length: triangular(length, on_step=count))(lengths)
    jax.effects_barrier()
    assert lengths.mean() / lengths.max() < 0.2, "a plain vmap would mostly wait"
    assert 0.5 < lengths.sum() / (len(turns) * FEWEST_LANES) <= 1
