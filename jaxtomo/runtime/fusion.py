"""Running one small loop for each of many items, as a single kernel on the CPU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import PyTree

from jaxtomo.runtime.blocks import on_cpu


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
def materialise(arrays: Any) -> Any:
    """Return `arrays`, and make XLA compute them only once.

    On the CPU, XLA would compute them again in each fusion that reads them, which makes bending
    four times slower. It does not look through a call that is marked as not inlineable.
    """
    if not on_cpu() or all(jnp.ndim(leaf) == 0 for leaf in jax.tree.leaves(arrays)):
        return arrays
    return set_xla_metadata(_identity(arrays), inlineable="false")


materialise.defjvp(lambda primals, tangents: (materialise(primals[0]), tangents[0]))
_identity = jax.jit(lax.optimization_barrier)
