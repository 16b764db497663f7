"""Running the members of a `jax.vmap` one by one on the CPU, with one on each core.

In step with each other they would all wait for the slowest. XLA gives the loops of a device only
one core, so the program calls back to the host, whose threads run a program that is compiled for
one member. Several devices instead divide each member among them, as they do a single one.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax import lax
from jax._src.xla_bridge import make_cpu_client
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import PyTree

from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.compiler import compiler_options, in_full_precision
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.sharding import placed_on
from jaxtomo.runtime.threads import cores, keep_a_spare_thread


def member_by_member(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a costly function of positional pytrees, which is never differentiated, for `jax.vmap`.

    On a GPU or a TPU it is left as it is, and its members share their blocks.
    """
    batchable = jax.custom_batching.custom_vmap(function)

    @batchable.def_vmap
    def batched(count: int, is_batched: list, *arguments: PyTree) -> tuple[PyTree, PyTree]:
        leaves, tree = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(is_batched)
        if min(count, cores()) > 1 and jax.device_count() == 1:
            found = _in_threads(function, tree, leaves, flags, count)
        else:
            own = partial(_member, leaves, flags)
            found = lax.map(lambda at: batchable(*tree.unflatten(own(at))), np.arange(count))
        return found, jax.tree.map(lambda _: True, found)

    @wraps(function)
    def call(*arguments: PyTree) -> PyTree:
        traced = on_cpu() and is_traced(*jax.tree.leaves(arguments))
        return (batchable if traced else function)(*arguments)

    return call


def _member(leaves: list, flags: list[bool], index: Any) -> list:
    asarray = jax.numpy.asarray if is_traced(index) else np.asarray
    return [
        asarray(leaf)[index] if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)
    ]


def _in_threads(function: Callable, tree: Any, leaves: list, flags: list, count: int) -> PyTree:
    kinds = tuple((a.shape[flag:], a.dtype) for a, flag in zip(leaves, flags, strict=True))
    double = jax.config.read("jax_enable_x64")
    program = _compiled(function, tree, kinds, double)

    def run_all(_: Any, results: PyTree, *buffers: Any) -> None:
        arrays, outputs = map(np.asarray, buffers), [*map(np.asarray, jax.tree.leaves(results))]
        with jax.enable_x64(double):  # A `with` statement holds in its own thread alone.
            shared = [
                array if flag else jax.device_put(array.copy(), _device())
                for array, flag in zip(arrays, flags, strict=True)
            ]

        def run(index: int) -> None:
            with jax.enable_x64(double):
                found = program(*_member(shared, flags, index))
            for whole, own in zip(outputs, jax.tree.leaves(found), strict=True):
                whole[index] = own

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(run, range(count)))

    def batched(one: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((count, *one.shape), one.dtype)

    # `jax.pure_callback` copies its arguments on JAX's threads, which may all be in a callback.
    shapes = jax.tree.map(batched, program.out_info)
    return buffer_callback(run_all, shapes, vmap_method="sequential")(*leaves)


@lru_cache(16)
def _compiled(function: Callable, tree: Any, kinds: tuple, _double: bool) -> Any:
    """Compile `function` for one member, whose leaves have these `kinds` of shape and type."""
    whole = placed_on(_device())
    flat = in_full_precision(lambda *leaves: function(*tree.unflatten(leaves)))
    lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*a, sharding=whole) for a in kinds))
    return lowered.compile(compiler_options())


@cache
def _device() -> Any:
    """Return a CPU device with threads of its own. Those of JAX's wait for the callback."""
    keep_a_spare_thread()
    return make_cpu_client().devices()[0]
