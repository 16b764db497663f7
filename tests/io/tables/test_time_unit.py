import numpy as np
import pytest

from jaxtomo import read_picks, write_picks
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.io.tables.time_unit import doubt_seconds


def survey(length, top, below, delay, depth=0.0, phase="first"):
    """A direct wave, overtaken by a head wave."""
    x = np.linspace(0, length, 25)
    time = np.minimum(x / top, x / below + delay) if top else np.hypot(x / below, delay)
    return Picks([0, depth], np.column_stack([x, 0 * x + depth]), time, phase=phase)


def scaled(picks, length=1.0, time=1.0):
    ends = picks.sources * length, picks.receivers * length
    return Picks(*ends, picks.time * time, phase=picks.phase)


LAND = survey(60, 400, 2000, 0.012)
ROCK = survey(60, 3000, 5000, 0.002, depth=-800)
CRUST = survey(300, 5.5, 8, 7)
STREAMER = survey(3, None, 1.5, 6, phase="1.2")
RADAR = survey(6, 1e8, 1.4e8, 1e-8)


@pytest.mark.parametrize("picks", [LAND, ROCK, scaled(CRUST, 1e3), scaled(STREAMER, 1e3), RADAR])
@pytest.mark.parametrize("length", [1, 1e-3, 1 / 0.3048])
def test_seconds_pass_in_any_unit_of_length(picks, length):
    assert not doubt_seconds(scaled(picks, length))


@pytest.mark.parametrize("picks", [LAND, ROCK, CRUST, STREAMER, scaled(CRUST, 1e3)])
def test_milliseconds_are_doubted(picks):
    assert doubt_seconds(scaled(picks, time=1e3))


def test_nanoseconds_are_doubted():
    assert doubt_seconds(scaled(RADAR, time=1e9))


def test_a_stated_unit_of_length_decides():
    assert doubt_seconds(CRUST, "m")
    assert not doubt_seconds(scaled(LAND, time=1e3), "km")


def test_the_message_and_its_cure(tmp_path):
    (path := tmp_path / "a.csv").write_text("sx,sz,rx,rz,t\n0,0,10,0,20\n")
    with pytest.raises(InputError, match=r"line 1.*velocity is 0\.5 .*--time-unit"):
        read_picks(path)
    for unit, time in {"s": 20, "ms": 0.02, "us": 2e-5, "ns": 2e-8}.items():
        assert read_picks(path, time_unit=unit).time[0] == time


@pytest.mark.parametrize("name", ["a.csv", "a.sgt"])
def test_doubtful_seconds_read_back(tmp_path, name):
    write_picks(tmp_path / name, Picks([0, 0], [10, 0], 20))
    assert read_picks(tmp_path / name).time[0] == 20


@pytest.mark.parametrize(
    "name",
    ["koenigsee.sgt", "L1.txt", "L8.dat", "rst.data", "field_example_02.sgt", "GESP19LP1.sgt"],
)
def test_field_lines(data, name):
    picks = read_picks(data / "lines" / name)
    assert doubt_seconds(scaled(picks, time=1e3))
    assert not doubt_seconds(scaled(picks, length=1e-3))
