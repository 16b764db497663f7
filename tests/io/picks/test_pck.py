import numpy as np
import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status

REFLEXW = "".join(f"{x}\t{2 * x + 4}.5\t-2.0\t0.0\t0.0\t{x}.0\t0.0\n" for x in (0, 4, 8))
ABEM = "1: 0.0045 0 -2.0 0.0 0.0 0.0\n2: 0.0125 0 -2.0 0.0 4.0 0.0\n3: 0.0205 0 -2.0 0.0 8.0 0.0\n"


@pytest.mark.parametrize("text", [REFLEXW, ABEM, "Line 4\n\n" + ABEM.replace(".", ",")])
def test_both_layouts_give_the_same_picks(read, text):
    picks = read(text)
    np.testing.assert_array_equal(picks.sources, [[-2, 0]] * 3)
    np.testing.assert_array_equal(picks.receivers, [[0, 0], [4, 0], [8, 0]])
    np.testing.assert_allclose(picks.time, [0.0045, 0.0125, 0.0205])


def test_a_negative_time_is_no_pick(read):
    picks = read(ABEM.replace("0.0125", "-0.002"))
    assert picks.status.tolist() == [Status.OK, Status.NO_TIME, Status.OK]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REFLEXW.replace("0.0\t4.0", "7.5\t4.0"), "line 2: fifth is '7.5'.*known only"),
        ("1 9 0 0 0 4 0\n2 8 0 0 0 8 0\n3 7 0 0 0 12 0\n", "would not grow with distance"),
        (ABEM + "4: 0.03 0 -2.0\n", "line 4: 4 fields"),
    ],
)
def test_other_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
