import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import sys
from pathlib import Path
import equinox as eqx, jax, numpy as np
from jaxtomo.programs import keep_programs, program

jax.config.update("jax_compilation_cache_dir", "cache")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

class Box(eqx.Module):
    value: jax.Array
    factor: int = eqx.field(static=True)

def double(box):
    print("traced", end=" ")
    return Box(box.factor * jax.numpy.linalg.cholesky(box.value * np.eye(2))[0, 0], 0)

kept = program(double)
keep_programs(None if sys.argv[1] == "none" else Path(sys.argv[1]))
print(*(kept(Box(np.float32(4), factor)).value for factor in (2, 6)))
"""


def test_a_kept_program_is_not_traced_again_even_if_jax_had_cached_it(tmp_path):
    def run(folder):
        command = sys.executable, "-c", SCRIPT, folder
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert run("none") == run("kept") == "traced traced 4.0 12.0"
    assert run("kept") == "4.0 12.0"
