"""What the gradient costs, single against double precision, and any number of devices.

`python experiments/transformations.py gradient|single|devices`
"""

import os
import socket
import subprocess
import sys
import tempfile

import jax
import numpy as np
from benchmark.clock import race
from common import data, describe, rms

import jaxtomo as jt

SURVEYS = {"crust": None, "marine": "marine/start.v.in"}


def survey(name):
    start = SURVEYS[name]
    return jt.read_picks(data(f"{name}/picks.csv.gz")), start and jt.read_model(data(start))


def gradient():
    picks, _ = survey("crust")
    model = jt.invert(picks, settings=jt.Settings(stages=(jt.Stage(2),))).model

    def times(values):
        return jt.traveltimes(model.with_parameters(values), picks)

    forward = jax.jit(times)
    slope = jax.jit(jax.grad(lambda values: ((times(values) - picks.time) ** 2).sum() / 2))
    values = model.parameters
    expected = jt.frechet(model, picks).T.mv(forward(values) - picks.time)
    difference = np.abs(slope(values) - expected).max() / np.abs(expected).max()
    taken = race(lambda: forward(values), lambda: slope(values))
    print(
        f"grad differs from G.T r by {difference:.1e}, and takes {taken[1] / taken[0]:.2f} passes"
    )


def single():
    for name in SURVEYS:
        picks, start = survey(name)
        double = jt.invert(picks, start)
        print(f"{name}, float64: {describe(double)}", flush=True)
        with jax.enable_x64(False):
            times = np.asarray(jt.traveltimes(double.model, picks[double.status == 0]), float)
            error = (times - double.predicted[double.status == 0]) / picks.error[double.status == 0]
            print(f"  times in float32 differ by {rms(error):.4f} errors rms", flush=True)
            print(f"  float32: {describe(jt.invert(picks, start))}", flush=True)


def devices():
    def start(out, count, *options):
        command = (
            sys.executable,
            "-m",
            "jaxtomo",
            "invert",
            data("lines/koenigsee.sgt"),
            "--out",
            out,
        )
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(count)}
        return subprocess.Popen([*command, *options], env=environment, stdout=subprocess.DEVNULL)

    with socket.create_server(("127.0.0.1", 0)) as free:
        cluster = "--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2"
    runs = {
        "one device": [(1,)],
        "four devices": [(4,)],
        "two processes": [(1, *cluster, "--process-id", number) for number in "01"],
    }
    models = []
    for name, processes in runs.items():
        with tempfile.TemporaryDirectory() as out:
            assert not any([one.wait() for one in [start(out, *given) for given in processes]])
            models.append(jt.read_model(f"{out}/model.nc").host_parameters)
        print(f"{name}: at most {np.abs(models[-1] / models[0] - 1).max():.1e} from the first")


PARTS = {part.__name__: part for part in (gradient, single, devices)}
if len(sys.argv) != 2 or sys.argv[1] not in PARTS:
    sys.exit(f"Name one of: {', '.join(PARTS)}.")
PARTS[sys.argv[1]]()
