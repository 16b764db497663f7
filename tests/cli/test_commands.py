"""The commands in this process, with made-up results in place of the tracer and the inversion."""

import csv
import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.cli import main, run
from jaxtomo.cli.batch import folders
from jaxtomo.cli.report import duration
from tests.layered import test_relocation
from tests.plot import made_up


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Return a function that runs a command line in a folder with line.csv and model.nc."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "start_jax", lambda cache: None)
    # Patch `vars`, so that nothing is left behind in the package's lazily loaded names.
    monkeypatch.setitem(vars(jt), "invert", lambda *_, **__: pytest.fail("It began to compute."))
    result = made_up.land()
    jt.write_picks("line.csv", result.picks)
    jt.write_model("model.nc", result.model)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("picks [bold]missing[/x].sgt", "[bold]missing[/x].sgt does not exist"),
        ("picks line.csv --time-unit hours", "--time-unit"),
        ("picks line.csv --error -1", "positive"),
        ("picks line.csv --out ./line.csv", "overwritten"),
        ("picks line.csv --wells model.nc --out model.nc --force", "is an input"),
        ("picks line.csv --out line.xlsx", "must end in"),
        ("invert line.csv --method mesh", "layered, grid"),
        ("invert line.csv --layers many", "auto, or a whole number from 1 to 4, not 'many'"),
        ("invert line.csv --layers 0", "from 1 to 4, not 0"),
        ("invert line.csv --reflector refl.dat", "Add --start"),
        ("invert line.csv --config line.csv", "line.csv, line 1"),
        ("invert line.csv --start line.csv", "no known model format"),
        ("invert line.csv --out line.csv/results", "is not a folder"),
        ("invert line.csv --out " + "x" * 300, "Cannot write"),
        ("invert line.csv --start model.nc --out .", "overwritten"),
        ("forward model.nc line.csv --out line.csv", "overwritten"),
        ("forward model.nc line.csv --out times.sgt", "must end in .csv"),
        ("forward model.nc line.csv --out t.csv --tolerance 0", "positive"),
        ("export model.nc --out model.nc", "overwritten"),
        ("export model.nc --out grid.xyz", "must end in .nc"),
        ("export model.nc --out .", "is a folder"),
        ("demo lunar", "land, marine"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(command, line, words):
    code, _, err = command(line)
    assert code == 2 and words in err and err.count("\n") == 1
    assert {path.name for path in Path().iterdir()} == {"line.csv", "model.nc"}


def test_the_demo_does_not_overwrite_picks_that_are_not_its_own(command):
    Path("line.csv").rename("picks.csv")
    code, _, err = command("demo --out .")
    assert code == 2 and "overwritten" in err


def test_version(command):
    code, out, _ = command("--version")
    assert code == 0 and out.startswith("jaxtomo 0.")


def test_picks_are_described_and_converted(command):
    code, out, _ = command("picks line.csv --error 0.002 --out [red]line.sgt")
    assert code == 0 and "Picks: 63 in 2-D, 60 usable" in out and "Wrote [red]line.sgt" in out
    assert np.allclose(jt.read_picks("[red]line.sgt").error, 0.002)


def test_export_gives_the_same_velocities_in_both_formats(command):
    assert (
        command("export model.nc --out v.nc")[0] == command("export model.nc --out v.csv")[0] == 0
    )
    table, grid = np.genfromtxt("v.csv", delimiter=",", names=True), xr.load_dataset("v.nc")
    assert table.dtype.names == ("x", "z", "velocity")
    np.testing.assert_allclose(table["velocity"], grid.velocity.values[grid.velocity.notnull()])


def test_invert_reports_notes_progress_and_trouble(command, monkeypatch):
    def invert(picks, start, settings, progress, **_):
        result = made_up.land()
        logging.getLogger("jaxtomo").info("Assumed [/this].")
        for fit in result.history:
            progress(fit)
        result.status[1:3] = jt.Status.UNREACHED
        model = result.model.with_parameters(np.minimum(result.model.host_parameters, 2500))
        return replace(result, model=model, settings=settings)

    monkeypatch.setitem(vars(jt), "invert", invert)
    monkeypatch.setattr("jaxtomo.report.outputs.pngs", lambda figures: [b"" for _ in figures])
    Path("c.toml").write_text("max_velocity = 2500\nmin_velocity = 100")
    code, out, err = command("invert line.csv --config c.toml")
    assert code == 0 and "\x1b" not in out
    assert ["1", "0", "9.000", "3.00", "ms", "60"] in [line.split() for line in out.splitlines()]
    assert "Modelled 58 of 63 picks" in out and "Set aside: 3 at zero offset." in out
    assert "Note: Assumed [/this]." in out
    assert "2 of 63 picks" in err and "`max_velocity`, 2500" in err and "min_velocity" not in err
    notes = json.loads(Path("line-jaxtomo/summary.json").read_text())["notes"]
    assert notes[-2:] == ["Assumed [/this].", "A note."]


@pytest.mark.parametrize(
    ("options", "config", "count"),
    [
        ("", "", "auto"),
        ("", "max_velocity = 5000", "auto"),
        ("", "[[stages]]", None),
        ("", "layer_count = 3", 3),
        ("--layers 1", "layer_count = 'auto'", 1),
        ("--start model.nc", "", None),
    ],
)
def test_layers_are_sought_unless_the_structure_is_given(
    command, monkeypatch, options, config, count
):
    def invert(picks, start, settings, **_):
        raise jt.InputError(f"<{settings.layer_count}>")

    monkeypatch.setitem(vars(jt), "invert", invert)
    Path("c.toml").write_text(config)
    assert f"<{count}>" in command(f"invert line.csv --config c.toml {options}")[2]


def test_ctrl_c_is_quiet(command, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setitem(vars(jt), "invert", interrupt)
    code, _, err = command("invert line.csv")
    assert (code, err.strip()) == (130, "")


def test_forward_applies_the_config_and_keeps_every_row(command, monkeypatch):
    def traveltimes(model, picks, two_point, solver):
        assert (model.layers[0].vp_vs, list(picks.phase), two_point) == (2.5, ["1.1"] * 3, False)
        return np.array([0.011, 0.02, np.inf]), {"is_ray": np.array([True, False, False])}

    monkeypatch.setattr("jaxtomo.layered.forward.times.as_reported", traveltimes)
    receivers = [(10, -90), (20, -90), (30, -90)]
    jt.write_picks("p.csv", jt.Picks((0, -90), receivers, [0.01, np.nan, 0.03], phase="Pg"))
    Path("c.toml").write_text("two_point = false\nphases.Pg = '1.1'\n[[layers]]\nvp_vs = 2.5")
    code, out, err = command("forward model.nc p.csv --config c.toml --out t.csv")
    assert (
        code == 0 and "Modelled 2 of 3 picks" in out and "rms 1.00 ms" in out and "1 of Pg" in err
    )
    rows = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert [(row["phase"], row["predicted"], row["status"]) for row in rows] == [
        ("Pg", "0.011", "ok"),
        ("Pg", "0.02", "ok"),
        ("Pg", "", "unreached"),
    ]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(2.5, "2.50 s"), (3.471e-4, "0.347 ms"), (4e-6, "4.00 us"), (7e-10, "0.700 ns")],
)
def test_durations_have_a_unit_that_suits_them(seconds, text):
    assert duration(seconds) == text


