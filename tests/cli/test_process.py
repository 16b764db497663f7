"""The command as a process of its own, with nothing replaced."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxtomo as jt

ROOT = Path(__file__).parents[2]


def start(folder, *arguments, devices=2):
    """A process whose cache is shared with the others that start in `folder`."""
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices), "PYTHONUNBUFFERED": "1"}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, **pipes)


def finish(process, code=0):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == code, err
    return out, err


def invert(folder, out, *options, devices=2):
    command = "-m", "jaxtomo", "invert", "jaxtomo-demo/picks.csv", "--layers", "1", "--out", out
    return start(folder, *command, *options, devices=devices)


def parameters(folder):
    return jt.read_model(folder / "model.nc").host_parameters


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder in which the demo ran, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, finish(start(folder, "-m", "jaxtomo", "demo", "--layers", "2"))[0]


@pytest.fixture(scope="module")
def smooth(demo):
    """The parameters of an unbroken run with one layer, which compiles soonest."""
    finish(invert(demo[0], "smooth"))
    return parameters(demo[0] / "smooth")


@pytest.mark.parametrize("line", ["--help", "invert --help", "picks p.csv --out p.sgt"])
def test_quick_commands_load_neither_jax_nor_matplotlib(tmp_path, line):
    (tmp_path / "p.csv").write_text("source_x,source_z,receiver_x,receiver_z,time\n0,0,9,0,0.01\n")
    _, log = finish(start(tmp_path, "-X", "importtime", "-m", "jaxtomo", *line.split()))
    loaded = set(re.findall(r"\| +(\w+)", log))
    assert "typer" in loaded and not loaded & {"jax", "matplotlib", "xarray"}


def test_cached_programs_can_load_while_the_models_are_imported(tmp_path):
    _, log = finish(start(tmp_path, "-X", "importtime", "-c", "import jaxtomo.cli.run"))
    assert "jaxtomo.runtime.programs" in log and "equinox" not in log


def test_the_demo_recovers_its_model_and_forward_repeats_its_times(demo):
    home, out = demo
    folder = home / "jaxtomo-demo"
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["picks_modelled"] == summary["picks"] == 900
    assert 0.6 < summary["chi2"] < 1.2
    assert float(re.findall(r"sampled ground: ([\d.]+) %", out)[0]) < 8
    assert float(re.findall(r"base of layer 1: ([\d.]+) m", out)[0]) < 0.5
    figures = {path.stem for path in folder.glob("*.png")}
    assert figures >= {"true", "section", "interfaces", "rays", "fit"}

    inputs = folder / "model.nc", folder / "picks.csv"
    finish(start(home, "-m", "jaxtomo", "forward", *inputs, "--out", "again.csv"))
    first, again = (
        np.genfromtxt(path, delimiter=",", names=True)["predicted"]
        for path in (folder / "residuals.csv", home / "again.csv")
    )
    np.testing.assert_allclose(again, first, rtol=1e-9, equal_nan=False)


def test_a_killed_run_resumes_to_the_same_model_even_with_a_damaged_cache(demo, smooth):
    home = demo[0]
    process = invert(home, "killed")
    assert any(re.match(r" +2 +1 ", line) for line in process.stdout)
    process.kill()
    process.communicate()
    assert not (home / "killed/model.nc").exists()
    assert "--resume" in finish(invert(home, "killed"), 2)[1]

    kept = sorted((home / "cache/jaxtomo/programs").glob("*/*"), key=lambda p: p.stat().st_size)
    for path in kept[:2]:  # the list of recent programs, and the smallest of those
        path.write_bytes(path.read_bytes()[:-9])
    finish(invert(home, "killed", "--resume"))
    np.testing.assert_array_equal(parameters(home / "killed"), smooth)
    assert "--force" in finish(invert(home, "killed"), 2)[1]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def test_two_processes_give_the_model_of_one_and_only_the_first_writes(demo, smooth):
    home = demo[0]
    options = "--coordinator", free_address(), "--processes", "2", "--process-id"
    first, second = (invert(home, f"of{n}", *options, str(n), devices=1) for n in (0, 1))
    try:
        assert "Wrote to of0" in finish(first)[0]
        assert "stage" not in finish(second)[0]
    finally:
        second.kill()
    assert not (home / "of1").exists()
    np.testing.assert_allclose(parameters(home / "of0"), smooth, 1e-6)


ENDLESS = """
import sys
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jaxtomo.runtime.cluster import Cluster

with Cluster(sys.argv[1], 2, int(sys.argv[2])).joined():
    for step in range(10**6):
        process_allgather(np.zeros(3))
        if step == 3:
            print("under way")
"""


@pytest.mark.parametrize("victim", [0, 1])
def test_if_a_process_dies_the_other_stops_with_a_message(tmp_path, victim):
    address = free_address()
    pair = [start(tmp_path, "-c", ENDLESS, address, str(n), devices=1) for n in (0, 1)]
    try:
        assert "under way\n" in pair[victim].stdout
    finally:
        pair[victim].kill()
    pair[victim].communicate()
    assert f"Process {1 - victim} of 2 stops" in finish(pair[1 - victim], 1)[1]
