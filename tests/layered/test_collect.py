from contextlib import nullcontext

import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.layered.forward.collect import collect
from jaxtomo.layered.shooting.row import Entries
from jaxtomo.runtime.fusion import for_accelerators

CAPACITY = 24


def solver(lengths):
    def row(index):
        filled = jnp.arange(CAPACITY) < lengths[index]
        columns = (filled * lengths[index]).astype(jnp.int32)
        return 2.0 * lengths[index], Entries(columns, 1.0 * filled, lengths[index])

    return row


@pytest.mark.parametrize("form", [nullcontext, for_accelerators])
@pytest.mark.parametrize(("total", "last_fits"), [(80, True), (72, False)])
def test_rows_follow_one_another_unless_they_do_not_fit(form, total, last_fits):
    lengths = jnp.array([[3, 30, 9], [7, 7, 7], [8, 5, 7]], jnp.int32)
    with form():
        results, rows, fits = collect(solver, lengths, jnp.int32([3, 0, 2]), jnp.zeros(3), total)
    np.testing.assert_array_equal(fits, [[1, 0, 1], [0, 0, 0], [1, last_fits, 0]])
    np.testing.assert_array_equal(rows.filled, [[8, 0, 16], [0, 0, 0], [8, 8 * last_fits, 0]])
    np.testing.assert_array_equal(results[fits], 2 * lengths[fits])
    expected = np.zeros(total)
    expected[:3], expected[8:17], expected[24:32], expected[32:37] = 3, 9, 8, 5 * last_fits
    np.testing.assert_array_equal(rows.values[0], expected > 0)
    np.testing.assert_array_equal(rows.values[0] * rows.columns[0], expected)
