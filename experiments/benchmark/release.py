"""Compiling, and the ocean-bottom profile, against the first release. This needs a git clone."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from common import data

RELEASE, ROOT = "325f78e", Path(__file__).parents[2]

TWICE = """
import os, sys, time
import jax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", os.cpu_count())
import jaxtomo as jt
inputs = jt.read_picks(sys.argv[1]), *map(jt.read_model, sys.argv[2:])
for _ in range(2):
    began = time.perf_counter()
    jt.invert(*inputs)
    print(time.perf_counter() - began)
"""


def python(source, *words):
    """Run Python on a copy of jaxtomo, with an empty cache. Return its output, seconds and GB."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(source), "XDG_CACHE_HOME": folder}
        began, options = time.perf_counter(), {"cwd": folder, "env": environment, "text": True}
        process = subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE, **options)
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The run with {source} failed.")
    return output, time.perf_counter() - began, usage.ru_maxrss / 1e6


def compiling(source, *files):
    first, second = map(float, python(source, "-c", TWICE, *files)[0].split())
    return first - second


def whole(source, picks, start):
    _, seconds, gigabytes = python(source, "-m", "jaxtomo", "invert", picks, "--start", start)
    print(f"  {seconds:.0f} s in {gigabytes:.1f} GB", flush=True)
    return seconds


def main():
    archive = subprocess.check_output(["git", "archive", RELEASE, "jaxtomo"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(release, filter="data")
        for label, measure, names in (
            ("compiling the crust", compiling, ["crust/picks.csv.gz"]),
            (
                "compiling the marine survey",
                compiling,
                ["marine/picks.csv.gz", "marine/start.v.in"],
            ),
            ("the ocean-bottom profile", whole, ["obs/picks.csv.gz", "obs/rayinvr/v.in"]),
        ):
            files = [data(name).resolve() for name in names]
            then, now = (measure(source, *files) for source in (release, ROOT))
            print(f"{label}: {now:.1f} s against {then:.1f} s, or {now / then:.2f}", flush=True)
