"""Tests that fail when an undocumented name that `jaxtomo.runtime` relies on stops working.

Where JAX ignores such a name, the answers stay right and only the speed is lost, so no other test
would notice. `test_programs` covers Equinox's marker, the serialised executables and the linking of
LAPACK, and `test_cache_upkeep` the format of JAX's cache. `test_cache_key` covers JAX's settings.
"""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxtomo.runtime import programs
from jaxtomo.runtime.autodiff.first import first_order
from jaxtomo.runtime.compiler import compiler_options
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.fusion import fused, materialise

VALUES = np.linspace(0, 1, 4096)


def compiled(function, *arguments):
    return jax.jit(function).lower(*arguments).compile().as_text()


def test_xla_cpu_small_call_makes_a_loop_one_kernel():
    def loop(x):
        return lax.fori_loop(0, 9, lambda _, x: jnp.sin(x) + x[::-1], x)

    def built(function):
        """Return the optimised program, and the names of the kernels in its machine code."""
        # A program that comes from JAX's cache has no machine code to show, so none may get there.
        with programs._jax_cache_paused():
            program = jax.jit(function).lower(VALUES).compile()
        code = program.runtime_executable().serialize()
        return program.as_text(), set(
            re.findall(rb"__compute_module_([\w.]+?)_kernel_module", code)
        )

    text, (name,) = built(lambda x: fused(loop, x))
    entry = text[text.index("\nENTRY") :]
    assert " while(" not in entry and re.search(r' call\(.*xla_cpu_small_call="true"', entry)
    assert name.startswith(b"jit_kernel") and name not in built(loop)[1]


def test_a_call_that_is_not_inlineable_is_computed_once():
    def readers(hold, x):
        shared = hold(x * x + x)
        return jnp.sin(shared[1:]), jnp.cos(shared[:-1])

    def products(hold):
        return compiled(lambda x: readers(hold, x), VALUES).count(" multiply(")

    assert (products(lambda x: x), products(materialise)) == (2, 1)


@pytest.mark.skipif(
    jax.__version_info__ >= (0, 11, 2), reason="XLA has dropped it, and programs compile without it"
)
def test_the_option_that_shortens_compiling_is_known_to_xla():
    assert compiler_options()


def test_tracers_are_told_from_arrays():
    seen = []
    jax.jit(lambda x: seen.append(is_traced(x)))(1.0)
    assert seen == [True] and not is_traced(jnp.ones(2), VALUES)


def test_eval_context_lets_known_values_be_computed_under_a_transformation():
    seen = []

    def linearise(x):
        seen.append(is_traced(value := jnp.sin(x)))
        return value, lambda change: jnp.cos(x) * change

    slope = jax.jit(
        lambda change: jax.jvp(lambda x: first_order(linearise, x), (np.ones(1),), (change,))[1]
    )
    np.testing.assert_allclose(slope(np.ones(1)), np.cos(1))
    assert seen == [False]
