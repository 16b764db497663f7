from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtomo import read_picks, write_picks
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.quality import describe

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
SAMPLES = [
    b'Line 1\nsx,sz,rx,rz,t (ms),err,phase,valid,id\n0,1,9,2,10,1,2.1,1,"a"\n9,2,0,1,11,1,,0,b\n',
    b"source_x;source_z;receiver_x;receiver_z;time\n0;1,5;9;2;0,01\n9;2;0;1;0,02\n",
    b"3 # points\n#x y z\n0 5 0\n9 6 0\n20 4 0\n2\n#s g t err\n1 2 0.01 0\n3 1 0.02 0.001\n0\n",
    b"2\ns 0 1 1\nr 5 0 0 2.1 0.05\ns 9 1 2\nr 5 0 1 3.1 0.05\nr 4 0 2 3.3 0.05\n",
    b"10.000 -1.000 0.000 0\n5.000 2.100 0.050 1\n4.000 2.300 0.050 1\n0.000 0.000 0.000 -1\n",
    b"1996 0 3.0\n0 2 4.0\n-2.0 2 0.0\n0.0 5.5 1\n4.0 9.5 1\n9.0 1 0.0\n4.0 8.5 1\n0 0\n0\n0 0\n",
    b"10.5 0 0 0 1 8 0 2\n20.5 0 0 0 1 20 0 3\n25.5 1 30 0 1 2 0 2\n",
    b"10.5 0 0 1 8 2\n20.5 0 0 1 20 3\n25.5 1 30 1 2 2\n",
    b"1 1 0.01 0.009 0.011\n1 2 0.02 0.019 0.021\n",
    b"2\n#x z\n0 5\n9 6\n1\n#s g t\n1 2 0.01\n2\n#x y z\n3 7 0\n5 8 0\n",
    b"sx,sz,rx,rz,t,id\n0,1,9,2,0.01,a\n9,2,0,1,0.011,b\n",
]
GROUNDS = [b"0 5\n10 6\n20 4\n", b"Line 1\nx (m);y;depth\n0;0;5,5\n20;0;4\n", b'x,z\n0,"5"\n20,4\n']
PIECES = [b"", b"e99", b"e-320", b"nan", *(bytes([byte]) for byte in b'\n \t,;"#-07.x(')]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("picks")
    (folder / "shots.geo").write_text("1 0 0 5\n")
    (folder / "receivers.geo").write_text("1 10 0 6\n2 20 0 7\n")
    return folder


@st.composite
def any_picks(draw, phases, labels):
    count, axes = draw(st.integers(1, 4)), draw(st.integers(2, 3))

    def column(cells):
        return draw(st.lists(cells, min_size=count, max_size=count))

    points = st.tuples(*[st.floats(-1e7, 1e7)] * axes)
    return Picks(
        column(points),
        column(points),
        column(st.floats(-1, 1e4) | st.just(np.nan)),
        column(st.floats(1e-12, 1)),
        phase=column(st.sampled_from(phases)),
        valid=column(st.booleans()),
        extra={"label": column(labels)},
    )


def assert_reads_back(path, picks):
    write_picks(path, picks)
    back = read_picks(path)
    for name in ("sources", "receivers", "time", "error", "phase", "valid"):
        np.testing.assert_array_equal(getattr(back, name), getattr(picks, name))
    np.testing.assert_equal(back.extra, picks.extra)


@SEEDED
@given(
    any_picks(
        ["first", "2.10", "1.1|2.3", "=A1", "'@"], st.text("aü1 ,;\t\n\"'=-#").map(str.strip)
    ),
    st.sampled_from(["a.csv", "a.CSV.gz"]),
)
def test_csv_reads_back(folder, picks, name):
    assert_reads_back(folder / name, picks)


@SEEDED
@given(any_picks(["first"], st.text("aü1,=", min_size=1)))
def test_sgt_reads_back(folder, picks):
    assert_reads_back(folder / "a.sgt", picks)


def changed(content, data):
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        stop = start + data.draw(st.sampled_from([0, 1, 2, 9, 999]))
        piece = data.draw(st.sampled_from(PIECES) | st.binary(max_size=2))
        content = content[:start] + piece + content[stop:]
    return content


