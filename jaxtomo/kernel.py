"""Running one small loop for each of many items, on any device."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

from jaxtomo.constant import is_traced

_portable = jax.make_user_context(False)


def for_accelerators() -> AbstractContextManager[Any]:
    """A context in which programs take the form for a GPU or a TPU, whatever JAX runs on.

    It is for `jax.export` on a machine that has only a CPU.
    """
    return _portable(True)


def on_cpu() -> bool:
    """Whether programs are being built for the CPU."""
    return jax.default_backend() == "cpu" and not _portable.value


def each(function: Callable[[Any], Any], items: PyTree) -> PyTree:
    """Map `function` over a leading axis: in turn on the CPU, all at once elsewhere."""
    return lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


def each_used(function: Callable[[Array], Any], count: Array, blank: PyTree) -> PyTree:
    """`function(index)` in the first `count` rows of `blank`. The other rows mean nothing."""
    if not on_cpu():
        return jax.vmap(function)(jnp.arange(len(jax.tree.leaves(blank)[0]), dtype=jnp.int32))

    def fill(index: Array, rows: PyTree) -> PyTree:
        return jax.tree.map(lambda array, row: put(array, index, row), rows, function(index))

    return lax.fori_loop(jnp.int32(0), count, fill, blank)


def fused(function: Callable[..., Any], *arguments: PyTree) -> PyTree:
    """Call `function`, compiled as a single kernel on the CPU.

    XLA otherwise launches each operation of a loop body on its own, which makes ray tracing
    five to twenty times slower. The two attributes are undocumented, and a JAX that ignores them
    is merely slow. A scatter does not compile in such a kernel: write with `put`.
    """
    if not on_cpu():
        return function(*arguments)

    def kernel(*arguments: PyTree) -> PyTree:
        # JAX 0.10 aborts on a kernel with an argument that nothing reads.
        return function(*arguments), [leaf.ravel()[:1] for leaf in jax.tree.leaves(arguments)]

    # Batching would turn each `put` into a scatter.
    @jax.custom_batching.sequential_vmap
    def call(*arguments: PyTree) -> PyTree:
        # Without the barrier, a constant is folded into the kernel and leaves its argument unread.
        result = jax.jit(kernel)(*lax.optimization_barrier(arguments))
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call(*arguments)[0]


@jax.custom_jvp
def kept(arrays: Any) -> Any:
    """`arrays`, computed once.

    On the CPU, XLA would compute them again in each loop that reads them, which makes bending four
    times slower. It does not look through a call that may not be inlined.
    """
    if not on_cpu() or all(jnp.ndim(leaf) == 0 for leaf in jax.tree.leaves(arrays)):
        return arrays
    return set_xla_metadata(_identity(arrays), inlineable="false")


kept.defjvp(lambda primals, tangents: (kept(primals[0]), tangents[0]))
_identity = jax.jit(lax.optimization_barrier)


def sharded(function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree) -> PyTree:
    """`function(shared, some_items)` as one kernel on each device; results are joined.

    The number of items must be `shardable`.
    """
    run = partial(fused, function)
    if device_count() == 1:
        return run(shared, items)
    split = PartitionSpec("item")
    return jax.shard_map(
        run, mesh=_mesh(), in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(shared, items)


def spread(function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree) -> PyTree:
    """`function(shared, item)` for each of `items`, divided among the devices."""
    return sharded(lambda shared, some: each(partial(function, shared), some), shared, items)


def from_owners(
    function: Callable[[Any, Any, Array], Any], shared: PyTree, items: PyTree
) -> PyTree:
    """The sum over the devices of `function(shared, some_items, index_of_the_first)`.

    It reads parts of sharded `items` without bringing them all to one device.
    """
    if device_count() == 1:
        return function(shared, items, jnp.int32(0))

    def own(shared: PyTree, some: PyTree) -> PyTree:
        first = lax.axis_index("item") * len(jax.tree.leaves(some)[0])
        return lax.psum(function(shared, some, first), "item")

    whole, split = PartitionSpec(), PartitionSpec("item")
    return jax.shard_map(
        own, mesh=_mesh(), in_specs=(whole, split), out_specs=whole, check_vma=False
    )(shared, items)


def everywhere(tree: PyTree) -> PyTree:
    """Within a program, give every device the whole of `tree`."""
    if device_count() == 1:
        return tree
    return lax.with_sharding_constraint(tree, NamedSharding(_mesh(), PartitionSpec()))


def replicate(tree: PyTree) -> PyTree:
    """Put a copy of `tree`, which every process has, on each device.

    A jitted function is compiled anew for arguments that are placed otherwise than before.
    """
    leaves = jax.tree.leaves(tree)
    if is_traced(*leaves):
        return jax.tree.map(jax.device_put, tree)  # one by one, as each may have its own batch axis
    whole = placement(split=False)
    if all(getattr(leaf, "sharding", None) == whole for leaf in leaves):
        return tree
    if jax.process_count() == 1:
        return jax.device_put(tree, whole if device_count() > 1 else None)

    def place(leaf: Any) -> Array:
        if getattr(leaf, "sharding", None) == whole:
            return leaf
        return jax.make_array_from_process_local_data(whole, np.asarray(leaf))

    return jax.tree.map(place, tree)


def placement(split: bool) -> jax.sharding.Sharding:
    """Where the results of `spread` lie if `split`, or else those of `replicate`."""
    if device_count() == 1:
        newer = getattr(jax.sharding, "make_single_device_sharding", None)
        return (newer or jax.sharding.SingleDeviceSharding)(jax.devices()[0])
    return NamedSharding(_mesh(), PartitionSpec("item") if split else PartitionSpec())


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("item",), axis_types=(AxisType.Auto,))


def device_count() -> int:
    """The number of devices, in all processes, over which `spread` divides its items."""
    return jax.device_count()


def deal(size: int) -> np.ndarray:
    """An order in which to fill `size` slots that gives the devices equal shares of the first.

    Rounds start at devices drawn by lot, so that none gets every shot's costliest phase.
    """
    devices = device_count()
    turn, device = np.divmod(np.arange(size), devices)
    device += np.random.default_rng(0).integers(devices, size=size)[turn]
    return device % devices * (size // devices) + turn


def bucket(size: int, least: int) -> int:
    """Round `size` up to one of a few values, so that compiled programs are reused."""
    if size <= least:
        return least
    power = 1 << (int(size) - 1).bit_length()
    return power * 3 // 4 if size <= power * 3 // 4 and power >= 4 * least else power


def shardable(size: int) -> int:
    """Round `size` up to a number of items that `spread` takes."""
    return -(-size // device_count()) * device_count()


def pad(array: np.ndarray, size: int, value: float = 0) -> Any:
    """Lengthen the leading axis to `size`, for a kernel's argument."""
    if size <= len(array):
        return array
    return np.concatenate(
        [array, np.full((size - len(array), *array.shape[1:]), value, array.dtype)]
    )


