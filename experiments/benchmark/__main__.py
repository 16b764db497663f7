"""jaxtomo beside its peers (extra `bench`): `python experiments/benchmark [PART ...]`.

Every figure is a ratio within one run, and each program may use all cores. Run it on a machine
that does nothing else.
"""

import sys
from importlib import import_module
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

PARTS = "crossing", "surveys", "lines", "long_line", "growth"

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. Name any of: {', '.join(PARTS)}.")
    for part in sys.argv[1:] or PARTS:
        print(f"== {part}", flush=True)
        with import_module("benchmark.clock").noise_reported():
            import_module(f"benchmark.{part}").main()
