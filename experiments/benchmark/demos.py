"""Each demo twice as a whole process: the seconds of both runs, and what the second compiles."""

import sys
import tempfile
from pathlib import Path

from benchmark.lines import run


def main():
    for name in "land", "marine", "grid", "crosswell", "nip":
        with tempfile.TemporaryDirectory() as folder:
            cache, stored, seconds = Path(folder, "cache"), [], []
            for out in "first", "second":
                command = sys.executable, "-m", "jaxtomo", "demo", name, "--out", Path(folder, out)
                seconds.append(run(command, XDG_CACHE_HOME=str(cache)))
                # Every program that is compiled is stored, so a new file shows one.
                stored.append(set(cache.rglob("*")))
        first, second = seconds
        print(
            f"{name}: {first:.1f} s, then {second:.1f} s; {len(stored[1] - stored[0])} new programs"
        )
