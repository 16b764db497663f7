import numpy as np
import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.layered.inversion.start import ground
from jaxtomo.methods import Settings

FLAT = "sx,rx,t\n0,5,0.01\n0,20,0.03\n"
HILL = "0 100\n10 104.5\n20 102\n"


@pytest.fixture
def drape(read, tmp_path):
    def drape(topography, picks=FLAT):
        (path := tmp_path / "topo.txt").write_text(topography, encoding="utf-8")
        return read(picks, topography=path)

    return drape


SAME = {
    "bare": HILL,
    "unsorted and repeated": "20 102\n0 100\n10 104.5\n0 100\n",
    "csv": "x,elevation\n" + HILL.replace(" ", ","),
    "semicolons": "Line 1, 2024\n\nDistance (m);Topo (m)\n;\n" + "0;100\n10;104,5\n20;102\n",
    "decimal commas": HILL.replace(".", ","),
    "comments": "# surveyed in 2024\n# x z\n" + HILL.replace("\n", " # peg\n"),
    "depth": "x depth\nm m\n" + HILL.replace(" ", " -"),
    "other order, and labels": "peg\tz\tx\nA\t100\t0\nB\t104.5\t10\nC\t102\t20\n",
    "constant y": "x y z\n" + HILL.replace(" ", " 0 "),
    "joined": "x,z\n0,100\nx,z\n10,104.5\n20,102\n",
    "typed headings": "x, z\n" + HILL,
    "sea level": "Distance (m),Elevation (m a.s.l.)\n" + HILL.replace(" ", ","),
    "station last": "Elevation,Station\n100,0\n104.5,10\n102,20\n",
    "numbered stations": "Station Distance Height\n1 0 100\n2 10 104.5\n3 20 102\n",
    "gps": "east,north,elev,distance,remark\n5e5,4e6,100,0,\n500006,4000008,104.5,10,oak\n"
    "500012,4000016,102,20,\n",
    "mixed units": "x (m),z (cm)\n0,10000\n10,10450\n20,10200\n",
}


@pytest.mark.parametrize("name", SAME)
def test_sensors_are_put_on_the_ground(drape, name):
    picks = drape(SAME[name])
    np.testing.assert_allclose(picks.sources, [[0, -100]] * 2)
    np.testing.assert_allclose(picks.receivers, [[5, -102.25], [20, -102]])


def test_the_surface_follows_the_ground_between_sensors(drape):
    surface = ground(drape(HILL)[:], Settings(), margin=2)
    np.testing.assert_allclose(surface(np.array([-2, 10, 15])), [-100, -104.5, -103.25])


def test_a_few_points_add_to_what_the_sensors_trace(read):
    valley = "3\n#x z\n0 5\n10 2\n20 5\n2\n#s g t\n1 2 0.01\n1 3 0.02\n"
    surface = ground(read(valley + "2\n-9 7\n29 8\n"), Settings(), margin=9)
    np.testing.assert_allclose(surface(np.array([-9, 0, 10, 20, 29])), [-7, -5, -2, -5, -8])


def test_a_buried_shot_stays_that_far_below_the_ground(drape):
    picks = drape(HILL, "sx,s_depth,rx,t\n10,3,5,0.01\n10,3,20,0.02\n")
    assert picks.sources[0].tolist() == [10, -101.5]
    assert ground(picks, Settings(), margin=2)(np.array(10.0)) == -104.5


def test_heights_of_their_own_are_kept(drape):
    picks = drape(HILL, "sx,s_elev,rx,r_elev,t\n0,99,20,102,0.03\n")
    assert (picks.sources[0, 1], picks.receivers[0, 1]) == (-99, -102)
    assert "keep their own heights, 0 to 1 below" in " ".join(picks.notes)


def test_units_are_converted_and_the_ground_is_level_beyond_its_ends(drape):
    picks = drape("x/km,z/km\n0,0.1\n0.01,0.11\n", FLAT.replace("sx", "sx (m)"))
    np.testing.assert_allclose(picks.receivers[:, 1], [-105, -110])
    assert "1 of 3 sensors lie beyond" in " ".join(picks.notes)


@pytest.mark.parametrize("places", [[(0, 0), (30, 0), (0, 30), (30, 30)], [(0, 0), (30, 30)]])
def test_an_area_and_a_line_on_the_map(drape, places):
    rows = "".join(f"{5e5 + x} {5e6 + y} {100 + 0.1 * x + 0.2 * y}\n" for x, y in places)
    picks = drape(rows, "sx,sy,rx,ry,t\n500005,5000005,500020,5000020,0.02\n")
    np.testing.assert_allclose([picks.sources[0, 2], picks.receivers[0, 2]], [-101.5, -106])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no rows"),
        ("0 100\n", "two or more points"),
        ("#REF! 100\n10 101\n20 102\n", "line 1: x is '#REF!'"),
        ("x,z\n,100\n10,101\n20,102\n", "line 2: x is ''"),
        ("x,z\n0,\n10,101\n20,102\n", "line 2: z is ''"),
        (HILL + "10 105\n", "line 4: elevation is '105', but an earlier row"),
        (HILL + "30\n", "line 4: 1 fields"),
        ("1 0 100\n2 20 102\n", "line 1: the third column is no tape distance"),
        ("x y z\n0 0 100\n20 5 102\n", "line 3: y is '5', but the picks are in 2-D"),
        ("Depth of the lake bed\n" + HILL, "line 1: this speaks of depth"),
        ("0 100\n10 -9999\n20 102\n", "line 2: elevation is '-9999', which stands for a missing"),
        ("x,elevation (ft)\n0,330\n20,335\n", "Give 'x' a unit"),
        ("x (ft),z (ft)\n0,330\n70,335\n", "the picks state no unit"),
        ("Hoehe;Meter\n100;0\n102;20\n", "line 1: the headings 'Hoehe;Meter' are not understood"),
        ("lat,lon,alt\n47.1,8.1,100\n47.2,8.2,102\n", "not understood"),
        ("# heights in feet\n" + HILL, "line 1: this speaks of feet"),
        ("0 0.1\n0.02 0.102\n", "covers x = 0 to 0.02, while the sensors"),
        ("0 1e5\n1e4 1.1e5\n2e4 1e5\n", "covers x = 0 to 20000, while the sensors"),
    ],
)
def test_refusals_name_the_cause(drape, text, message):
    with pytest.raises(InputError, match=rf"topo\.txt.*{message}"):
        drape(text)


def test_sensors_far_above_the_ground_are_refused(drape):
    with pytest.raises(InputError, match=r"sensor at \(0, -500\).*400 above"):
        drape(HILL, "sx,s_elev,rx,r_elev,t\n0,500,20,501,0.03\n")
