"""A new method is one folder, `straight_rays`, and one line in the list of methods."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo import methods
from jaxtomo.cli import main, run


def true_velocity(x, z):
    return 2000 * (1 - 0.1 * np.exp(-((x - 15) ** 2 + (z - 22) ** 2) / 7**2))


def test_a_fifth_method_inverts_saves_and_is_appraised(tmp_path, monkeypatch):
    monkeypatch.setitem(methods.FOLDERS, "straight", "tests.straight_rays")
    monkeypatch.setattr(run, "start_jax", lambda cache: None)
    monkeypatch.setattr("jaxtomo.runtime.startup.start_jax", lambda cache: None)
    monkeypatch.chdir(tmp_path)
    first, second = (z.ravel() for z in np.meshgrid(*[np.linspace(0, 40, 21)] * 2))
    picks = jt.Picks(np.c_[0 * first, first], np.c_[0 * second + 30, second], error=2e-5)
    points = np.linspace(picks.sources, picks.receivers, 300)
    times = picks.distance * np.mean(1 / true_velocity(*points.T), axis=1)
    jt.write_picks("p.csv", picks.changed(time=np.random.default_rng(0).normal(times, 2e-5)))

    for line in (
        "invert p.csv --method straight --out toy",
        "appraise toy --resolution --checker-size 30,13 --l-curve",
        "appraise toy --ensemble 2 --point-spread 15,20",
        "forward toy/model.nc p.csv --out again.csv",
        "export toy/model.nc --out cells.vtu",
    ):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == 0, line

    with xr.open_dataset("toy/velocity.nc") as grid, xr.open_dataset("toy/appraisal.nc") as tests:
        error = grid.velocity - true_velocity(grid.x, grid.z)
        assert error.std() < 0.4 * true_velocity(grid.x, grid.z).std()
        assert (abs(error) < 2 * grid.velocity_std).mean() > 0.8
        assert tests.checkerboard_correlation > 0.7
    drawn = {path.stem for path in Path("toy").glob("*.png")}
    assert drawn >= {"section", "fit", "coverage", "uncertainty", "resolution", "l_curve"}
    assert jt.check_gradients(jt.read_model("toy/model.nc"), picks).passed
    assert (
        len(
            Path(__file__).with_name("straight_rays").joinpath("method.py").read_text().splitlines()
        )
        < 150
    )
