"""Indexing and arithmetic in the forms that XLA compiles well inside a fused kernel."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree


def get(array: Array, index: Array | int) -> Array:
    """Return `array[index]`, with the index clamped, and without the cost of negative indices."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def unsigned(index: Array) -> Array:
    """Cast an index that is not negative to the type that XLA clamps in two instructions."""
    return lax.convert_element_type(index, jnp.uint32)


def get_at(array: Array, *indices: Array | int) -> Array:
    """Index as `get` does, along several leading axes."""
    rest = array.shape[len(indices) :]
    corner = [jnp.asarray(index, jnp.int32) for index in indices + (0,) * len(rest)]
    sizes = (1,) * len(indices) + rest
    return lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False).reshape(rest)


def take(array: Array, indices: Array) -> Array:
    """Return `array[indices]`, for indices that are known to be within bounds."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter_add(size: int, indices: Array, values: Array) -> Array:
    """Add `values` at `indices` into zeros of length `size`. This is the transpose of `take`."""
    at = jnp.zeros(size, values.dtype).at[indices.ravel()]
    return at.add(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, index: Array | int, value: Array) -> Array:
    """Return `array.at[index].set(value)`, with the index clamped, and without a scatter."""
    value = lax.convert_element_type(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def sum_few(array: Array, axis: int = -1) -> Array:
    """Sum along a short axis. XLA hands `sum` to a library whose call alone takes 50 ns."""
    return reduce(jnp.add, jnp.unstack(array, axis=axis))


def lesser(a: Array | float, b: Array | float) -> Array:
    """Return the minimum in one instruction. `jnp.minimum` takes five, for NaN and signed zero."""
    return jnp.where(a < b, a, b)


def greater(a: Array | float, b: Array | float) -> Array:
    """Return the maximum in one instruction."""
    return jnp.where(a > b, a, b)


def choose(condition: Array | np.ndarray, if_true: PyTree, if_false: PyTree) -> PyTree:
    """Apply `jnp.where` to two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
