"""A marker of missing data is never a height."""

import numpy as np
import pytest

import jaxtomo as jt

FORMATS = {
    "csv": "sx,s_elev,rx,r_elev,t\n0,100,10,{},0.01\n0,100,20,101,0.02\n",
    "sgt": "3\n#x y\n0 100\n10 {}\n20 101\n2\n#s g t\n1 2 0.01\n1 3 0.02\n",
    "sgt's ground": "2\n#x y\n0 100\n20 101\n1\n#s g t\n1 2 0.01\n2\n5 100\n9 {}\n",
    "tom": "10 1 0 0 100 10 0 {}\n20 1 0 0 100 20 0 101\n",
    "tomo2d": "1\ns 0 0 2\nr 10 {} 0 5 0.1\nr 20 1 0 9 0.1\n",
}


@pytest.mark.parametrize("marker", ["-9999", "-999.25", "-999", "-32768", "99999", "-3.4e38"])
@pytest.mark.parametrize("name", FORMATS)
def test_markers_are_refused_in_every_format(read, name, marker):
    assert len(read(FORMATS[name].format(1.5), "line.tom"))
    with pytest.raises(jt.InputError, match=f"line .* is '{marker}', which (stands|is far too)"):
        read(FORMATS[name].format(marker), "line.tom")


def test_ground_that_has_only_markers_is_refused(read):
    with pytest.raises(jt.InputError, match="missing value"):
        read("sx,s_elev,rx,r_elev,t\n0,-9999,10,-9999,0.01\n")


@pytest.mark.parametrize("heights", [(998.2, 999, 998.6), (999, 999, 999), (-300, -999, -1500)])
def test_true_heights_of_the_same_value_are_kept(read, heights):
    picks = read("sx,s_elev,rx,r_elev,t\n0,{0},10,{1},0.01\n0,{0},20,{2},0.02\n".format(*heights))
    np.testing.assert_array_equal(-picks.receivers[:, 1], heights[1:])


@pytest.mark.parametrize("name", ["a.csv", "a.sgt"])
def test_a_depth_that_looks_like_a_marker_reads_back(tmp_path, name):
    picks = jt.Picks((0, 999), [(10, 0), (20, 0.5)], [0.67, 0.68])
    jt.write_picks(tmp_path / name, picks)
    np.testing.assert_array_equal(jt.read_picks(tmp_path / name).sources, picks.sources)
