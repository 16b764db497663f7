import numpy as np
import pytest

from jaxtomo.core.errors import InputError

SHOTS = "-2.0 2 0.0\n0.0 5.5 1\n4.0 9.5 1\n9.0 1 0.0\n4.0 8.5 1\n"
CLEAN = f"1996 0 3.0\n0 2 4.0\n{SHOTS}0 0\n 0\n 0 0\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(".", ","),
        CLEAN.partition("0 0\n")[0],
        CLEAN.replace("0 0\n", "0 0 0\n"),
    ],
    ids=["clean", "decimal commas", "no trailer", "a trailer like a shot"],
)
def test_shots_and_milliseconds(read, text):
    picks = read(text)
    assert picks.sources.tolist() == [[-2, 0], [-2, 0], [9, 0]]
    assert picks.receivers.tolist() == [[0, 0], [4, 0], [4, 0]]
    np.testing.assert_allclose(picks.time, [0.0055, 0.0095, 0.0085])
    assert "--topography" in " ".join(picks.notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 2 4.0", "0 3 4.0", "line 2: the count of shots is 3, but 2"),
        ("0 2 4.0", "0 1 4.0", "line 2: the count of shots is 1, but 2"),
        ("-2.0 2", "-2.0 1", "line 5: a shot.*count of traces in line 3"),
        ("-2.0 2", "-2.0 3", "line 7: a shot.*count of traces in line 3"),
        ("9.0 1", "9.0 2", "line 6: this shot has 2 traces, but 1"),
        ("9.5", "late", "line 5: time is 'late'"),
    ],
)
def test_refusals_name_the_line(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_fields_of_unknown_meaning_are_reported(read):
    picks = read(CLEAN.replace("9.5 1", "9.5 2").replace("1 0.0", "1 0.5") + "0 101.5\n")
    assert picks.extra["flag"].tolist() == ["1", "2", "1"]
    assert sum("ignored" in note for note in picks.notes) == 2
