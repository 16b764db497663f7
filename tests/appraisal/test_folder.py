"""`jaxtomo appraise`, and the files of appraisals."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo import appraisal
from jaxtomo.cli import main


@pytest.fixture
def command(solved, tmp_path, monkeypatch, capsys):
    """Return a function that runs `jaxtomo appraise` on the folder of a linear problem."""
    result, _ = solved("exponential")
    result.save(tmp_path, title="line.sgt")
    monkeypatch.setattr("jaxtomo.runtime.startup.start_jax", lambda cache: None)
    monkeypatch.setattr("jaxtomo.api.inversion.load_result", lambda folder: result)

    def command(options):
        with pytest.raises(SystemExit) as stop:
            main(["appraise", str(tmp_path), *options.split()])
        return stop.value.code, *capsys.readouterr()

    return command


def headings(folder):
    return re.findall("<h[12]>(.*?)</h", (folder / "report.html").read_text(encoding="utf-8"))


def test_appraisals_add_up_until_the_model_is_replaced(command, solved, tmp_path):
    result, first = solved("exponential")[0], set(tmp_path.iterdir())
    grid = xr.load_dataset(tmp_path / "velocity.nc")
    np.testing.assert_allclose(grid.velocity_std, appraisal.posterior(result).velocity_std)
    assert grid.interface_depth_std.dims == ("interface", "x")

    assert command("")[0] == command("--ensemble 3")[0] == 0
    code, out, _ = command("--ensemble 2 --l-curve --point-spread 50,9 --checker-size 33,18")
    assert code == 0 and "member   2" in out and "Checkers of 33 by 18" in out
    found = xr.load_dataset(tmp_path / "appraisal.nc")
    assert found.ensemble_chi2.size == 2 and found.checkerboard_size.values.tolist() == [33, 18]
    assert found.posterior_velocity_resolution.sel(x=50, z=9, method="nearest") > 0.05
    assert headings(tmp_path)[:11] == [
        *("line.sgt", "Section", "Interfaces", "Rays", "Coverage", "Uncertainty"),
        *("Resolution", "Point spread", "Checkerboard", "Ensemble", "L-curve"),
    ]
    assert "l_curve" in json.loads((tmp_path / "summary.json").read_text())["figures"]

    result.save(tmp_path)
    assert set(tmp_path.iterdir()) == first and "Ensemble" not in headings(tmp_path)


def test_bad_input_changes_nothing(command, solved, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options, words in (
        ("--point-spread 50;9", "takes X,Z"),
        ("--point-spread 50,-9", "minus sign"),
        ("--checker-size 1,2,3", "needs 2 numbers"),
        ("--amplitude 10", "such as 0.1"),
    ):
        code, _, err = command(options)
        assert code == 2 and words in err and err.count("\n") == 1
    result = solved("exponential")[0]
    other = replace(result, model=result.model.with_parameters(1.01 * result.model.host_parameters))
    with pytest.raises(jt.InputError, match="not that of this result"):
        appraisal.save(tmp_path, other)
    with pytest.raises(jt.InputError, match=r"no summary\.json"):
        appraisal.save(tmp_path / "elsewhere", result)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
