"""Giving XLA the options that shorten compiling, without setting a flag for the whole process."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import jax

from jaxtomo.runtime.blocks import on_cpu
from jaxtomo.runtime.constant import is_traced


def compiler_options() -> dict[str, Any] | None:
    """Return the options for a program that is about to be compiled."""
    return _known_options() if on_cpu() else None


@cache
def _known_options() -> dict[str, Any] | None:
    """Return the options that save a quarter of the CPU's compiling, if this XLA knows them."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    with suppress(jax.errors.JaxRuntimeError):
        jax.jit(lambda: None).lower().compile(options)
        return options
    return None


def in_full_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that its float32 products keep all bits. A GPU keeps 11, and a TPU 8."""
    return jax.default_matmul_precision("highest")(function)


class Jitted:
    """A `jax.jit` of positional arguments that uses `compiler_options` wherever JAX allows them."""

    def __init__(self, function: Callable, static_argnums: int | None = None) -> None:
        self._function, self._static = in_full_precision(function), static_argnums
        self._nested = jax.jit(self._function, static_argnums=static_argnums)

    def __call__(self, *arguments: Any) -> Any:
        return self.given(*arguments)(*arguments)

    def given(self, *arguments: Any) -> Any:
        """Return the `jax.jit` that suits a call from here with these arguments."""
        # Only the outermost jit may have options. Within another, even a constant is traced.
        if is_traced(*jax.tree.leaves(arguments), jax.device_put(0)) or not compiler_options():
            return self._nested
        return self._outermost

    @cached_property
    def _outermost(self) -> Any:
        options = _known_options()
        return jax.jit(self._function, static_argnums=self._static, compiler_options=options)
