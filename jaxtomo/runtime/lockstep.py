"""Loops that are serial on the CPU, and take few, wide steps on a GPU or a TPU.

On a GPU the host waits for the device at each test of a loop, which takes as long as twenty small
kernels. Under `jax.vmap`, a loop whose test differs between items also copies all that it carries
in every trip. The loops here have one test for the whole block, and work on many indices at once.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any, unvmap_max
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.primitives import choose, get, greater, put

Index = Int[Array, ""]

_HALVINGS = 3
"""`with_prefix` compiles its function for the whole length, and for so many halvings of it."""


def anywhere(test: Bool[Array, ""]) -> Bool[Array, ""]:
    """Return whether `test` holds for any item of the block, or of a `jax.vmap` around that."""
    return test if on_cpu() else unvmap_any(test)


def greatest(count: Index) -> Index:
    """Return the greatest `count` among the items of the block. It is the same for all of them."""
    return count if on_cpu() else unvmap_max(count)


def stored(arrays: Any) -> Any:
    """Return `arrays`. In a block, they are written to memory before anything that reads them runs.

    XLA would otherwise repeat one step of a loop within the next. A late read of a large array then
    also costs a copy of that, since it cannot be updated in place.
    """
    return arrays if on_cpu() else lax.optimization_barrier(arrays)


def branch(test: Any, costly: Callable[[], Any], cheap: Callable[[], Any]) -> Any:
    """Return `costly()` if `test` holds, or else `cheap()`. A block skips what no item needs.

    Under `jax.vmap`, `lax.cond` would always run both, and copy all that they read for every item.
    """
    if on_cpu():
        return lax.cond(test, costly, cheap)
    return lax.cond(anywhere(test), lambda: choose(test, costly(), cheap()), cheap)


def either(test: Any, first: Callable[[], Any], second: Callable[[], Any]) -> Any:
    """Do as `branch`, for functions that cost a block less than the wait for their test."""
    return lax.cond(test, first, second) if on_cpu() else choose(test, first(), second())


def together(unfinished: Callable, step: Callable[[Any], Any], state: Any, steps: int = 1) -> Any:
    """Compute `lax.while_loop`, for a `step` that does no harm to an item that is finished.

    A block takes so many `steps` between two tests.
    """
    if on_cpu():
        return lax.while_loop(unfinished, step, state)

    def several(state: Any) -> Any:
        return lax.fori_loop(0, steps, lambda _, state: stored(step(state)), state, unroll=True)

    return lax.while_loop(lambda state: anywhere(unfinished(state)), several, state)


def short_loop(unfinished: Callable, step: Callable[[Any], Any], state: Any, steps: int = 1) -> Any:
    """Compute `lax.while_loop`, for a small state that is usually done after so many `steps`."""
    if on_cpu():
        return lax.while_loop(unfinished, step, state)

    def guarded(state: Any) -> Any:
        return choose(unfinished(state), step(state), state)

    for _ in range(steps):
        state = stored(guarded(state))
    return together(unfinished, guarded, state, steps)


def among(
    first: Index, end: Index, most: int, step: Callable[[Index, Any], Any], state: Any
) -> Any:
    """Compute `lax.fori_loop(first, end, step, state)`, where `end` is at most `most`, a few."""
    if on_cpu():
        return lax.fori_loop(first, end, step, state)
    for index in np.arange(most, dtype=np.int32):
        state = choose((first <= index) & (index < end), step(jnp.int32(index), state), state)
    return state


def with_prefix(function: Callable[[int], Any], used: Index, length: int, unit: int = 1) -> Any:
    """Return `function(size)`, where `size` is the least of a few that are at least `used`.

    This lets a block skip most of the padding at the end of an array of this `length`. The sizes
    are multiples of `unit`.
    """
    sizes = sorted({-(-length // (unit << power)) * unit for power in range(_HALVINGS + 1)})
    choice = jnp.sum(greatest(used) > np.array(sizes[:-1]), dtype=jnp.int32)
    return lax.switch(choice, [partial(function, size) for size in sizes])


def fill_rows(function: Callable[[Index], Any], first: int, end: Index, output: PyTree) -> PyTree:
    """Put `function(index)` in the rows of `output` from `first` up to `end`."""
    if on_cpu():

        def fill(index: Index, rows: PyTree) -> PyTree:
            return jax.tree.map(lambda array, row: put(array, index, row), rows, function(index))

        return lax.fori_loop(jnp.int32(first), end, fill, output)

    def row(index: Index, old: PyTree) -> PyTree:
        return choose((first <= index) & (index < end), function(index), old)

    return jax.vmap(row)(_indices(output), output)


def fill_in_order(
    function: Callable[[Index, Any], tuple[Any, Any]], end: Index, hints: Any, output: PyTree
) -> PyTree:
    """Do as `fill_rows`, for a `function(index, hints)` that returns the next row's hints too.

    A block computes all rows at once, each with the first `hints`.
    """
    if not on_cpu():
        return fill_rows(lambda index: function(index, hints)[1], 0, end, output)

    def fill(index: Index, state: tuple[Any, PyTree]) -> tuple[Any, PyTree]:
        hints, row = function(index, state[0])
        return hints, jax.tree.map(lambda array, one: put(array, index, one), state[1], row)

    return lax.fori_loop(jnp.int32(0), end, fill, (hints, output))[1]


def last_within(
    holds: Callable[[Index], Array], first: Any, last: Any, most: int, hint: Index | None = None
) -> Index:
    """Return the last index up to `last` for which a test holds, as it must for `first`.

    Fewer than `most` indices follow `first`. The CPU walks on from a `hint` that is not too high.
    """
    index = jnp.asarray(first, jnp.int32)
    if hint is not None and on_cpu():
        onward = lambda at: (at < last) & holds(at + 1)  # noqa: E731
        return lax.while_loop(onward, lambda at: at + 1, greater(index, hint))

    def halve(power: Index, index: Index) -> Index:
        onward = index + (jnp.int32(1 << powers - 1) >> power)
        return jnp.where((onward <= last) & holds(onward), onward, index)

    powers = (most - 1).bit_length()
    return lax.fori_loop(np.int32(0), np.int32(powers), halve, index, unroll=not on_cpu())


def sums_before(values: Array, end: Index) -> Array:
    """Return the sum of the rows of `values` before each. Only those before `end` are defined."""
    if not on_cpu():
        return jnp.cumsum(jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]]), axis=0)

    def add(index: Index, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return put(state[0], index, state[1]), state[1] + get(values, index)

    zeros = jnp.zeros_like(values)
    return lax.fori_loop(jnp.int32(0), end, add, (zeros, zeros[0]))[0]


def greatest_so_far(values: Array, end: Index) -> Array:
    """Return the greatest of `values` up to each. Only those before `end` are defined."""
    if not on_cpu():
        return jnp.maximum(values, -least_before(-values))

    def rise(index: Index, state: tuple[Array, Array]) -> tuple[Array, Array]:
        most = greater(state[1], get(values, index))
        return put(state[0], index, most), most

    return lax.fori_loop(jnp.int32(0), end, rise, (jnp.zeros_like(values), values[0]))[0]


def least_before(values: Array, *, reverse: bool = False) -> Array:
    """Return the least of the `values` before each, or after it; infinity where there is none."""
    if on_cpu():
        start = jnp.full((), jnp.inf, values.dtype)
        lower = lambda least, value: (jnp.where(value < least, value, least), least)  # noqa: E731
        return lax.scan(lower, start, values, reverse=reverse)[1]
    # This is two kernels, where `lax.cummin` is several.
    size, sign = len(values), -1 if reverse else 1
    stride = math.isqrt(size - 1) + 1

    def least(values: Array, shifts: range) -> Array:
        none = values.dtype.type(np.inf)
        moved = (lax.pad(values, none, [(sign * by, -sign * by, 0)]) for by in shifts)
        return reduce(jnp.minimum, moved)

    return least(stored(least(values, range(1, stride + 1))), range(0, size, stride))


def _indices(rows: PyTree) -> Int[Array, " row"]:
    return jnp.arange(len(jax.tree.leaves(rows)[0]), dtype=jnp.int32)
