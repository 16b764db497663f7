"""What the commands may replace, and what a failure leaves. The inversion is made up."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.cli import main, run
from jaxtomo.io.archive import write_archive
from jaxtomo.io.folder import RECORD, OutputFolder
from tests.layered import test_relocation
from tests.plot import made_up

ROOT = Path(__file__).parents[2]
HOLES = "x,depth,velocity\n40,2,600\n"
V_IN = """\
 1    0.00 100.00
 0   0.000  0.000
         0      0
 1  100.00
 0  2.0000
         0
 1  100.00
 0  6.0000
         0
 2  100.00
 0  30.000
"""


class Inverter:
    """Stands in for `invert`. Each fresh run gives another model, and a resumed one the same."""

    def __init__(self):
        self.runs, self.during = 0, lambda: None

    def __call__(self, *_, checkpoint, resume, **__):
        progress = Path(checkpoint, "progress.npz")
        if not (resume and progress.exists()):
            self.runs += 1
            write_archive(progress, np.array(self.runs))
        self.during()
        result, faster = made_up.land(), 1 + int(np.load(progress)["arr_0"]) / 100
        return replace(
            result, model=result.model.with_parameters(faster * result.model.host_parameters)
        )


@pytest.fixture
def inverter(monkeypatch):
    monkeypatch.setitem(vars(jt), "invert", inverter := Inverter())
    return inverter


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, inverter):
    """Return a function that runs a command beside line.csv and start.nc, and gives its errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "start_jax", lambda cache: None)
    monkeypatch.setattr("jaxtomo.report.outputs.pngs", lambda figures: [b"png" for _ in figures])
    jt.write_picks("line.csv", made_up.land().picks)
    jt.write_model("start.nc", made_up.land().model)

    def command(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        assert code != 2 or err.count("\n") == 1
        return err if code else out + err

    return command


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def without_pending(folder):
    return {k: v for k, v in contents(folder).items() if not k.startswith(".jaxtomo.checkpoint")}


def interrupt():
    raise KeyboardInterrupt


@contextmanager
def file_size_limit(size):
    """As `ulimit -f`. Python ignores the signal, so that a write fails as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("force", ["", "--force"])
def test_the_drillers_file_survives_and_so_does_the_result(command, force):
    Path("interfaces.csv").write_text(HOLES)
    said = command(f"invert line.csv --boreholes interfaces.csv --out . {force}", 2)
    assert "interfaces.csv is an input" in said and "jaxtomo-rescued" in said
    assert Path("interfaces.csv").read_text() == HOLES and not Path("model.nc").exists()
    assert {"model.nc", "report.html", "checkpoint/progress.npz"} <= set(
        contents("jaxtomo-rescued")
    )


@pytest.mark.parametrize("name", ["model.nc", "summary.json", "rays.png", "checkpoint/start.nc"])
def test_a_users_file_with_an_outputs_name_is_not_replaced_even_by_force(command, name):
    (path := Path("out", name)).parent.mkdir(parents=True)
    path.write_text("Mine.")
    assert f"{path} would be overwritten" in command("invert line.csv --out out --force", 2)
    assert path.read_text() == "Mine." and not Path("out/report.html").exists()


def test_result_save_replaces_only_a_result(command):
    Path("fit.png").write_text("Mine.")
    with pytest.raises(jt.InputError, match=r"fit\.png would be overwritten"):
        made_up.land().save(".")
    assert Path("fit.png").read_text() == "Mine."
    Path("fit.png").unlink()
    assert made_up.land().save(".") == made_up.land().save(".")


def test_force_replaces_the_result_and_keeps_all_that_the_user_made(command):
    command("invert line.csv --out .")
    first = contents()
    assert "--force" in command("invert line.csv --out .", 2) and contents() == first
    mine = {"notes.txt": b"Mine.", "checkpoint/progress-mine.npz": b"Mine.", "log.png": b"Mine."}
    for name, content in (mine | {"interfaces.csv": b"Edited."}).items():
        Path(name).write_bytes(content)
    assert "kept as changed-interfaces.csv" in command("invert line.csv --out . --force")
    second = contents()
    assert second.items() >= (mine | {"changed-interfaces.csv": b"Edited."}).items()
    assert set(second) == {*first, *mine, "changed-interfaces.csv"}
    assert all(first[name] != second[name] for name in ("model.nc", "checkpoint/progress.npz"))


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_no_link_leads_a_command_to_an_input(command, link):
    Path("out").mkdir()
    for name in ("out/residuals.csv", "out/picks.csv", "other.csv"):
        link(Path("line.csv").absolute(), name)
    link(Path("start.nc").absolute(), "out/difference.nc")
    before = contents()
    for line in (
        "invert line.csv --out out",
        "relocate line.csv --out out",
        "difference start.nc start.nc --out out",
        "picks line.csv --out other.csv",
        "forward start.nc line.csv --out other.csv",
        "export start.nc --out out/difference.nc",
        "autopick line.csv --out other.csv",
    ):
        assert "is an input" in command(f"{line} --force", 2)
    assert contents() == before


def test_a_file_that_no_argument_names_is_an_input_too(command):
    Path("v.in").write_text(V_IN)
    Path("f.in").write_text(" 2\n 1    9.00  50.00\n    8.0000 9.0000\n         0      0\n")
    jt.write_model("start.nc", jt.read_model("v.in"))
    before = contents()
    assert "f.in is an input" in command("export v.in --out copy.in --force", 2)
    assert "f.in would be overwritten" in command("export start.nc --out copy.in", 2)
    assert contents() == before


@pytest.mark.parametrize(
    "options",
    ["--start out/model.nc", "--config out/settings-used.toml", "--baseline out"],
)
def test_a_result_that_is_an_input_is_refused_before_the_inversion(command, inverter, options):
    command("invert line.csv --out out")
    assert "is an input" in command(f"invert line.csv --out out --force {options}", 2)
    assert inverter.runs == 1


def test_one_of_several_files_does_not_replace_a_later_one(command, capsys):
    command("invert line.csv --out site/line")
    before = contents("site/line")
    with pytest.raises(SystemExit, match="2"):
        main(["invert", "line.csv", "site/line/residuals.csv", "--out", "site", "--force"])
    assert "is an input" in capsys.readouterr().err and contents("site/line") == before


def test_a_stopped_run_leaves_the_earlier_result_with_its_checkpoint(command, inverter):
    command("invert line.csv --out out")
    first, inverter.during = contents("out"), interrupt
    command("invert line.csv --out out --force", 130)
    assert without_pending("out") == first
    assert "--resume" in command("invert line.csv --out out", 2)
    inverter.during = lambda: None
    command("invert line.csv --out out --resume")
    second = contents("out")
    assert set(second) == set(first) and inverter.runs == 2
    assert all(first[name] != second[name] for name in ("model.nc", "checkpoint/progress.npz"))


def test_resuming_a_finished_run_writes_only_if_a_file_is_missing(command):
    command("invert line.csv --out out")
    with OutputFolder("out").locked() as folder, folder.staged(force=True, adds=True) as stage:
        (stage("result") / "ensemble.png").write_text("An hour's work.")
    first = contents("out")
    assert "holds this result already" in command("invert line.csv --out out --resume")
    assert contents("out") == first
    Path("out/section.png").unlink()
    command("invert line.csv --out out --resume")
    assert set(contents("out")) == set(first)


def test_a_second_run_into_a_folder_exits_with_2_and_disturbs_nothing(command, inverter):
    def others():
        Path("alias").symlink_to("out")
        for line in "invert line.csv --force --out alias", "relocate line.csv --out out":
            words, paths = [sys.executable, "-m", "jaxtomo", *line.split()], {"PYTHONPATH": ROOT}
            second = subprocess.run(words, env=os.environ | paths, capture_output=True, text=True)
            assert second.returncode == 2 and second.stderr.startswith("Another run is writing")
        with pytest.raises(jt.InputError, match="Another run"):
            made_up.land().save("out")

    inverter.during = others
    command("invert line.csv --out out")
    assert [path.name for path in Path("out").glob(".*")] == [RECORD]


def test_a_full_disk_leaves_the_earlier_result_whole_and_the_run_can_be_resumed(command, inverter):
    command("invert line.csv --out out")
    first = contents("out")
    for name in "model.nc", "velocity.nc":
        with file_size_limit(len(first[name]) * 9 // 10):
            said = command("invert line.csv --out out --force", 2)
        assert said.startswith("Cannot write out") and ".jaxtomo" not in said
        assert without_pending("out") == first
    command("invert line.csv --out out --resume")
    assert inverter.runs == 3 and contents("out")["model.nc"] != first["model.nc"]


@pytest.mark.parametrize(
    "line",
    [
        *(f"export start.nc --out old.{suffix}" for suffix in ("nc", "csv", "vtu", "sgy")),
        *(f"picks line.csv --out old.csv --plot old.{suffix}" for suffix in ("png", "pdf", "svg")),
        "difference start.nc start.nc --out old",
    ],
)
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_write_that_fails_at_its_start_or_its_end_changes_nothing(command, line):
    inputs = contents()
    command(line)
    largest = max(len(content) for name, content in contents().items() if name not in inputs)
    Path("line.csv").write_text(Path("line.csv").read_text().replace("0.001", "0.002"))
    before = contents()
    for size in 100, largest - 100:
        with file_size_limit(size):
            assert "Cannot write old" in command(f"{line} --force", 2)
        assert contents() == before


@pytest.mark.parametrize("version", ["version_1", "version_2"])
def test_force_replaces_the_result_of_an_earlier_release_and_nothing_else(command, version):
    shutil.copytree(ROOT / "tests/release" / version / "layered", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    Path("out/summary.json").write_text(json.dumps(summary | {"figures": ["fit", "ensemble"]}))
    for name in "fit.png", "ensemble.png", "appraisal.nc", "map.png":
        Path("out", name).write_text("Earlier.")
    assert "--force" in command("invert line.csv --out out", 2)
    command("invert line.csv --out out --force")
    command("invert line.csv --out fresh")
    assert set(contents("out")) == {*contents("fresh"), "map.png"}


def test_the_survey_of_a_demo_outlasts_another_inversion_in_its_folder(command, monkeypatch):
    made = made_up.land()
    survey = SimpleNamespace(truth=made.model, picks=made.picks, start=None, settings=None)
    demos = SimpleNamespace(SURVEYS={"land": lambda: survey}, compare=lambda *_: [])
    monkeypatch.setattr(run, "demos_with", lambda name: demos)
    command("demo --out out")
    first = contents("out")
    command("invert out/picks.csv --out out --force")
    second = contents("out")
    assert set(second) == set(first) and second["model.nc"] != first["model.nc"]
    assert all(second[name] == first[name] for name in ("picks.csv", "true.nc", "true.png"))
    assert "--force" in command("demo --out out", 2)
    command("demo --out out --force")


def test_the_outputs_of_other_commands_share_a_folder_with_a_result(command):
    jt.write_picks("obs.csv", test_relocation.line()[0])
    lines = "relocate obs.csv", "difference start.nc start.nc", "invert line.csv"
    for line in lines:
        command(f"{line} --out out")
    names = set(contents("out"))
    Path("out", RECORD).unlink()  # as in a folder of an earlier release
    for line in lines:
        assert "--force" in command(f"{line} --out out", 2)
        command(f"{line} --out out --force")
    assert set(contents("out")) == names >= {"instruments.csv", "difference.png", "model.nc"}
