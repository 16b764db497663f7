"""Picks of synthetic records, whose onsets are known."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import segyio

import jaxtomo as jt
from jaxtomo.autopick import picker
from jaxtomo.cli import main
from tests.autopick.files import write_seg2

X = np.arange(48) * 2.0


@pytest.fixture(scope="module")
def true(tmp_path_factory):
    """The synthetic line, with channel 41 of shot 3 made 2.5 ms later than any model has it."""
    true = jt.autopick.write_synthetic(tmp_path_factory.mktemp("the records"), noise=0.1, seed=7)
    row = 2 * 48 + 40
    with segyio.open(true.extra["file"][row], "r+", ignore_geometry=True) as file:
        file.trace[40] = np.roll(file.trace[40], 10)
    return true.changed(time=true.time + 0.0025 * (np.arange(len(true)) == row))


@pytest.fixture(scope="module")
def found(true):
    return jt.autopick.pick(np.unique(true.extra["file"]))


@pytest.fixture
def no_inversion(monkeypatch):
    monkeypatch.setattr(picker, "_FEWEST_PICKS", np.inf)


def misfit(picks, true):
    """Return each pick's time less the true one of its shot and channel."""
    shot = np.array([int(Path(file).stem[-1]) for file in picks.extra["file"]])
    return picks.time - true.time.reshape(9, 48)[shot - 1, picks.extra["channel"].astype(int) - 1]


def rewritten(true, folder, shots=(1, 3, 5, 9), change=lambda shot, samples: samples, **headers):
    """Write some of the shots again as SEG-2, with other samples or headers."""
    for shot in shots:
        with segyio.open(true.extra["file"][48 * shot - 1], ignore_geometry=True) as file:
            samples = change(shot, file.trace.raw[:].astype(float))
        own = {"source": 12 * shot - 13, "receivers": X, "delay": -0.01}
        own |= {key: value(shot) if callable(value) else value for key, value in headers.items()}
        yield write_seg2(folder / f"shot{shot}.sg2", samples, **own)


def test_picks_are_near_the_onsets_and_within_their_errors(found, true):
    picks = found.picks[found.picks.valid]
    off = np.abs(misfit(picks, true))
    assert len(picks) > 0.95 * 8 * 47
    assert np.mean(off < 0.001) > 0.8 and off.max() < 0.004
    assert np.mean(off < 2 * picks.error) > 0.9 and np.median(picks.error) < 0.001


def test_the_dead_channel_has_no_pick_and_the_reversed_one_is_right(found, true):
    channel = found.picks.extra["channel"]
    assert "18" not in channel
    turned = misfit(found.picks[(channel == "31") & found.picks.valid], true)
    assert len(turned) == 8 and np.abs(turned).max() < 0.002


def test_the_late_shot_is_named_and_keeps_the_times_of_its_own_traces(found, true):
    (warning,) = found.warnings
    assert float(
        re.search(r"shot7.sgy has a trigger error.* ([\d.]+) ms late", warning)[1]
    ) == pytest.approx(12, abs=1)
    rejected = found.picks[~found.picks.valid]
    assert {Path(file).name for file in rejected.extra["file"]} == {"shot7.sgy"}
    assert np.median(misfit(rejected, true)) == pytest.approx(0.012, abs=0.001)


def test_a_pick_follows_its_trace_and_not_the_model(found, true):
    picks = found.picks
    moved = picks[(picks.extra["channel"] == "41") & (picks.sources[:, 0] == 23)]
    assert misfit(moved, true) == pytest.approx([0], abs=0.001)


@pytest.mark.parametrize("suffix", [".csv", ".sgt"])
def test_the_files_read_back_and_the_page_shows_every_pick(found, tmp_path, suffix):
    found.save(tmp_path / f"picks{suffix}")
    back, page = jt.read_picks(tmp_path / f"picks{suffix}"), (tmp_path / "picks.html").read_text()
    for name in ("sources", "receivers", "time", "error", "valid"):
        assert np.array_equal(getattr(back, name), getattr(found.picks, name))
    assert np.array_equal(back.extra["channel"], found.picks.extra["channel"])
    assert set(back.extra["picker"]) == {"automatic"} and back.extra["file"][0].endswith("1.sgy")
    assert (page.count("<svg"), page.count("<circle")) == (9, len(back))
    assert "<script" not in page and not re.search(r'(href|src)="(?!#|data:)', page)


