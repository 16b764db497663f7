"""How many rays are traced at once: one on the CPU, and a vmapped block on a GPU or a TPU.

Temporary arrays grow with the block, and not with the survey. Nested maps, and a user's `jax.vmap`
around them, share one block between them.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from jaxtomo.core.errors import InputError

RAY_BYTES = 1 << 16
"""About how much temporary memory one ray of a block takes."""
_ON_A_GPU, _ELSEWHERE = 1 / 4, 1 / 32
"""The share of a device's memory that a block takes by default. A TPU pads each array to its tiles,
and so needs several times as much."""
_USUAL_MEMORY = 1 << 34
"""The bytes that a device is taken to have if it does not say."""

_block_size = jax.make_user_context(0)


def for_accelerators(block_size: int | None = None) -> AbstractContextManager[Any]:
    """Make programs take the form for a GPU or a TPU, whatever JAX runs on.

    On such a device they take that form anyway, so this is for setting the size of its blocks. On a
    CPU it is for `jax.export`, and for trying the form out.

    Args:
        block_size: The most rays that a device traces at once. By default they take about a
            quarter of a GPU's memory. On another device there are 8,192 for each 16 GiB.

    Returns:
        A context manager. Programs that are traced within it take that form.

    Raises:
        InputError: If `block_size` is not a positive whole number.
    """
    if block_size is not None and not (isinstance(block_size, int | np.integer) and block_size > 0):
        raise InputError(f"The block size must be a whole number above 0, not {block_size!r}.")
    return _block_size(int(block_size or _default_size()))


def block_size() -> int:
    """Return the most rays in a block, or 0 while programs are being built for the CPU."""
    return _block_size.value or (0 if jax.default_backend() == "cpu" else _default_size())


def on_cpu() -> bool:
    """Say whether programs are being built for the CPU."""
    return not block_size()


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


@contextmanager
def naming_the_block_size() -> Iterator[None]:
    """Add the cure to the error of a device that runs out of memory."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if is_out_of_memory(error) and block_size() > 1:
            smaller = f"jaxtomo.for_accelerators(block_size={max(block_size() // 4, 1)})"
            error.add_note(f"To need less memory, call this within `with {smaller}`.")
        raise


@cache
def _default_size() -> int:
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY)
    share = _ON_A_GPU if jax.default_backend() == "gpu" else _ELSEWHERE
    return 1 << max(round(np.log2(share * memory / RAY_BYTES)), 0)


def items_at_once(count: int, rays: float = 1) -> int:
    """Return how many of `count` items go in a block, if each takes the memory of `rays` rays."""
    blocks = -(-count // max(int(block_size() / rays), 1))
    return -(-count // max(blocks, 1))


def vmapped(function: Callable[[Any], Any], items: PyTree) -> PyTree:
    """Apply `jax.vmap` to one block of items, each of which then has its share of the block."""
    with _block_size(max(block_size() // max(_count(items), 1), 1)):
        return jax.vmap(function)(items)


def map_items(function: Callable[[Any], Any], items: PyTree) -> PyTree:
    """Map a function of little memory over a leading axis: in turn on the CPU, else all at once."""
    return lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


def map_blocks(function: Callable[[Any], Any], items: PyTree, rays: float = 1) -> PyTree:
    """Map `function` over a leading axis, in blocks whose size is that of `items_at_once`."""
    if on_cpu():
        return lax.map(function, items)
    count = _count(items)
    if (size := items_at_once(count, rays)) == count:
        return vmapped(function, items)

    def block(number: Array) -> PyTree:
        # The last block is filled by repeating the last item.
        index = jnp.minimum(number * size + jnp.arange(size), count - 1)
        return vmapped(function, jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], items))

    found = lax.map(block, jnp.arange(-(-count // size)))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)


def map_by_cost(function: Callable[[Any], Any], items: PyTree, cost: Array, rays: float) -> PyTree:
    """Do as `map_blocks`, but let items of like `cost` share a block."""
    if on_cpu():
        return lax.map(function, items)
    order = jnp.argsort(-cost)
    found = map_blocks(function, jax.tree.map(lambda leaf: leaf[order], items), rays)
    return jax.tree.map(lambda leaf: leaf[jnp.argsort(order)], found)


def sharing_blocks(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """Wrap `function` to trace blocks of `size`, which the members of a `jax.vmap` share."""

    @jax.custom_batching.custom_vmap
    def call(*arguments: PyTree) -> PyTree:
        with _block_size(size):
            # XLA would otherwise take long to fold constant arguments into every ray's copy.
            return function(*lax.optimization_barrier(arguments))

    @call.def_vmap
    def batched(count: int, is_batched: list, *arguments: PyTree) -> tuple[PyTree, PyTree]:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_batched))
        found = sharing_blocks(jax.vmap(function, axes), max(size // count, 1))(*arguments)
        return found, jax.tree.map(lambda _: True, found)

    return call


def _count(items: PyTree) -> int:
    return len(jax.tree.leaves(items)[0])
