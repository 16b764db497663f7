import numpy as np
import pytest

from jaxtomo.core.errors import InputError

PICKS = "1 12 0.01 0.009 0.011\n3 11 0.02 0.018 0.024\n"


@pytest.fixture(autouse=True)
def geometry(tmp_path):
    (tmp_path / "shots.geo").write_text("3\t30\t0\t4.\n1\t0.00\t0\t5\n")
    (tmp_path / "receivers.geo").write_text("11 10 0 6 Z\n12 20 0 7 Z\n")


def test_numbers_are_looked_up_and_bounds_become_errors(read):
    picks = read(PICKS)
    assert picks.sources.tolist() == [[0, -5], [30, -4]]
    assert picks.receivers.tolist() == [[20, -7], [10, -6]]
    np.testing.assert_allclose([picks.time, picks.error], [[0.01, 0.02], [0.001, 0.003]])
    assert picks.extra["receiver_number"].tolist() == ["12", "11"]


def test_three_dimensions(read, tmp_path):
    (tmp_path / "shots.geo").write_text("1 0 9 5\n3 30 0 4\n")
    assert read(PICKS).sources.tolist() == [[0, 9, -5], [30, 0, -4]]


@pytest.mark.parametrize(
    ("picks", "shots", "message"),
    [
        (PICKS, None, r"line 1: .*shots\.geo is missing"),
        (PICKS, "", r"shots\.geo is empty"),
        (PICKS, "1 0 0 5\n", r"line 2: shot is '3', which is not in .*shots\.geo"),
        (PICKS, "1 0 0 5\n3 9 0 5\n1 4 0 5\n", r"shots\.geo, line 3: number is '1', as in an"),
        (PICKS.replace("0.024", "0.01"), "1 0 0 5\n3 9 0 5\n", "line 2: t_max is '0.01'"),
    ],
)
def test_refusals_name_the_file(read, tmp_path, picks, shots, message):
    path = tmp_path / "shots.geo"
    path.unlink() if shots is None else path.write_text(shots)
    with pytest.raises(InputError, match=message):
        read(picks)
