import numpy as np
import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status, describe_set_aside, status_names

RECEIVERS = [[3, 4], [6, 8], [9, 12]]


def test_one_source_stands_for_all_rows():
    picks = Picks([0, 0], RECEIVERS)
    assert picks.distance.tolist() == [5, 10, 15]
    assert picks.phase.tolist() == ["first"] * 3
    assert np.isnan(picks.time).all()


def test_missing_errors_get_the_default():
    picks = Picks([0, 0], RECEIVERS, [1, 2, 3], [0.5, 0, np.nan])
    np.testing.assert_allclose(picks.error, [0.5, 0.06, 0.07])


def test_status_gives_the_first_reason():
    receivers = [[1, 0], [0, 0], [0, 0], [1, 0], [1, 0], [1, 0]]
    picks = Picks([0, 0], receivers, [1, 0, 0, 0, -1, np.nan], valid=[1, 0, 1, 1, 1, 1])
    assert (
        status_names(picks.status).tolist() == ["ok", "rejected", "zero_offset"] + ["no_time"] * 3
    )


def test_picks_that_are_set_aside_are_counted_by_reason():
    status = np.array([Status.TURNED, Status.OK, Status.UNREACHED, *[Status.ZERO_OFFSET] * 1000])
    assert describe_set_aside(status) == "1,000 at zero offset, 1 with status `turned`"
    assert describe_set_aside(status[1:3]) == ""


@pytest.mark.parametrize("rows", [2, [2], slice(2, None), np.array([False, False, True])])
def test_selection_keeps_every_column(rows):
    picks = Picks(
        [0, 0], RECEIVERS, [1, 2, 3], phase="2.10", extra={"id": list("abc")}, notes=["n"]
    )
    one = picks[rows]
    assert (one.time[0], one.error[0], one.phase[0]) == (3, picks.error[2], "2.10")
    assert (len(one), one.extra["id"][0], one.notes) == (1, "c", ("n",))


def test_arrays_are_private_copies():
    time = np.ones(3)
    picks = Picks([0, 0], RECEIVERS, time)
    time[0] = 9
    assert picks.time[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        picks.time[0] = 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0], [1]), "rows of"),
        (([0, 0, 0], RECEIVERS), "one row a pick"),
        (([0, np.nan], RECEIVERS), "finite"),
        (([0, 0], np.empty((0, 2))), "no picks"),
        (([0, 0], RECEIVERS, [1, 2]), "`time` has shape"),
        (([0, 0], RECEIVERS, 1, -1), "not negative"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Picks(*arguments)