def test_relocate_writes_the_instruments_and_the_corrected_picks(command):
    picks, true = test_relocation.line()
    jt.write_picks("obs.csv", picks)
    jt.write_model("sea.nc", test_relocation.marine())
    assert command("relocate obs.csv --model sea.nc --out moved")[0] == 0
    table = np.genfromtxt("moved/instruments.csv", delimiter=",", names=True)
    np.testing.assert_allclose(np.c_[table["x"], table["z"]], true, atol=0.01)
    np.testing.assert_allclose(
        np.unique(jt.read_picks("moved/picks.csv").receivers[:, 0]), table["x"]
    )
    assert jt.read_model("moved/model.nc").velocity_at(9, 1) == pytest.approx(1.485, abs=0.002)
    assert command("relocate obs.csv --out moved")[0] == 2


def test_one_bad_file_among_several_does_not_stop_the_others(command, monkeypatch):
    result = made_up.land()
    monkeypatch.setitem(vars(jt), "invert", lambda *_, **__: result)
    Path("other").mkdir()
    jt.write_picks("other/line.csv", result.picks)
    Path("bad.csv").write_text("source_x,source_z\n1,2\n")
    status, out, err = command("invert line.csv bad.csv other/line.csv --out site")
    assert status == 2 and "bad.csv was not inverted" in err and "1 of 3 files" in err
    written = {path.parent.name for path in Path("site").glob("*/report.html")}
    assert written == {f"{Path.cwd().name}-line", "other-line"}
    table = out.splitlines()[-4:]
    assert table[0].split()[:3] == ["file", "modelled", "chi2"] and "failed" in table[2]
    assert f"{result.chi2:.2f}" in table[3] and table[3].endswith("other-line")


def test_several_files_are_refused_under_several_slurm_tasks(command, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    status, _, err = command("invert line.csv line.csv")
    assert status == 2 and "several processes serve one file" in err


def test_files_of_one_name_and_folder_get_folders_of_their_own():
    files = [Path(name) for name in ("a/x.csv", "a/x.sgt", "a/y.csv.gz")]
    assert [str(path) for path in folders(files, None)] == [
        "1-a-x-jaxtomo",
        "2-a-x-jaxtomo",
        "y-jaxtomo",
    ]
