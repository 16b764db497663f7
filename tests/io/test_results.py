import csv
import json
from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.io.models.velocity_grid import to_xarray
from jaxtomo.layered import figures as layered
from jaxtomo.layered.model.profile import Profile
from jaxtomo.methods import sample_grid
from jaxtomo.report import DATA_FILES
from tests.plot import made_up


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    result, folder = made_up.land(), tmp_path_factory.mktemp("saved") / "new" / "folder"
    result.status[1] = jt.Status.UNREACHED
    result.save(folder)
    return result, folder


def test_every_file_is_written_and_no_other(saved):
    result, folder = saved
    assert {path.name for path in folder.iterdir()} == {
        *DATA_FILES,
        ".jaxtomo.json",
        "interfaces.csv",
        "section.png",
        "rays.png",
        "fit.png",
        "coverage.png",
        "report.html",
    }
    model = jt.read_model(folder / "model.nc")
    np.testing.assert_array_equal(model.host_parameters, result.model.host_parameters)


def test_residuals_keep_every_row(saved):
    result, folder = saved
    rows = list(csv.DictReader((folder / "residuals.csv").read_text().splitlines()))
    assert [row["status"] for row in rows[:3]] == ["zero_offset", "unreached", "ok"]
    assert all(bool(row["predicted"]) == (row["status"] == "ok") for row in rows)
    assert float(rows[2]["predicted"]) == pytest.approx(result.predicted[2])
    np.testing.assert_array_equal(jt.read_picks(folder / "residuals.csv").time, result.picks.time)


def test_summary_is_strict_json_with_every_setting(saved):
    summary = json.loads((saved[1] / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["picks"], summary["picks_modelled"], summary["picks_unreached"]) == (63, 59, 1)
    assert summary["picks_set_aside"] == {"rejected": 0, "zero_offset": 3, "no_time": 0}
    assert (summary["chi2"], summary["rms"]) == pytest.approx((0.25, 0.0005))
    assert list(summary["settings"]) == [field.name for field in fields(jt.Settings)]
    assert summary["settings"]["layers"][0]["vp_vs"] == "inf"
    assert summary["priors"][0]["ranges"] == {"layer 1": [30, 5]}
    assert (summary["iterations"], summary["notes"]) == (1, ["A note."])


def test_the_grid_is_regular_and_empty_above_the_ground(saved):
    grid = xr.load_dataset(saved[1] / "velocity.nc")
    assert grid.velocity.dims == grid.coverage.dims == ("z", "x")
    assert all(np.ptp(np.diff(grid[axis])) < 1e-9 for axis in "xz")
    height = grid.surface_depth - grid.z
    assert not np.any(grid.velocity.notnull() & (height > 0.01))
    assert not np.any(grid.velocity.isnull() & (height < 0))
    np.testing.assert_array_equal(grid.coverage.isnull(), grid.velocity.isnull())
    assert grid.velocity.interp(x=0, z=-70) == pytest.approx(1700, rel=1e-3)


def test_interfaces_count_from_the_base_of_layer_one():
    model = made_up.marine().model.changed(profile=Profile((10, 20), (0.6, 0.8)))
    grid = to_xarray(sample_grid(model))
    np.testing.assert_allclose(grid.interface_depth.sel(interface=[1, 2, 3], x=0), [2, 6, 30])
    floating = grid.reflector_depth.sel(reflector=1).sel(x=[0, 90], method="nearest")
    np.testing.assert_allclose(floating, [np.nan, 11], atol=0.05)
    assert (grid.map_x[-1], grid.map_y[-1]) == (130, 180)
    assert "coverage" not in grid and grid.velocity.size < 1_000_000


def test_a_failure_of_the_uncertainty_loses_nothing_else(tmp_path, monkeypatch, caplog):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("jaxtomo.appraisal.uncertainty.OnGrid", exhausted)
    monkeypatch.setattr("jaxtomo.report.outputs.pngs", lambda figures: [b"" for _ in figures])
    inversion = SimpleNamespace(objective=SimpleNamespace(threshold=np.inf))
    names = replace(made_up.crosshole(), inversion=inversion).save(tmp_path)
    assert "report.html" in names and "uncertainty.png" not in names
    assert "uncertainty is left out" in caplog.text


def test_a_failure_to_draw_loses_no_data(tmp_path, monkeypatch):
    monkeypatch.setattr(layered, "section_figure", lambda view: 1 / 0)
    with pytest.raises(ZeroDivisionError, match=r"are in .*jaxtomo-rescued"):
        made_up.crosshole().save(tmp_path)
    assert {path.name for path in tmp_path.glob("*/*")} == {*DATA_FILES, "interfaces.csv"}
