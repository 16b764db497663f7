import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.runtime import compiler
from jaxtomo.runtime.compiler import Jitted


def power(x, n):
    return x**n


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacrev, jax.jacfwd, jax.checkpoint])
def test_options_give_way_within_a_transformation_even_for_constant_arguments(transform):
    def with_power(power):
        return transform(lambda x: power(x, 2) * power(np.float64(2), 3))(jnp.arange(3.0))

    np.testing.assert_array_equal(with_power(Jitted(power, 1)), with_power(power))


def test_the_outermost_call_hands_its_options_to_xla(monkeypatch):
    monkeypatch.setattr(compiler, "_known_options", lambda: {"no_such_option": True})
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_option"):
        Jitted(power, 1)(2.0, 3)
