"""Arrays that are part of a pytree's structure, and not among its leaves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from numpy.typing import ArrayLike, DTypeLike


class Constant:
    """A read-only array that is compared and hashed by its content."""

    def __init__(self, values: ArrayLike, dtype: DTypeLike = float) -> None:
        self.value = np.array(values, dtype=dtype, order="C")
        self.value.flags.writeable = False
        self._hash = hash((self.value.shape, self.value.tobytes()))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple:
        return Constant, (self.value, self.value.dtype)  # The hash differs between processes.

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Constant) and (
            self is other or (self._hash == other._hash and np.array_equal(self.value, other.value))
        )

    def __repr__(self) -> str:
        return f"{self.value.dtype}{list(self.value.shape)}"


def is_traced(*arrays: Any) -> bool:
    """Say whether a JAX transformation hides the values of any of `arrays`."""
    return any(isinstance(array, Tracer) for array in arrays)


def namespace(*trees: Any) -> Any:
    """Return `jax.numpy` if any array in `trees` is traced, and otherwise NumPy."""
    return jnp if is_traced(*jax.tree.leaves(trees)) else np


def known(tree: Any) -> Any:
    """Put NumPy values in place of the leaves that JAX only differentiates, outside `jax.jit`."""

    def value(leaf: Any) -> Any:
        concrete = leaf.to_concrete_value() if is_traced(leaf) else None
        return leaf if concrete is None else np.asarray(concrete)

    return jax.tree.map(value, tree)
