"""The command as a process of its own, with nothing replaced."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


def python(folder, *arguments):
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("line", ["--help", "invert --help", "picks p.csv --out p.sgt"])
def test_quick_commands_load_neither_jax_nor_matplotlib(tmp_path, line):
    (tmp_path / "p.csv").write_text("source_x,source_z,receiver_x,receiver_z,time\n0,0,9,0,0.01\n")
    log = python(tmp_path, "-X", "importtime", "-m", "jaxtomo", *line.split()).stderr
    loaded = set(re.findall(r"\| +(\w+)", log))
    assert "typer" in loaded and not loaded & {"jax", "matplotlib", "xarray"}


def test_the_demo_recovers_its_model_and_forward_repeats_its_times(tmp_path):
    out = python(tmp_path, "-m", "jaxtomo", "demo").stdout
    folder = tmp_path / "jaxtomo-demo"
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["picks_modelled"] == summary["picks"] == 900
    assert 0.6 < summary["chi2"] < 1.2
    assert float(re.findall(r"sampled ground: ([\d.]+) %", out)[0]) < 8
    assert {path.stem for path in folder.glob("*.png")} == {"true", "section", "rays", "fit"}
    assert any((tmp_path / "cache" / "jaxtomo").iterdir())

    inputs = folder / "model.nc", folder / "picks.csv"
    python(tmp_path, "-m", "jaxtomo", "forward", *inputs, "--out", "again.csv")
    first, again = (
        np.genfromtxt(path, delimiter=",", names=True)["predicted"]
        for path in (folder / "residuals.csv", tmp_path / "again.csv")
    )
    np.testing.assert_allclose(again, first, rtol=1e-9, equal_nan=False)
