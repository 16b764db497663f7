import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtomo.runtime import batches
from jaxtomo.runtime.batches import member_by_member

STARTS = np.arange(1, 13).reshape(3, 4)


def doublings(start, limit):
    return np.ceil(np.log2(np.maximum(limit / start, 1)))


@member_by_member
def count(start, limit):
    first = start, jnp.zeros(())
    return jax.lax.while_loop(
        lambda now: now[0] < limit, lambda now: (2 * now[0], now[1] + 1), first
    )[1]


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("double", [True, False])
def test_each_member_gets_its_own_result_under_any_vmap(cores, double, monkeypatch):
    monkeypatch.setattr(batches, "cores", lambda: cores)
    with jax.enable_x64(double):
        whole = jax.jit(jax.vmap(jax.vmap(count, (0, None))))
        found = whole(STARTS, np.array([5.0, 100, 1e4]))
        text = whole.lower(STARTS, np.ones(3)).as_text()
    np.testing.assert_array_equal(found, doublings(STARTS, np.array([[5], [100], [1e4]])))
    threaded = cores > 1 and jax.default_backend() == "cpu" and jax.device_count() == 1
    assert ("callback" in text) == threaded


@member_by_member
def shifted(values, large):
    return values + large[: len(values)]


def test_batches_with_large_arguments_run_from_several_threads():
    whole = jax.jit(lambda values, large: jax.vmap(shifted, (0, None))(2 * values, 3 * large))
    arguments = np.ones((4, 20_000)), np.ones(1_000_000)
    with ThreadPoolExecutor(8) as pool:
        for found in pool.map(lambda _: np.asarray(whole(*arguments)), range(16), timeout=120):
            np.testing.assert_array_equal(found, 5 * arguments[0])


SCRIPT = """
import jax, jax.numpy as jnp, numpy as np
from jaxtomo.runtime.batches import member_by_member
from jaxtomo.runtime.sharding import all_gather, sharded, sum_over_shards
from jaxtomo.runtime.threads import keep_a_spare_thread

keep_a_spare_thread()

@member_by_member
def member(factor, items):
    parts = sharded(lambda factor, some: (factor * some.sum())[None], factor, items)
    firsts = sum_over_shards(lambda _, some, first: some[0] * first, (), items)
    return all_gather(parts), firsts, jnp.fft.rfftn(factor * jnp.ones((512, 128)))[0, 0].real

for count in 1, 5:
    factors = np.arange(1.0, count + 1)
    parts, firsts, total = jax.jit(jax.vmap(member, (0, None)))(factors, np.arange(6.0))
    np.testing.assert_array_equal(parts, np.outer(factors, [3, 12]))
    np.testing.assert_array_equal(firsts, [9] * count)
    np.testing.assert_allclose(total, 65536 * factors)
"""


def test_several_devices_divide_each_member_among_them():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True, timeout=300)
