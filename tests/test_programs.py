import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
from pathlib import Path
import equinox as eqx, jax, numpy as np
from jaxtomo.constant import Constant
from jaxtomo.kernel import replicate
from jaxtomo.programs import keep_programs, preload, program, rehearse

jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_compilation_cache_dir", "cache")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

class Box(eqx.Module):
    value: jax.Array
    factor: Constant = eqx.field(static=True)

def grow(box):
    print("traced", end=" ")
    root = jax.numpy.linalg.cholesky(box.value * np.eye(2))[0, 0]
    return Box(box.factor.value * root, Constant(3))

kept = program(grow)
keep_programs(None if sys.argv[1] == "none" else Path(sys.argv[1]))
preload()
box = replicate(Box(np.float32(4), Constant(2)))
if "rehearse" in sys.argv:
    rehearse(lambda: kept(kept(box)))
    print("rehearsed", end=" ")
print(kept(box).value, kept(kept(box)).value)
"""


@pytest.fixture
def run(tmp_path):
    def run(*words):
        command = sys.executable, "-c", SCRIPT, *words
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return run


def test_a_kept_program_is_not_traced_again_even_if_jax_had_cached_it(run):
    assert run("none") == run("kept") == "traced traced 4.0 6.0"
    assert run("kept", "rehearse") == "rehearsed 4.0 6.0"


def test_a_rehearsal_prepares_a_program_that_takes_the_results_of_another(run):
    assert run("kept", "rehearse") == "traced traced rehearsed 4.0 6.0"