HUM = np.sin(2 * np.pi * 50.1 * 250e-6 * np.arange(1600) + X[:, None] ** 2)
PULSE = 2 * np.exp(-np.arange(1560) / 15)
VARIANTS = {
    "no time before the shot": {"change": lambda _, s: s[:, 40:], "delay": 0},
    "a short record": {"change": lambda _, s: s[:, :440]},
    "coarse samples": {"change": lambda _, s: s[:, ::4], "interval": 0.001},
    "integers with an offset": {"change": lambda _, s: 20 * s + 300, "code": 1},
    "one shot upside down": {"change": lambda shot, s: -s if shot == 3 else s},
    "a cable in reverse": {
        "shots": [1, 3, 5, 6, 8, 9],
        "change": lambda _, s: s * np.where(X >= 72, -1, 1)[:, None],
    },
    "hard clipping": {"change": lambda _, s: s.clip(-3, 3)},
    "a long pulse at the trigger": {"change": lambda _, s: s[:, 40:] + PULSE, "delay": 0},
    "mains hum": {"change": lambda _, s: s + HUM},
    "kilometres": {"source": lambda shot: (12 * shot - 13) / 1e3, "receivers": X / 1e3},
    "a delay of the wrong sign": {"change": lambda _, s: np.c_[s[:, 39::-1], s], "delay": 0.02},
    "a single shot": {"shots": [3]},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_other_instruments_and_habits(true, tmp_path, no_inversion, name):
    files = list(rewritten(true, tmp_path, **{"shots": [1, 3, 9]} | VARIANTS[name]))
    found = jt.autopick.pick(files)
    off = np.abs(misfit(found.picks, true))
    assert np.sum(off < 0.002) > 0.85 * 47 * len(files) and np.mean(off > 0.005) < 0.02
    assert found.picks.valid.all() and "not checked against a model" in found.warnings[-1]


def test_traces_of_noise_or_of_no_numbers_get_no_pick(true, tmp_path, no_inversion):
    def spoil(shot, samples):
        samples[3::6] = [
            np.roll(samples[17, 100:], 170 * k).take(range(1600), mode="wrap") * 5 for k in range(8)
        ]
        samples[10, 5] = np.nan
        return samples

    channel = jt.autopick.pick(rewritten(true, tmp_path, change=spoil)).picks.extra["channel"]
    assert np.sum(channel.astype(int) % 6 == 4) <= 1 and "11" not in channel and len(channel) > 140


@pytest.mark.parametrize(
    ("headers", "message", "rejected"),
    [
        ({"source": lambda shot: 12 * shot - 13 + 4 * (shot == 5)}, "shot5.sg2 has a wrong pos", 1),
        ({"delay": lambda shot: -0.01 + 0.07 * (shot == 3)}, r"shot3.sg2 has a trig.* late", 1),
        ({"delay": lambda shot: -0.01 - 0.03 * (shot == 3)}, r"shot3.sg2 has a trig.* early", 1),
        (
            {"delay": lambda shot: -0.01 + 0.003 * (shot == 3), "shots": range(2, 7)},
            "3.sg2 is about",
            0,
        ),
        ({"source": lambda shot: shot}, "station numbers: give --geometry", 4),
        ({"delay": 0.1}, r"seems to be at about -0\.0(09|1).*--delay", 4),
    ],
)
def test_faulty_shots_are_named(true, tmp_path, no_inversion, headers, message, rejected):
    found = jt.autopick.pick(rewritten(true, tmp_path, **headers))
    assert re.search(message, "\n".join(found.warnings))
    assert len(set(found.picks.extra["file"][~found.picks.valid])) == rejected


def test_the_command(true, tmp_path, no_inversion, capsys, monkeypatch):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(["autopick", *map(str, words)])
        return stop.value.code, *capsys.readouterr()

    monkeypatch.setattr("jaxtomo.runtime.startup.start_jax", lambda cache: None)
    files, out, cut = list(rewritten(true, tmp_path, [3])), tmp_path / "a.csv", tmp_path / "<b>.sg2"
    cut.write_bytes(files[0].read_bytes()[:-9])
    code, printed, warned = run(*files, cut, "--out", out)
    assert code == 0 and f"Picked {len(jt.read_picks(out))} of 48" in printed
    assert f"{cut} was skipped: it is truncated" in warned
    assert "&lt;b&gt;.sg2" in out.with_suffix(".html").read_text()
    out.unlink()
    noise = np.random.default_rng(0).normal(size=(48, 400))
    for words, message in [
        ([*files, "--out", out], "a.html would be overwritten"),
        ([*files, "--out", tmp_path / "a.txt"], "must end in .csv or .sgt"),
        ([tmp_path / "none", "--out", out, "--force"], "does not exist"),
        ([write_seg2(cut, noise, 1, X), "--out", out, "--force"], "has a clear first arrival"),
    ]:
        code, _, warned = run(*words)
        assert code == 2 and message in warned


@pytest.mark.parametrize("name", jt.autopick.__all__)
def test_the_public_names_document_their_arguments(name):
    value = getattr(jt.autopick, name)
    arguments = [key for key in inspect.signature(value).parameters if key[0] != "_"]
    assert arguments and [key for key in arguments if f"    {key}: " not in value.__doc__] == []
