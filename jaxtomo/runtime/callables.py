"""Letting `jax.jit` take a callable Equinox module, or one of its methods, as its function.

`jax.jit` hashes its function. Equinox hashes a module and its bound methods by their arrays, which
cannot be hashed.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.tree_util import Partial

_Function = TypeVar("_Function", bound=Callable)


def jittable(method: _Function) -> _Function:
    """Decorate a method so that, once bound, it is a pytree that is hashed by its identity."""

    class Binder:
        def __get__(self, instance: Any, owner: type | None = None) -> Callable:
            return method if instance is None else Partial(method, instance)

    binder: Any = Binder()
    return binder


def hoisted(function: Callable, *example: Any) -> Callable:
    """Trace `function` once, and return it as a pytree of the arrays that it closes over."""
    arrays, rest = eqx.partition(eqx.filter_closure_convert(function, *example), eqx.is_array)
    return jax.tree_util.Partial(lambda own, *given: eqx.combine(own, rest)(*given), arrays)
