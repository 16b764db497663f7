"""Each loop gives a block of items what NumPy gives each item, and so does the CPU's own form."""

from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.runtime import lockstep
from jaxtomo.runtime.blocks import for_accelerators
from jaxtomo.runtime.tridiagonal import cyclic_reduction

VALUES = np.random.default_rng(0).normal(size=(3, 37))
ENDS = np.int32([37, 0, 12])
USED = np.arange(37) < ENDS[:, None]


@pytest.fixture(params=[nullcontext, for_accelerators], autouse=True)
def form(request):
    with request.param():
        yield


def test_a_block_has_one_test_for_its_loop():
    def tests(ends):
        seen = []
        jax.vmap(
            jax.vmap(lambda end: seen.append((lockstep.anywhere(end > 20), lockstep.greatest(end))))
        )(ends)
        return seen[0]

    with for_accelerators():
        assert tests(np.tile(ENDS, (2, 1))) == (True, 37)


def test_the_least_value_before_each_and_after_each():
    before = np.minimum.accumulate(np.c_[[np.inf] * 3, VALUES[:, :-1]], axis=1)
    np.testing.assert_array_equal(jax.vmap(lockstep.least_before)(VALUES), before)
    after = jax.vmap(lambda row: lockstep.least_before(row, reverse=True))(VALUES[:, ::-1])
    np.testing.assert_array_equal(after[:, ::-1], before)


def test_sums_before_each():
    found = jax.vmap(lockstep.sums_before)(VALUES, ENDS)
    np.testing.assert_allclose(found[USED], (VALUES.cumsum(axis=1) - VALUES)[USED], atol=1e-14)


def test_only_the_rows_in_range_are_filled():
    found = jax.vmap(lambda end, row: lockstep.fill_rows(lambda at: 2.0 * at, 1, end, row))(
        ENDS, VALUES
    )
    index = np.arange(37)
    np.testing.assert_array_equal(found, np.where(USED & (index > 0), 2 * index, VALUES))


def test_the_greatest_so_far():
    found = jax.vmap(lockstep.greatest_so_far)(VALUES, ENDS)
    np.testing.assert_array_equal(found[USED], np.maximum.accumulate(VALUES, axis=1)[USED])


def test_rows_that_are_filled_in_order_find_their_places_from_the_last_row_s():
    ladder = np.linspace(-3, 3, 20)

    def places(row, end):
        def place(index, hint):
            below = lambda at: jnp.asarray(ladder)[at] <= row[index]  # noqa: E731
            return (lockstep.last_within(below, 0, 19, 20, hint),) * 2

        return lockstep.fill_in_order(place, end, jnp.int32(0), jnp.zeros(37, jnp.int32))

    rising = np.sort(VALUES, axis=1)
    expected = np.searchsorted(ladder, rising, "right") - 1
    np.testing.assert_array_equal(jax.vmap(places)(rising, ENDS)[USED], expected[USED])


@pytest.mark.parametrize("steps", [1, 3])
def test_a_short_loop_stops_each_item_by_itself(steps):
    def count(end):
        return lockstep.short_loop(lambda at: at < end, lambda at: at + 1, jnp.int32(0), steps)

    np.testing.assert_array_equal(jax.vmap(count)(ENDS), ENDS)


@pytest.mark.parametrize("used", [0, 9, 48, 49, 96])
def test_a_prefix_holds_all_that_is_used(used):
    size = lockstep.with_prefix(jnp.int32, jnp.int32(used), 96, 8)
    assert used <= size <= max(2 * used, 16) and size % 8 == 0


def test_cyclic_reduction_solves_a_tridiagonal_system():
    coupling = np.r_[VALUES[0, :-1], 0]
    diagonal = np.abs(coupling) + np.abs(np.roll(coupling, 1)) + 0.01
    matrix = np.diag(diagonal) + np.diag(coupling[:-1], 1) + np.diag(coupling[:-1], -1)
    found = cyclic_reduction(diagonal, coupling, VALUES[1])
    np.testing.assert_allclose(found, np.linalg.solve(matrix, VALUES[1]), rtol=1e-10)
