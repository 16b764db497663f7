from pathlib import Path

import pytest
from matplotlib.image import imread

import jaxtomo as jt
from jaxtomo.cli import main


@pytest.fixture
def picks(tmp_path, monkeypatch, capsys):
    """Return a function that runs `jaxtomo picks` on a Pickwin file, with topo.csv beside it."""
    monkeypatch.chdir(tmp_path)
    Path("a.vs").write_text("1996 0 3.0\n0 1 4.0\n0.0 2 0.0\n4.0 5.5 1\n8.0 9.5 1\n0 0\n0\n0 0\n")
    Path("topo.csv").write_text("x,elevation\n0,100\n8,102\n")

    def picks(options):
        with pytest.raises(SystemExit) as stop:
            main(["picks", "a.vs", *options.split()])
        return stop.value.code, *capsys.readouterr()

    return picks


def test_topography_conversion_and_plot(picks):
    code, out, _ = picks("--topography topo.csv --out a.sgt --plot a.png")
    assert code == 0 and "depth -102 to -100" in out and "Suspect shots: none" in out
    assert jt.read_picks("a.sgt").receivers.tolist() == [[4, -101], [8, -102]]
    assert imread("a.png").std() > 0.05


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--plot a.doc", "must end in .png"),
        ("--topography none.csv", "none.csv does not exist"),
        ("--topography topo.csv --out topo.csv --force", "is an input"),
    ],
)
def test_bad_options_write_nothing(picks, options, words):
    code, _, err = picks(options)
    assert code == 2 and words in err
    assert {path.name for path in Path().iterdir()} == {"a.vs", "topo.csv"}
