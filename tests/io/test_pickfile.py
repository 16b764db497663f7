from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtomo.errors import InputError
from jaxtomo.io.pickfile import read_picks, write_picks
from jaxtomo.picks import Picks
from jaxtomo.quality import describe

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)
SAMPLES = [
    b'Line 1\nsx,sz,rx,rz,t (ms),err,phase,valid,id\n0,1,9,2,10,1,2.1,1,"a"\n9,2,0,1,11,1,,0,b\n',
    b"source_x;source_z;receiver_x;receiver_z;time\n0;1,5;9;2;0,01\n9;2;0;1;0,02\n",
    b"3 # points\n#x y z\n0 5 0\n9 6 0\n20 4 0\n2\n#s g t err\n1 2 0.01 0\n3 1 0.02 0.001\n0\n",
    b"2\ns 0 1 1\nr 5 0 0 2.1 0.05\ns 9 1 2\nr 5 0 1 3.1 0.05\nr 4 0 2 3.3 0.05\n",
    b"10.000 -1.000 0.000 0\n5.000 2.100 0.050 1\n4.000 2.300 0.050 1\n0.000 0.000 0.000 -1\n",
]
PIECES = [b"", b"e99", b"e-320", b"nan", *(bytes([byte]) for byte in b'\n \t,;"#-07.x(')]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("picks")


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
    any_picks(["first", "2.10", "1.1|2.3"], st.text("aü1 ,;\t\n\"'=-#").map(str.strip)),
    st.sampled_from(["a.csv", "a.CSV.gz"]),
)
def test_csv_reads_back(folder, picks, name):
    assert_reads_back(folder / name, picks)


@SEEDED
@given(any_picks(["first"], st.text("aü1,=", min_size=1)))
def test_sgt_reads_back(folder, picks):
    assert_reads_back(folder / "a.sgt", picks)


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=400)
@given(st.sampled_from(SAMPLES), st.data())
def test_a_changed_file_gives_picks_or_an_input_error(folder, content, data):
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        stop = start + data.draw(st.sampled_from([0, 1, 2, 9, 999]))
        piece = data.draw(st.sampled_from(PIECES) | st.binary(max_size=2))
        content = content[:start] + piece + content[stop:]
    (path := folder / "changed").write_bytes(content)
    with suppress(InputError):
        describe(read_picks(path))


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


def test_field_lines_agree_with_their_csv_copies(data):
    def rows(picks):
        table = np.column_stack([picks.sources, picks.receivers, picks.time])
        return table[picks.status == 0]

    for path in (data / "lines").glob("*.*"):
        parts = (data / "lines" / "split").glob(f"{path.stem}.*.csv")
        copy, original = np.vstack([rows(read_picks(p)) for p in parts]), rows(read_picks(path))
        np.testing.assert_allclose(np.sort(copy, axis=0), np.sort(original, axis=0), atol=1e-6)
