import json

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.cli import main, run
from tests.crosswell import cases


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "start_jax", lambda cache: None)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return command


def test_two_surveys_in_dipping_beds_and_their_difference(command, tmp_path):
    truth, picks, horizons = cases.three_wells()
    jt.write_picks("picks.csv", picks)
    rows = [f"{name},{x},{y},{z}" for name, points in horizons.items() for x, y, z in points]
    (tmp_path / "tops.csv").write_text("\n".join(["horizon,x,y,z", *rows]))
    (tmp_path / "log.csv").write_text("depth,velocity\n0,2.0\n30,2.1\n")
    (tmp_path / "run.toml").write_text("[crosswell]\nspacing = 2.0\n")
    line = "invert picks.csv --horizons tops.csv --logs log.csv --config run.toml --out first"
    code, said = command(line)
    assert code == 0, said
    assert json.loads((tmp_path / "first/summary.json").read_text())["chi2"] < 1.2
    assert (tmp_path / "first/slices.png").exists()
    first = jt.read_model("first/model.nc")
    points = (
        picks.sources + np.linspace(0, 1, 5)[:, None, None] * (picks.receivers - picks.sources)
    ).T
    assert np.std(first.velocity_at(*points) / truth.velocity_at(*points)) < 0.01

    slower = 1 + 0.05 * np.exp(-(((truth.surface_depths(0, 0)[1:] - 9) / 5) ** 2))
    later = truth.with_parameters((truth.slowness * slower[:, None]).ravel())
    jt.write_model("second.nc", jt.invert(cases.observed(later, picks), first).model)
    code, said = command("difference first second.nc --picks picks.csv --out change")
    assert code == 0, said
    change = xr.load_dataset("change/difference.nc", engine="h5netcdf")["relative_difference"]
    column = change.sel(x=9, y=6, method="nearest").sel(z=slice(2, 30))
    assert float(column.min()) == pytest.approx(-0.048, abs=0.012)
    assert float(column.idxmin()) == pytest.approx(8 + cases.relief(9, 6), abs=2.5)
    assert "--picks" in command("difference first second.nc --out other")[1]
    assert "--force" in command("difference first second.nc --picks picks.csv --out change")[1]


def test_horizons_are_for_this_method_alone(command):
    code, said = command("invert picks.csv --horizons tops.csv --method grid")
    assert (code, said.strip()) == (
        2,
        "--horizons is for the crosswell method, not for grid. Leave it out.",
    )
