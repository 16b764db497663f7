import re

import numpy as np
import pytest

from jaxtomo.core.errors import InputError

SIX = "10.5 0 0 1 8 2\n20.5 0 0 1 20 3\n25.5 0 30 1 2 2\n"
EIGHT = "10.5 0 0 7 1 8 7 2\n20.5 0 0 7 1 20 7 3\n25.5 0 30 7 1 2 7 2\n"


@pytest.mark.parametrize(("text", "down"), [(SIX, 1), (EIGHT, -1), (EIGHT.replace(" ", "\t"), -1)])
def test_six_columns_have_depth_and_eight_elevation(read, text, down):
    picks = read(text)
    assert picks.sources.tolist() == [[0, down], [0, down], [30, down]]
    assert picks.receivers.tolist() == [[8, 2 * down], [20, 3 * down], [2, 2 * down]]
    np.testing.assert_allclose(picks.time, [0.0105, 0.0205, 0.0255])


@pytest.mark.parametrize("text", [SIX, EIGHT])
def test_the_line_that_the_note_offers_turns_z_over(read, text):
    picks = read(text)
    other = read(re.findall("`(.*?)`", picks.notes[0])[-1] + "\n" + text)
    np.testing.assert_array_equal(other.receivers[:, [0, -1]], picks.receivers * [1, -1])
    np.testing.assert_array_equal(other.time, picks.time)


def test_three_dimensions_and_codes(read):
    picks = read(EIGHT.replace("25.5 0 30 7", "25.5 2 30 9"))
    assert picks.sources[2].tolist() == [30, 9, -1]
    assert picks.extra["code"].tolist() == ["0", "0", "2"]


def test_other_units_of_time(read):
    assert read(SIX, time_unit="ns").time[0] == pytest.approx(10.5e-9)
    with pytest.raises(InputError, match=r"velocity is 9\.8\d*e\+05.*--time-unit"):
        read(SIX.replace("10.5", ".0105").replace("20.5", ".0205").replace("25.5", ".0255"))


@pytest.mark.parametrize("roll", [0, 1])
def test_another_table_of_six_columns_is_not_mistaken_for_it(read, roll):
    pairs = [(s, r + roll * s) for s in (5, 25, 45) for r in range(0, 50, 10)]
    text = "".join(f"{s} 0 {r} 0 {abs(r - s) / 800} 0.001\n" for s, r in pairs)
    with pytest.raises(InputError, match=r"line 1: the columns have no headings.*end in \.tom"):
        read(text)


def test_its_name_vouches_for_a_doubtful_file(read):
    assert len(read("10.5 0 0 1 8 2\n", "a.TOM")) == 1


def test_a_short_row_is_named(read):
    with pytest.raises(InputError, match="line 4: 6 fields where 8"):
        read(EIGHT + SIX)
