"""Dividing work among JAX's devices, which may belong to several processes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree

from jaxtomo.runtime.blocks import block_size, map_blocks, on_cpu, sharing_blocks
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.fusion import fused


def sharded(function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree) -> PyTree:
    """Run `function(shared, some_items)` as one kernel on each device, and join the results.

    The number of items must be `shardable`.
    """
    run = partial(fused, function) if on_cpu() else sharing_blocks(function, block_size())
    if jax.device_count() == 1:
        return run(shared, items)
    split = PartitionSpec("item")
    return jax.shard_map(
        run, mesh=_mesh(), in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(shared, items)


def map_sharded(
    function: Callable[[Any, Any], Any], shared: PyTree, items: PyTree, rays: float = 1
) -> PyTree:
    """Compute `function(shared, item)` for each of `items`, divided among the devices.

    An item takes the memory of so many `rays`.
    """

    def own(shared: PyTree, some: PyTree) -> PyTree:
        return map_blocks(partial(function, shared), some, rays)

    return sharded(own, shared, items)


def interleaved(function: Callable[[Any, Array], Array], shared: PyTree, count: int) -> Array:
    """Compute `function(shared, numbers)` for the numbers below `count`, and give all devices that.

    The devices take the numbers in turn, so that any which are padding are spread evenly.
    """
    devices = jax.device_count()
    numbers = np.minimum(np.arange(shardable(count), dtype=np.int32), count - 1)
    found = all_gather(sharded(function, shared, numbers.reshape(-1, devices).T.ravel()))
    shape = found.shape[1:]
    return found.reshape(devices, -1, *shape).swapaxes(0, 1).reshape(-1, *shape)[:count]


def sum_over_shards(
    function: Callable[[Any, Any, Array], Any], shared: PyTree, items: PyTree
) -> PyTree:
    """Sum `function(shared, some_items, index_of_the_first)` over the devices.

    This reads parts of sharded `items` without bringing them all to one device.
    """
    if jax.device_count() == 1:
        return function(shared, items, jnp.int32(0))

    def own(shared: PyTree, some: PyTree) -> PyTree:
        first = lax.axis_index("item") * len(jax.tree.leaves(some)[0])
        return lax.psum(function(shared, some, first), "item")

    whole, split = PartitionSpec(), PartitionSpec("item")
    return jax.shard_map(
        own, mesh=_mesh(), in_specs=(whole, split), out_specs=whole, check_vma=False
    )(shared, items)


def all_gather(tree: PyTree) -> PyTree:
    """Within a program, give every device the whole of `tree`."""
    if jax.device_count() == 1:
        return tree
    return lax.with_sharding_constraint(tree, NamedSharding(_mesh(), PartitionSpec()))


def split(tree: PyTree) -> PyTree:
    """Within a program, divide `tree` among the devices as the results of `sharded` are."""
    return tree if jax.device_count() == 1 else lax.with_sharding_constraint(tree, placement(True))


def replicate(tree: PyTree) -> PyTree:
    """Put a copy of `tree`, which every process has, on each device.

    A jitted function is compiled anew for arguments that are placed otherwise than before.
    """
    leaves = jax.tree.leaves(tree)
    if is_traced(*leaves):
        return jax.tree.map(jax.device_put, tree)  # Each leaf may have its own batch axis.
    whole = placement(split=False)
    if all(getattr(leaf, "sharding", None) == whole for leaf in leaves):
        return tree
    if jax.process_count() == 1:
        return jax.device_put(tree, whole if jax.device_count() > 1 else None)

    def place(leaf: Any) -> Array:
        if getattr(leaf, "sharding", None) == whole:
            return leaf
        return jax.make_array_from_process_local_data(whole, np.asarray(leaf))

    return jax.tree.map(place, tree)


def placement(split: bool) -> jax.sharding.Sharding:
    """Return the sharding of the results of `map_sharded` if `split`, or else of `replicate`."""
    if jax.device_count() == 1:
        return placed_on(jax.devices()[0])
    return NamedSharding(_mesh(), PartitionSpec("item") if split else PartitionSpec())


def placed_on(device: Any) -> jax.sharding.Sharding:
    newer = getattr(jax.sharding, "make_single_device_sharding", None)
    return (newer or jax.sharding.SingleDeviceSharding)(device)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("item",), axis_types=(AxisType.Auto,))


def balanced_order(size: int) -> np.ndarray:
    """Return an order in which to fill `size` slots, so that the devices fill evenly.

    Each round starts at a random device, so that none gets every shot's costliest phase.
    """
    devices = jax.device_count()
    turn, device = np.divmod(np.arange(size), devices)
    device += np.random.default_rng(0).integers(devices, size=size)[turn]
    return device % devices * (size // devices) + turn


def dealt(order: Int[np.ndarray, " item"], size: int) -> Int[np.ndarray, " item"]:
    """Deal items to the devices in `order`, to and fro, and return their slots among `size`.

    The devices get equal work if items that are close in that order are alike.
    """
    devices = jax.device_count()
    turn, device = np.divmod(np.argsort(order), devices)
    return np.where(turn % 2, devices - 1 - device, device) * (size // devices) + turn


def shardable(size: int) -> int:
    """Round `size` up to a multiple of the number of devices."""
    return -(-size // jax.device_count()) * jax.device_count()


def gather_from_processes(tree: PyTree, *, tiled: bool = False) -> PyTree:
    """Bring each process's `tree` to the host of every process: stacked, or joined if `tiled`."""
    return process_allgather(tree, tiled)
