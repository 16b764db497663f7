from contextlib import nullcontext

import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.layered.forward.anchors.collect import Work, collect
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.layered.shooting.trace import Shot
from jaxtomo.runtime.blocks import for_accelerators

CAPACITY = 24


def solver(_, length):
    filled = jnp.arange(CAPACITY) < length
    return 2.0 * length, Entries((filled * length).astype(jnp.int32), 1.0 * filled, length)


@pytest.mark.parametrize("block_size", [None, 2, 100])
@pytest.mark.parametrize(("total", "last_fits"), [(80, True), (72, False)])
def test_rows_follow_one_another_unless_they_do_not_fit(block_size, total, last_fits):
    lengths = jnp.array([[3, 30, 9], [7, 7, 7], [8, 5, 7]], jnp.int32)
    cost = jnp.array([[2.0, 4, 3], [9, 9, 9], [5, 1, 9]])
    zeros, counts = jnp.zeros(3), jnp.ones(3, jnp.int32)
    shots = Shot(zeros, zeros, None, counts, counts, Line(zeros, zeros, zeros))
    work = Work(shots, jnp.ones_like(lengths), lengths, jnp.int32([3, 0, 2]), cost)
    with for_accelerators(block_size) if block_size else nullcontext():
        results, rows, fits = collect(solver, work, jnp.zeros(3), CAPACITY, total)
    np.testing.assert_array_equal(fits, [[1, 0, 1], [1, 1, 1], [1, last_fits, 1]])
    np.testing.assert_array_equal(rows.filled, [[8, 0, 16], [0, 0, 0], [8, 8 * last_fits, 0]])
    filled = rows.filled > 0
    np.testing.assert_array_equal(results[filled], 2 * lengths[filled])
    expected = np.zeros(total)
    expected[:3], expected[8:17], expected[24:32], expected[32:37] = 3, 9, 8, 5 * last_fits
    np.testing.assert_array_equal(rows.values[0], expected > 0)
    np.testing.assert_array_equal(rows.values[0] * rows.columns[0], expected)
