"""jaxtomo beside its peers (extra `bench`): `python experiments/benchmark [PART ...]`.

Every figure is a ratio within one run, and each program may use all cores. Run it on a machine
that does nothing else.
"""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

SCRIPTS = {
    "grid": ["grid_benchmark.py"],
    "crosswell": ["crosswell", "speed"],
    "nip": ["nip", "speed"],
}
"""The parts that run in a process of their own, since they report its peak memory."""
PARTS = "release", "crossing", "surveys", "lines", "long_line", "growth", "demos", "batches", "gpu"
PARTS += tuple(SCRIPTS)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. Name any of: {', '.join(PARTS)}.")
    for part in sys.argv[1:] or PARTS:
        print(f"== {part}", flush=True)
        with import_module("benchmark.clock").noise_reported():
            if part in SCRIPTS:
                script, *words = SCRIPTS[part]
                subprocess.run([sys.executable, Path(sys.path[0], script), *words], check=True)
            else:
                import_module(f"benchmark.{part}").main()