def get(array: Array, index: Array | int) -> Array:
    """`array[index]`, with the index clamped, and without the cost of negative indices."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def unsigned(index: Array) -> Array:
    """An index that is not negative, in the type that XLA clamps in two instructions, not five."""
    return lax.convert_element_type(index, jnp.uint32)


def pick(array: Array, *indices: Array | int) -> Array:
    """`get` along several leading axes."""
    rest = array.shape[len(indices) :]
    corner = [jnp.asarray(index, jnp.int32) for index in indices + (0,) * len(rest)]
    sizes = (1,) * len(indices) + rest
    return lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False).reshape(rest)


def take(array: Array, indices: Array) -> Array:
    """`array[indices]`, for indices that are known to be within bounds."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_up(size: int, indices: Array, values: Array) -> Array:
    """The transpose of `take`, from an array of length `size`."""
    at = jnp.zeros(size, values.dtype).at[indices.ravel()]
    return at.add(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, index: Array | int, value: Array) -> Array:
    """`array.at[index].set(value)`, with the index clamped, and without a scatter."""
    value = lax.convert_element_type(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def sum_few(array: Array, axis: int = -1) -> Array:
    """The sum along a short axis. XLA hands `sum` to a library that takes 50 ns to set out."""
    return reduce(jnp.add, jnp.unstack(array, axis=axis))


def lesser(a: Array | float, b: Array | float) -> Array:
    """`jnp.minimum` in one instruction; its care for NaN and signed zero takes five."""
    return jnp.where(a < b, a, b)


def greater(a: Array | float, b: Array | float) -> Array:
    """`jnp.maximum` in one instruction."""
    return jnp.where(a > b, a, b)


def choose(condition: Array | np.ndarray, if_true: PyTree, if_false: PyTree) -> PyTree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
