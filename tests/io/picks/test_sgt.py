import numpy as np
import pytest

from jaxtomo import read_picks, write_picks
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks

POINTS = "3\n#x z\n0 5\n10 6\n20 4\n"
PICKS = "2\n#s g t\n1 2 0.01\n3 1 0.02\n"
CLEAN = POINTS + PICKS


SAME = {
    "clean": CLEAN,
    "comments": "# shot_x and geophone_x\n" + CLEAN.replace("3\n#", "3# points\n# line one\n#"),
    "tabs": CLEAN.replace(" ", "\t").replace("\n", "\t\n\t\t\n"),
    "literal \\s": CLEAN.replace("#x z", "#x\\sy").replace("#s g t", "#s\\sg\\st"),
    "no names": CLEAN.replace("#x z\n", "").replace("#s g t\n", ""),
    "labels": "3\n0 5 A\n10 6 B\n20 4 C\n" + PICKS.replace("0.02", "0.02 weak"),
    "order": POINTS + "2\n# G S T/ms\n002 1.0000 10\n1 3 20\n",
    "decimal commas": CLEAN.replace(".", ","),
    "z constant": "3\n#x y z\n0 5 0\n10 6 0\n20 4 0\n" + PICKS,
    "y constant": "3\n0 7 5\n10 7 6\n20 7 4\n" + PICKS,
    "x constant": "3\n#x y z\n7 0 5\n7 10 6\n7 20 4\n" + PICKS,
    "depth": "3\n#x depth\n0 -5\n10 -6\n20 -4\n" + PICKS,
    "unsorted": "4\n#x elevation\n20 4\n0 5\n10 6\n0 5\n2\n#s g t\n2 3 0.01\n1 4 0.02\n0\n",
    "topography": CLEAN + "1\n#x z\n5 5.5\n",
}


@pytest.mark.parametrize("name", SAME)
def test_as_found_in_the_field(read, name):
    picks = read(SAME[name])
    assert picks.sources.tolist() == [[0, -5], [20, -4]]
    assert picks.receivers.tolist() == [[10, -6], [0, -5]]
    assert picks.time.tolist() == [0.01, 0.02]


@pytest.mark.parametrize(
    "text",
    [
        SAME["topography"],
        CLEAN + "1\n5 5.5\n",
        CLEAN + "1\n# x y z\n5 5.5 0\n",
        CLEAN + "1\n5 0 5.5\n",
        SAME["depth"] + "1\n5 -5.5\n",
        SAME["x constant"] + "1\n7 5 5.5\n",
    ],
)
def test_topography_points_are_kept_and_read_back(read, tmp_path, text):
    write_picks(path := tmp_path / "a.sgt", picks := read(text))
    assert picks.topography.tolist() == read_picks(path).topography.tolist() == [[5, -5.5]]
    assert "topography" in write_picks(tmp_path / "a.csv", picks)[0]


@pytest.mark.parametrize(("name", "value"), [("err", 0.001), ("std/ms", 1), ("err/%", 10)])
def test_errors_beside_milliseconds(read, name, value):
    picks = read(f"{POINTS}1\n#s g t/ms {name} valid\n1 2 10 {value} 0")
    assert (picks.error[0], picks.valid[0]) == (pytest.approx(0.001), False)


@pytest.mark.parametrize(
    ("points", "axes"),
    [
        ([(x, y, 0) for x in range(5) for y in range(5)], 3),  # a flat area
        ([(5e5 + x, 5e6 + x, 0) for x in range(5)], 3),  # a flat line on the map
        ([(x, x, x) for x in range(5)], 3),
        ([(x, -y, 0) for x in range(5) for y in range(9)], 2),  # boreholes
        ([(x, 100 + y, 0) for x in range(2) for y in range(9)], 2),
        ([(x, 100 + x % 2, 0) for x in range(9)], 2),
    ],
)
def test_profile_or_survey_in_three_dimensions(read, points, axes):
    rows = "".join(f"{x} {y} {z}\n" for x, y, z in points)
    assert read(f"{len(points)}\n{rows}{PICKS}").sources.shape[1] == axes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("3 1", "4 1"), "line 9: shot 4 is not among the 3 positions"),
        (CLEAN.replace("3 1", "3 0"), "line 9: geophone 0"),
        (CLEAN.replace("3 1", "3 1.5"), "line 9: geophone 1.5"),
        ("4" + CLEAN[1:], "line 1: the count of points is 4, but 3"),
        (CLEAN + "1 3 0.02", "line 6: the count of picks is 2, but 3"),
        (CLEAN.replace("3 1 0.02", "3 1"), "line 9: 2 fields"),
        (CLEAN.replace("0.02", "0 02"), "line 9: 4 fields"),
        (POINTS, "line 1: there are no picks"),
        (CLEAN.replace("#x z", "#x w"), "line 2: the points' columns"),
        (CLEAN.replace("#s g t", "#a b t"), "line 6: the picks have no columns named s and g"),
        ("3\n#x y hoehe\n0 0 5\n10 0 6\n20 0 4\n" + PICKS, "line 2: y is constant"),
        ("3\n#x y\n0 0 5\n10 0 6\n20 0 4\n" + PICKS, "line 2: y is constant"),
    ],
)
def test_refusals_name_the_line(read, text, message):
    with pytest.raises(InputError, match=rf"line\.txt, {message}"):
        read(text)


def test_what_the_format_cannot_hold(tmp_path):
    path = tmp_path / "a.sgt"
    with pytest.raises(InputError, match="first arrivals only"):
        write_picks(path, Picks([0, 0], [9, 0], 0.01, phase="1.2"))
    with pytest.raises(InputError, match="cannot hold predicted"):
        write_picks(path, Picks([0, 0], [9, 0], 0.01), {"predicted": np.ones(1)})
    (note,) = write_picks(path, Picks([0, 0], [9, 0], 0.01, extra={"id": "a", "remark": "a b"}))
    assert "'remark' was left out" in note
    assert list(read_picks(path).extra) == ["id"]


@pytest.mark.parametrize("axes", [2, 3])
def test_pygimli_loads_what_is_written(tmp_path, monkeypatch, axes):
    monkeypatch.chdir(tmp_path)  # pyGIMLi drops files into the working folder
    traveltime = pytest.importorskip("pygimli.physics.traveltime")
    points = np.random.default_rng(0).uniform(-50, 50, (4, axes))
    picks = Picks(points[[0, 0, 3]], points[[1, 2, 1]], [0.01, 0.02, 1 / 30], extra={"id": "a"})
    write_picks("a.sgt", picks.changed(topography=[[60, -3], [70, -4]] if axes == 2 else None))
    loaded = traveltime.load("a.sgt")
    sensors = np.array(loaded.sensors())[:, :axes]
    sensors[:, -1] *= -1
    np.testing.assert_allclose(sensors[np.array(loaded["s"])], picks.sources, atol=1e-9)
    np.testing.assert_allclose(sensors[np.array(loaded["g"])], picks.receivers, atol=1e-9)
    np.testing.assert_array_equal([loaded["t"], loaded["err"]], [picks.time, picks.error])
    ground = [[point[0], point[1]] for point in loaded.additionalPoints()]
    assert ground == ([[60, 3], [70, 4]] if axes == 2 else [])
