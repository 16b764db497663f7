"""Result folders that a release wrote keep working, and today's outputs hold all that theirs did.

`pytest tests/release --released FOLDER` tests the result folders in FOLDER in place of the stored.
"""

import importlib.metadata
import json
import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.cli import main, run
from tests.crosswell.cases import times_along_rays
from tests.release import describe


def pytest_generate_tests(metafunc):
    given = metafunc.config.getoption("--released")
    roots = [Path(one).resolve() for one in given] or Path(__file__).parent.glob("version_*")
    found = sorted(path.parent for root in roots for path in root.glob("*/model.nc"))
    assert found, "There is no result folder."
    names = [f"{folder.parent.name}/{folder.name}" for folder in found]
    metafunc.parametrize("released", found, ids=names, scope="module")


@pytest.fixture(scope="module")
def command(released, tmp_path_factory):
    """Runs a command beside a copy of the folder, named `old`, as a later version of jaxtomo."""
    with chdir(tmp_path_factory.mktemp("release")), pytest.MonkeyPatch.context() as patch:
        shutil.copytree(released, "old", copy_function=shutil.copyfile)
        for folder in ("old", "old/checkpoint"):
            Path(folder).chmod(0o755)
        patch.setattr(run, "start_jax", lambda cache: None)
        patch.setattr(importlib.metadata.Distribution, "version", "99.0")

        def command(line):
            with pytest.raises(SystemExit) as stop:
                main(line.split())
            assert stop.value.code == 0

        yield command


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_forward_repeats_the_stored_times(command):
    command("forward old/model.nc old/residuals.csv --out old/forward.csv")
    then, now = table("old/residuals.csv"), table("old/forward.csv")
    modelled = np.isfinite(then["predicted"])
    assert modelled.sum() == summary("old")["picks_modelled"]
    picks = jt.read_picks("old/residuals.csv")
    stored = then["predicted"]
    if "baseline_residual" in then.dtype.names:
        stored = stored - then["baseline_residual"]
    if summary("old")["method"] == "crosswell":
        # Version 1 left some rays in a local minimum. By Fermat's principle, a stored time is
        # wrong if a quicker path exists, and only such a path may take its place.
        stored = np.minimum(stored, times_along_rays(jt.read_model("old/model.nc"), picks))
    if "is_ray" in now.dtype.names:
        # Version 2 missed the earliest branch of a rare pick, as a ray that is quicker proves.
        quicker = (now["is_ray"] == 1) & (now["predicted"] < stored - picks.error / 2)
        assert quicker.sum() <= 1
        stored = np.where(quicker, now["predicted"], stored)
    assert np.abs((now["predicted"] - stored) / picks.error)[modelled].max() < 0.5


def test_export_writes_the_stored_velocities(command):
    command("export old/model.nc --out old/export.csv")
    points, model = table("old/export.csv"), jt.read_model("old/model.nc")
    axes = [points[axis] for axis in "xyz" if axis in points.dtype.names]
    if len(axes) == 2 and model.method in ("grid", "crosswell"):
        axes.insert(1, 0.0)
    same = np.isclose(model.velocity_at(*axes), points["velocity"], 1e-6)
    assert same.mean() > 0.98  # A point on a boundary may be rounded to its other side.


def test_appraise_adds_the_uncertainty_of_the_stored_model(command):
    command("appraise old --resolution")
    with xr.open_dataset("old/appraisal.nc") as found:
        assert len(found["posterior_deviation"]) == len(jt.read_model("old/model.nc").parameters)
        assert 1 < found["posterior_resolution"].sum() < 4 * summary("old")["picks"]


def test_the_stored_model_is_a_start(command):
    Path("short.toml").write_text("[[stages]]\niterations = 1\n")
    command("invert old/residuals.csv --start old/model.nc --config short.toml --out started")
    assert summary("started")["history"][0]["chi2"] < 1.5 * summary("old")["chi2"]


def test_the_stored_config_gives_the_same_fit_and_all_the_released_outputs(command, released):
    then, start = summary("old"), Path("old/checkpoint/start.nc")
    options = f"--method {then['method']} --config old/settings-used.toml"
    if baseline := re.search(r"--baseline (\S+)", then["command"]):
        shutil.copytree(released.with_name(baseline[1]), "baseline", copy_function=shutil.copyfile)
        command("appraise baseline --resolution")  # This restores its velocity.nc.
        options += " --baseline baseline"
    elif start.exists():
        options += f" --start {start}"
    options += " --boreholes old/borehole_misfit.csv" * ("boreholes" in then)
    command(f"invert old/residuals.csv {options} --out new")
    assert summary("new")["version"] == "99.0"
    if baseline:  # The stored errors include the baseline's, which have now been added again.
        assert summary("new")["rms"] ** 2 == pytest.approx(then["rms"] ** 2, rel=0.1)
    else:
        assert summary("new")["chi2"] == pytest.approx(then["chi2"], rel=0.1)
    command("appraise new --resolution")
    command("forward new/model.nc old/residuals.csv --out new/forward.csv")
    command("export new/model.nc --out new/export.csv")
    listed = released.with_name(f"{released.name}_outputs.txt")
    wanted = listed.read_text().splitlines() if listed.exists() else describe.outputs(released)
    assert sorted(set(wanted) - set(describe.outputs(Path("new")))) == []
