"""Reading records and their geometry."""

import numpy as np
import pytest

from jaxtomo import InputError
from jaxtomo.autopick.records import line, record
from tests.autopick.files import write_seg2, write_segy

SAMPLES = np.random.default_rng(0).integers(-30_000, 30_000, (4, 64)).astype(float)
X = [0, 2, 4, 6]


def read(*files, geometry=None, delay=None):
    notes, warnings = [], []
    return line.read_line(files, geometry, delay, notes, warnings), notes, warnings


@pytest.fixture
def good(tmp_path):
    return write_seg2(tmp_path / "good.sg2", SAMPLES, -1, X)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5])
def test_seg2_in_every_sample_format(tmp_path, code, order):
    samples = SAMPLES * (1 if code == 1 else 2.0 ** np.arange(4)[:, None] ** 2)
    path = write_seg2(tmp_path / "a.dat", samples, -1.5, X, code=code, order=order, delay=-0.01)
    (gather,), notes, warnings = read(path)
    assert np.array_equal(gather.record.samples, samples)
    assert (gather.source_x, gather.x.tolist(), gather.record.interval) == (-1.5, X, 250e-6)
    assert gather.record.start.tolist() == [-0.01] * 4
    assert notes == warnings == []


@pytest.mark.parametrize(("instrument", "start"), [("SUMMIT X One", -0.2), ("Geode", 0.2)])
def test_only_a_summit_has_the_sign_of_its_delay_changed(tmp_path, instrument, start):
    path = write_seg2(tmp_path / "a", SAMPLES, 1, X, delay=0.2, INSTRUMENT=instrument)
    (gather,), notes, _ = read(path)
    assert (gather.record.start[0], len(notes)) == (start, start < 0)
    assert read(path, delay=-0.05)[0][0].record.start[0] == -0.05


def test_seg2_with_decimal_commas_heights_and_an_odd_date(tmp_path):
    date = {"ACQUISITION_DATE": "2024-12-31", "ACQUISITION_TIME": "10:00:00"}
    places = [f"{x},5 0 10{x}" for x in X]
    path = write_seg2(tmp_path / "a", SAMPLES, "1.5, 0, 101", places, interval="0,001", **date)
    found = read(path)[0][0].record
    assert (found.interval, found.sources[0].tolist()) == (0.001, [1.5, 0, 101])
    assert found.receivers[1].tolist() == [2.5, 0, 102]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("su", [False, True])
@pytest.mark.parametrize(("scalar", "factor"), [(-10, 0.1), (0, 1), (10, 10)])
def test_segy_and_su_with_scalars_and_a_delay(tmp_path, order, su, scalar, factor):
    path = write_segy(tmp_path / "a", SAMPLES, [5] * 4, X, order=order, su=su, scalar=scalar)
    found = read(path)[0][0].record
    assert np.array_equal(found.samples, SAMPLES)
    assert np.allclose(found.receivers, [(factor * x, 0, 12.5) for x in X])
    assert np.allclose(
        [found.sources[0, 0], found.interval, *found.start[:1]], [5 * factor, 5e-4, -5e-3]
    )


def test_a_file_of_two_shots_is_split_and_keeps_its_channel_numbers(tmp_path):
    path = write_segy(tmp_path / "a", np.r_[SAMPLES, SAMPLES], [9] * 4 + [1] * 4, X + X[::-1])
    first, second = read(path)[0]
    assert first.name.endswith("(channels 5 to 8)")
    assert (first.record.channel.tolist(), second.source_x) == ([8, 7, 6, 5], 0.9)


@pytest.mark.parametrize("kind", ["seg2", "segy", "su"])
def test_a_file_cut_anywhere_is_named_and_skipped(tmp_path, good, kind):
    path = tmp_path / "cut"
    whole = good if kind == "seg2" else write_segy(path, SAMPLES, [5] * 4, X, su=kind == "su")
    data = whole.read_bytes()
    for size in [0, 1, 2, 7, 40, 300, len(data) // 2 + 1, len(data) - 4]:
        path.write_bytes(data[:size])
        gathers, _, (warning,) = read(good, path)
        assert [gather.name for gather in gathers] == [str(good)]
        assert warning.startswith(f"{path} was skipped")
    with pytest.raises(InputError, match=r"No record can be picked.*cut was skipped"):
        read(path)


def test_records_without_positions_ask_for_a_geometry(tmp_path):
    for path in (
        write_seg2(tmp_path / "a", SAMPLES, None, X),
        write_seg2(tmp_path / "d", SAMPLES, 1, [f"{x} 0 600" for x in X]),
        write_segy(tmp_path / "b", SAMPLES, [0] * 4, [0] * 4),
        write_segy(tmp_path / "c", SAMPLES, [5] * 4, X, units=3),
    ):
        with pytest.raises(InputError, match=f"{path.name} has .*--geometry"):
            read(path)


def test_sizes_are_limited(tmp_path, good, monkeypatch):
    monkeypatch.setattr(line, "MAX_TRACES", 7)
    with pytest.raises(InputError, match=r"8 traces.*in parts"):
        read(good, write_seg2(tmp_path / "b", SAMPLES, 1, X))
    monkeypatch.setattr(record, "MAX_SAMPLES", 255)
    with pytest.raises(InputError, match="4 traces of 64 samples"):
        read(good)


def test_a_line_on_the_map_is_measured_along_itself_and_an_area_is_refused(tmp_path):
    places = [f"{5e5 + 0.6 * x} {7e6 + 0.8 * x}" for x in X]
    assert np.allclose(read(write_seg2(tmp_path / "a", SAMPLES, places[1], places))[0][0].x, X)
    with pytest.raises(InputError, match="off the line"):
        read(write_seg2(tmp_path / "a", SAMPLES, "3 4", X))


def test_a_geometry_overrides_the_headers_of_the_files_that_it_lists(tmp_path, good):
    other, table = write_seg2(tmp_path / "other.sg2", SAMPLES, 1, X), tmp_path / "geometry.csv"
    rows = [f"C:\\line\\GOOD.sg2;{c};20,5;{10 * c};7;{c}" for c in (4, 1, 2)]
    heading = "File;Channel;Source X;Receiver X;source_elevation;receiver_elevation"
    table.write_text("\n".join([heading, *rows]))
    (kept, moved), notes, warnings = read(good, other, geometry=table)
    assert moved.record.receivers.tolist() == [[10, 0, 1], [20, 0, 2], [40, 0, 4]]
    assert np.array_equal(moved.record.samples, SAMPLES[[0, 1, 3]])
    assert (moved.source_x, moved.stated_source, kept.source_x) == (20.5, -1, 1)
    assert "good.sg2" in notes[-1] and "other.sg2" in warnings[0]


@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("", "good.sg2,0,1,2", "line 3: .*count from 1"),
        ("", "good.sg2,5,1,2", "line 3: .*has 4 channels"),
        ("", "good.sg2,1,1,2", "line 3: .*an earlier row"),
        ("", "good.sg2,2,,2", "line 3: .*not a finite number"),
        ("file,trace,source_x,receiver_x", "good.sg2,2,1,2", "no column for channel"),
        ("file,channel,source_x,receiver_x,elevation", "good.sg2,2,1,2,3", "two positions"),
    ],
)
def test_a_bad_geometry_is_refused(tmp_path, good, heading, row, message):
    table, first = tmp_path / "geometry.csv", "good.sg2,1,1,0" + ",0" * (row.count(",") - 3)
    table.write_text(f"{heading or 'file,channel,source_x,receiver_x'}\n{first}\n{row}")
    with pytest.raises(InputError, match=message):
        read(good, geometry=table)
