"""Whole processes on five field lines: `jaxtomo invert --layers 1` against pyGIMLi."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import data

LINES = "koenigsee", "L1", "L8", "rst", "field_example_02"


def run(command, limit=None, **environment):
    """Seconds that `command` takes; at most `limit`, at which it is stopped."""
    own = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("JAX_", "PYTHONDONT"))
    }
    began = time.perf_counter()
    try:
        subprocess.run(
            command, env=own | environment, check=True, timeout=limit, capture_output=True
        )
    except subprocess.TimeoutExpired:
        return limit
    return time.perf_counter() - began


def ours(name, cache):
    with tempfile.TemporaryDirectory() as out:
        command = "-m", "jaxtomo", "invert", data(f"lines/split/{name}.train.csv"), "--out", out
        return run([sys.executable, *command, "--layers", "1"], XDG_CACHE_HOME=str(cache))


def theirs(name, limit=None):
    script = Path(__file__).with_name("pygimli_line.py")
    return run([sys.executable, script, data(f"lines/split/{name}.train.csv")], limit)


def main():
    with tempfile.TemporaryDirectory() as folder:
        empty = [ours(name, Path(folder, name)) for name in LINES]
        filled = []
        for name in LINES:
            cache = Path(folder, f"others than {name}")
            for other in set(LINES) - {name}:
                shutil.copytree(Path(folder, other), cache, dirs_exist_ok=True)
            filled.append(ours(name, cache))
    times = np.array([[theirs(name) for name in LINES], empty, filled]).T
    print(f"{'seconds':18} pyGIMLi  empty cache  filled by the others")
    for name, row in zip(
        (*LINES, "geometric mean"),
        [*times, mean := np.exp(np.log(times).mean(axis=0))],
        strict=True,
    ):
        print(f"{name:18}{row[0]:8.1f}{row[1]:13.1f}{row[2]:10.1f}")
    print(f"times as fast: {mean[0] / mean[1]:.2f} when empty, {mean[0] / mean[2]:.2f} when filled")