@pytest.mark.parametrize("content", SAMPLES, ids=range(len(SAMPLES)))
def test_the_samples_read(folder, content):
    (path := folder / "sample").write_bytes(content)
    assert (read_picks(path).time > 0).all()


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=700)
@given(st.sampled_from(SAMPLES), st.data())
def test_a_changed_file_gives_picks_or_an_input_error(folder, content, data):
    (path := folder / "changed").write_bytes(changed(content, data))
    with suppress(InputError):
        describe(picks := read_picks(path))
        write_picks(folder / "tx.in", picks)


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=200)
@given(st.sampled_from(["topography", "shots.geo"]), st.sampled_from(GROUNDS), st.data())
def test_a_changed_side_file_gives_picks_or_an_input_error(tmp_path_factory, name, ground, data):
    files = {
        "picks.dat": b"1 1 0.01 0.009 0.011\n2 1 0.02 0.019 0.021\n",
        "shots.geo": b"1 0 0 0\n2 20 0 0\n",
        "receivers.geo": b"1 10 0 0\n",
        "topography": ground,
    }
    folder = tmp_path_factory.getbasetemp()
    for file, content in files.items():
        (folder / file).write_bytes(changed(content, data) if file == name else content)
    with suppress(InputError):
        describe(read_picks(folder / "picks.dat", topography=folder / "topography"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("0,0,10,0,0.01\n", "no known pick format"),
    ],
)
def test_what_is_no_format_is_refused(tmp_path, text, message):
    (path := tmp_path / "picks").write_text(text)
    with pytest.raises(InputError, match=message):
        read_picks(path)


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        write_picks(tmp_path / "a.xlsx", Picks([0, 0], [1, 0]))


@pytest.mark.parametrize(
    ("name", "count", "axes"),
    [
        ("lines/koenigsee.sgt", 714, 2),
        ("lines/L1.txt", 1226, 2),
        ("lines/L8.dat", 357, 2),
        ("lines/rst.data", 620, 2),
        ("lines/field_example_02.sgt", 207, 2),
        ("lines/GESP19LP1.sgt", 5892, 2),
        ("formats/example.sgt", 4880, 2),
        ("formats/pick_comp.vs", 120, 2),
        ("formats/shot1.vs", 24, 2),
        ("formats/line1s.tom", 154, 2),
        ("formats/pyrefra/picks.dat", 1858, 2),
        ("obs/tomo2d/ttimes_st30_50_ph5_8_10.dat", 4858, 2),
        ("surface3d/soda_lakes.pck", 10935, 3),
        ("crust/picks.csv.gz", 141729, 2),
        ("marine/picks.csv.gz", 50700, 2),
        ("marine/exact.csv.gz", 6341, 2),
        ("obs/picks.csv.gz", 39554, 2),
        ("obs/rayinvr_times.csv.gz", 8519, 2),
        ("obs/tomo2d/start_times.csv", 4858, 2),
        ("crosshole/arrenaes_13.csv", 702, 2),
        ("crosshole/arrenaes_3d.csv", 1404, 3),
    ],
)
def test_field_files(data, name, count, axes):
    assert read_picks(data / name).sources.shape == (count, axes)


@pytest.mark.parametrize(("name", "count"), [("example.sgt", 235), ("pyrefra/picks.dat", 20)])
def test_field_files_keep_their_rows_without_a_time(data, name, count):
    assert np.sum(read_picks(data / "formats" / name).time <= 0) == count


def test_field_lines_agree_with_their_csv_copies(data):
    def rows(picks):
        table = np.column_stack([picks.sources, picks.receivers, picks.time])
        return table[picks.status == 0]

    for path in (data / "lines").glob("*.*"):
        parts = (data / "lines" / "split").glob(f"{path.stem}.*.csv")
        copy, original = np.vstack([rows(read_picks(p)) for p in parts]), rows(read_picks(path))
        np.testing.assert_allclose(np.sort(copy, axis=0), np.sort(original, axis=0), atol=1e-6)
