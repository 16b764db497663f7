import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

from jaxtomo.runtime.programs import program

SCRIPT = """
import sys
from pathlib import Path
import equinox as eqx, jax, numpy as np
from jaxtomo.runtime.compiler import compiler_options
from jaxtomo.runtime.constant import Constant
from jaxtomo.runtime.sharding import replicate
from jaxtomo.runtime.programs import keep_programs_in, preload, program, precompile

jax.config.update("jax_num_cpu_devices", 1 if "one device" in sys.argv else 2)
jax.config.update("jax_compilation_cache_dir", "cache")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

class Box(eqx.Module):
    value: jax.Array
    factor: Constant = eqx.field(static=True)

def grow(box):
    print("traced", end=" ")
    root = jax.numpy.linalg.cholesky(box.value * np.eye(2))[0, 0]
    return Box(box.factor.value * root, Constant(3))

cached = program(grow)
keep_programs_in(None if sys.argv[1] == "none" else Path(sys.argv[1]))
preload()
box = replicate(Box(np.float32(4), Constant(2)))
compiler_options()
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
if "precompile" in sys.argv:
    precompile(lambda: cached(cached(box)))
    print("precompiled", end=" ")
print(cached(box).value, cached(cached(box)).value)
if "count" in sys.argv:
    print(sum("backend_compile" in name for name in events), "compiled")
"""


@pytest.fixture
def run(tmp_path):
    def run(*words, script=SCRIPT):
        command = sys.executable, "-c", script, *words
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return run


def test_a_cached_program_is_not_traced_again_even_if_jax_had_cached_it(run):
    assert run("none") == run("folder") == "traced traced 4.0 6.0"
    assert run("folder", "precompile") == "precompiled 4.0 6.0"


def test_precompiling_prepares_a_program_that_takes_the_results_of_another(run):
    assert run("folder", "precompile") == "traced traced precompiled 4.0 6.0"


@pytest.mark.parametrize("devices", ["one device", "two devices"])
def test_without_a_cache_a_precompiled_program_is_not_compiled_again(run, devices):
    found = run("none", "precompile", "count", devices)
    assert found == "traced traced precompiled 4.0 6.0\n2 compiled"


def test_an_inversion_with_the_defaults_of_jax_compiles_no_program_twice(run):
    script = """
import jax, numpy as np, jaxtomo as jt
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_enable_compilation_cache", False)
names = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **__: "backend_compile" in event and names.append(fun_name)
)
shots, geophones = (x.ravel() for x in np.meshgrid([0.0, 25, 50], np.arange(1.0, 50, 2)))
far = shots != geophones
ends = (np.c_[x, 0 * x][far] for x in (shots, geophones))
jt.invert(jt.Picks(*ends, np.arcsinh(np.abs(shots - geophones)[far] / 20) / 25, 5e-4))
print(*names)
"""
    names = run(script=script).split()
    finer = ["jit(build_graph)", "jit(_search)"]  # The final times have a graph of another size.
    assert "jit(_bend)" in names and sorted(names) == sorted([*set(names), *finer])


def deadline(x):
    return jnp.where(x > 0, jnp.inf, -1)


def test_results_have_no_weak_types_for_which_the_next_program_would_compile_again():
    assert jax.jit(deadline)(1.0).weak_type
    assert not program(deadline)(1.0).weak_type
