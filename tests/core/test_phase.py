import pytest

import jaxtomo as jt
from jaxtomo.core.phase import Primary, parse_phase, rename_phases


def test_codes():
    assert parse_phase("first") == parse_phase("") == (Primary("first"),)
    assert parse_phase("12.1 | 3.20|f2") == (
        Primary("turning", 12),
        Primary("reflected", 3),
        Primary("floating", 2),
    )


def test_legs_survive_their_text():
    legs = jt.Leg(1, "base"), jt.Leg(2, "along", "S"), jt.Leg(1, 3), jt.Leg(1, "top")
    assert str(jt.Phase(*legs)) == "P1d S2h P1f3 P1u"
    assert parse_phase("p1d s2h p1f3 p1u") == (jt.Phase(*legs),)


@pytest.mark.parametrize("code", ["0.1", "2.4", "Pg", "P1d P3d", "P2u P3d", "P2h P1u", "P0d"])
def test_impossible_codes_are_refused(code):
    with pytest.raises(jt.InputError):
        parse_phase(code)


def test_names_are_replaced_within_alternatives():
    picks = jt.Picks((0, 0), [(1, 0)] * 3, phase=["Pg", "Pg|Pn", "2.2"])
    renamed = rename_phases(picks, {"Pg": "1.1", "Pn": "2.3"})
    assert list(renamed.phase) == ["1.1", "1.1|2.3", "2.2"]
