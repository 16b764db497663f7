import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtomo import read_picks, write_picks
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks


def write_with_rin(folder, picks):
    """Write a tx.in, and an r.in of what the notes say belongs there."""
    notes = write_picks(folder / "tx.in", picks)
    lists = ", ".join(re.findall("`(.*?)`", " ".join(notes)))
    (folder / "r.in").write_text(f"&trapar imodf=1, {lists}\n&end\n")
    return read_picks(folder / "tx.in", time_unit="s")


def test_the_columns_are_fortran_s_and_metres_become_kilometres(tmp_path):
    picks = Picks([10, 0], [[5, 0], [20.5, 0], [30, 0]], [0.00625, 1 / 70, np.nan], 0.001)
    notes = write_picks(path := tmp_path / "tx.in", picks)
    assert path.read_text().splitlines() == [
        "     0.010    -1.000     0.000         0",
        "     0.005   0.00625     0.001         1",
        "     0.010     1.000     0.000         0",
        "    0.0205 0.0142857     0.001         1",
        "     0.000     0.000     0.000        -1",
    ]
    assert "left out: 1" in notes[0] and "converted to km" in notes[1]


THOUSANDTHS = st.integers(-99_000, 999_000).map(lambda n: n / 1000)
PICK = st.tuples(
    st.sampled_from([(-3.5, 0), (12.25, 1.5), (400, 2.125)]),
    THOUSANDTHS,
    st.integers(60_000, 99_000).map(lambda n: n / 1000),
    st.sampled_from(["2.1", "3.2", "2.1|3.3"]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(PICK, min_size=1, max_size=6))
def test_it_reads_back_with_the_r_in_that_the_notes_give(tmp_path_factory, rows):
    sources, x, time, phase = zip(*rows, strict=True)
    picks = Picks(sources, np.c_[x, np.zeros(len(x))], time, 0.05, phase=phase)
    (folder := tmp_path_factory.getbasetemp() / "rayinvr").mkdir(exist_ok=True)
    back = write_with_rin(folder, picks)
    for name in ("sources", "receivers", "time", "error", "phase", "valid"):
        np.testing.assert_array_equal(getattr(back, name), getattr(picks, name))


def test_rejected_picks_are_parked_and_codes_are_kept(tmp_path):
    picks = Picks([0, 0], [[5, 0], [9, 0]], [2, 3], 0.05, phase="2.1", valid=[True, False])
    assert write_with_rin(tmp_path, picks).valid.tolist() == [True, False]
    coded = picks.changed(extra={"code": ["7", "4"]})
    assert write_with_rin(tmp_path, coded).extra["code"].tolist() == ["7", "4"]


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        (Picks([0, 0, 0], [5, 1, 0], 1), "3-D"),
        (Picks([0, 0], [[5, 1], [5, 2]], 1), "receivers that lie above each other"),
        (Picks([0, 0], [5, 0]), "needs times"),
        (Picks([0, 0], [5, 0], 4e-8), "microsecond"),
    ],
)
def test_what_it_cannot_hold_is_refused(tmp_path, picks, message):
    with pytest.raises(InputError, match=message):
        write_picks(tmp_path / "tx.in", picks)


def test_a_field_file_is_written_as_it_was(data, tmp_path):
    def rows(path):
        table = np.loadtxt(path)
        return table[table[:, 3] > 0]

    original = data / "obs/rayinvr/tx.in"
    write_picks(tmp_path / "tx.in", read_picks(original))
    np.testing.assert_array_equal(rows(tmp_path / "tx.in"), rows(original))
