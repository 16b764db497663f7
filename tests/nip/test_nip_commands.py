"""The commands, on attributes."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.cli import main, run
from jaxtomo.core.status import Status
from jaxtomo.nip import demo
from tests.nip.surveys import START, inverted, paper


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that has line.csv, whose first radius is bad."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "start_jax", lambda cache: None)
    picks = paper()[1]
    jt.write_picks("line.csv", picks.changed(radius=np.r_[-1, picks.radius[1:]]))
    jt.write_model("start.nc", START)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capsys.readouterr())

    return command


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_invert_forward_and_export(command):
    code, said = command("invert line.csv --start start.nc --out out")
    assert code == 0 and "Modelled 125 of 126 picks" in said
    summary, residuals = json.loads(Path("out/summary.json").read_text()), rows("out/residuals.csv")
    assert summary["method"] == "nip" and summary["picks_set_aside"]["bad_radius"] == 1
    assert {"section", "rays", "fit", "uncertainty"} <= set(summary["figures"])
    assert [residuals[0][key] for key in ("status", "predicted", "dip")] == ["bad_radius", "", ""]
    found = [
        [float(row[key]) for key in ("reflector_x", "reflector_z", "dip")] for row in residuals[1:]
    ]
    assert np.median(np.abs(found - paper()[0].points[1:]), axis=0).max() < 2

    assert command("forward out/model.nc out/residuals.csv --out again.csv")[0] == 0
    assert rows("again.csv") == residuals
    code, said = command("forward start.nc line.csv --out start.csv")
    assert code == 0 and float(said.split("chi2 ")[1].split(",")[0]) > 1
    assert command("export out/model.nc --out v.sgy")[0] == 0 and Path("v.sgy").stat().st_size


def test_picks_are_described_and_drawn(command):
    code, said = command("picks line.csv --plot line.png")
    assert code == 0 and "125 usable" in said and "1 `bad_radius`" in said
    assert Path("line.png").stat().st_size


def test_other_methods_refuse_attributes(command):
    jt.write_model("cake.nc", jt.layer_cake((0, 10), [5], [2]))
    for line in ("invert line.csv --method layered", "forward cake.nc line.csv --out a.csv"):
        code, said = command(line)
        assert code == 2 and "CRS attributes" in said


def test_the_demo_has_usable_picks_and_compares_a_result():
    survey = demo.nip()
    assert len(survey.picks) > 500 and np.all(survey.picks.status == Status.OK)
    velocity, depth = demo.compare(inverted(), paper()[0])
    assert ": 0." in velocity and "0.0 % of their depth" in depth
