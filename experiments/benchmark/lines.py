"""Whole processes on five field lines: `jaxtomo invert` against pyGIMLi."""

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
GROUNDS = "bedrock_1", "channel_2", "karst_1", "saprolite_2", "water_table_1"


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


def line(name):
    return data(f"lines/split/{name}.train.csv")


def ours(files, cache, *options):
    with tempfile.TemporaryDirectory() as out:
        command = "-m", "jaxtomo", "invert", *files, "--out", out, *options
        return run([sys.executable, *command], XDG_CACHE_HOME=str(cache))


def theirs(file, limit=None):
    return run([sys.executable, Path(__file__).with_name("pygimli_line.py"), file], limit)


def empty_and_filled(folder, *options):
    """The seconds for each line with an empty cache, and with one that the other lines filled."""
    empty, filled = [ours([line(name)], folder / name, *options) for name in LINES], []
    for name in LINES:
        cache = folder / f"others than {name}"
        for other in set(LINES) - {name}:
            shutil.copytree(folder / other, cache, dirs_exist_ok=True)
        filled.append(ours([line(name)], cache, *options))
    return empty, filled


def main():
    files = [*map(line, LINES), *(data(f"grounds/{name}.csv") for name in GROUNDS)]
    peer = [theirs(file) for file in files]
    with tempfile.TemporaryDirectory() as smooth, tempfile.TemporaryDirectory() as plain:
        columns = *empty_and_filled(Path(smooth), "--layers", "1"), *empty_and_filled(Path(plain))
        times = np.array([peer[: len(LINES)], *columns]).T
        mean = np.exp(np.log(times).mean(axis=0))
        print(f"{'seconds':18}  pyGIMLi  one layer, empty and filled;  default, empty and filled")
        rows = (
            *zip(LINES, times, strict=True),
            ("geometric mean", mean),
            ("as fast", mean[0] / mean),
        )
        for name, row in rows:
            print(f"{name:18}{''.join(f'{value:10.2f}' for value in row)}", flush=True)
        for name, folder, options in (
            ("one layer", smooth, ("--layers", "1")),
            ("default", plain, ()),
        ):
            seconds = ours(files, Path(folder, f"others than {LINES[0]}"), *options)
            print(
                f"ten files in one command, {name}: {seconds:.0f} s against {sum(peer):.0f} s, "
                f"or {sum(peer) / seconds:.2f} times as fast",
                flush=True,
            )
