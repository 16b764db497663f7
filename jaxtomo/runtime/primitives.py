"""Indexing and arithmetic in the forms that XLA compiles well inside a fused kernel."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxtomo.runtime.blocks import on_cpu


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
    """Add `values` at `indices` into zeros of length `size`. This is the transpose of `take`.

    Two runs give the same bits on any device. JAX cannot transpose it; for that use `add_at`.
    """
    if on_cpu() or not values.size or not jnp.issubdtype(values.dtype, jnp.floating):
        return add_at(size, indices, values)
    return _fixed_point_add(size, indices.ravel(), values.ravel())


def add_at(size: int, indices: Array, values: Array) -> Array:
    """Do as `scatter_add`, but in any order on a GPU, so that the last bits vary."""
    at = jnp.zeros(size, values.dtype).at[indices.ravel()]
    mode = "promise_in_bounds" if on_cpu() else "drop"
    return at.add(values.ravel(), mode=mode, wrap_negative_indices=False)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _fixed_point_add(size: int, indices: Array, values: Array) -> Array:
    """Add in integers, whose sum does not depend on the order in which a GPU's threads arrive."""
    kind = jnp.finfo(values.dtype)
    whole, largest = np.dtype(f"int{kind.bits}"), 2.0 ** (kind.bits - 2)
    bound = jnp.abs(values).sum()
    # A power of two scales without rounding. A bound that is not finite must show in the result.
    unit = jnp.maximum(jnp.ldexp(0 * bound + 1 / largest, jnp.frexp(bound)[1]), kind.tiny)
    # The zeros of padding would all wait for one address.
    scaled, indices = values * (1 / unit), jnp.where(values == 0, size, indices)

    def total(terms: Array) -> Array:
        return add_at(size, indices, jnp.round(terms).astype(whole)).astype(values.dtype)

    if kind.bits == 64:
        return unit * total(scaled)
    # 30 bits are too few for a long sum, so what they round off is summed too.
    finer = max(largest / len(values), 1)
    return unit * (total(scaled) + total((scaled - jnp.round(scaled)) * finer) / finer)


@_fixed_point_add.defjvp
def _add_changes(size: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _fixed_point_add(size, *primals), add_at(size, primals[0], tangents[1])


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


def choose(condition: Array | np.ndarray | bool, if_true: PyTree, if_false: PyTree) -> PyTree:
    """Apply `jnp.where` to two pytrees."""
    if condition is True:
        return if_true
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
