import numpy as np
import pytest

from jaxtomo import read_picks
from jaxtomo.api.models import read_model
from jaxtomo.core.errors import InputError

MESH = "3 2 1.48 0.33\n0 10 20\n1 2 1.5\n0 4\n2 4\n3 6\n2 5\n"
PICKS = " 2\ns 3 1.3 2\nr 9 0.01 0 2.5 0.05\nr 9 0.01 1 3.5 0.1\n\ns 8 1.8 1\nr 1 0 4 6 0.2\n"


def save(folder, text, name="mesh"):
    (folder / name).write_text(text)
    return folder / name


def test_velocity_is_bilinear_below_the_seafloor(tmp_path):
    model = read_model(save(tmp_path, MESH))
    water, ground = model.layers
    assert (water.vp_vs, water.fixed.all(), ground.fixed.any()) == (np.inf, True, False)
    assert model.interfaces[1].fixed.all()
    np.testing.assert_allclose(model.interface_depths(5), [0, 1.5, 5.5])
    expected = [1.48, 4.5, (2 + 4 + 3 + 6) / 4]
    np.testing.assert_allclose(model.velocity_at([5, 10, 5], [1, 4, 3.5]), expected, rtol=2e-4)


def test_a_loose_tolerance_keeps_the_nodes(tmp_path):
    ground = read_model(save(tmp_path, MESH), tolerance=10).layers[1]
    np.testing.assert_allclose(ground.velocity, [2, 3, 2, 4, 6, 5])


def test_land_has_no_water_and_a_coast_has_a_shore(tmp_path):
    land = read_model(save(tmp_path, MESH.replace("1 2 1.5", "0 -1 -0.5")))
    assert (len(land.layers), land.surface(10)) == (1, -1)
    coast = read_model(save(tmp_path, MESH.replace("1 2 1.5", "1 -1 -0.5")))
    depths = coast.interface_depths([2.5, 5, 7.5])[:2]
    np.testing.assert_allclose(depths, [[0, 0, -0.5], [0.5, 0, -0.5]], atol=1e-12)


def test_the_reflector_is_named_or_alone_beside_the_mesh(tmp_path, caplog):
    caplog.set_level("INFO", "jaxtomo")
    mesh = save(tmp_path, MESH)
    assert not read_model(mesh, tolerance=1).reflectors
    save(tmp_path, "0 3\n20 4\n", "refl.1")
    assert read_model(mesh, tolerance=1).reflectors[0](10) == 3.5
    assert "refl.1" in caplog.text
    second = save(tmp_path, "0 4\n20 5\n", "refl.2")
    assert not read_model(mesh, tolerance=1).reflectors
    assert read_model(mesh, tolerance=1, reflector=second).reflectors[0](10) == 4.5
    with pytest.raises(InputError, match="moho, line 2: each line"):
        read_model(mesh, tolerance=1, reflector=save(tmp_path, "0 4\n20\n", "moho"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 5\n", "2\n", "line 1: a mesh of 3 by 2 nodes needs"),
        ("0 10 20", "0 20 10", "line 2: x must increase"),
        ("0 4\n", "1 4\n", "line 4: the first depth must be 0"),
        ("3 6", "3 0", "line 6: velocities must be positive"),
        ("3 6", "3 six", "line 6: .*six"),
        ("3 6", "3 nan", "line 6: numbers must be finite"),
    ],
)
def test_a_bad_mesh_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"mesh, {message}"):
        read_model(save(tmp_path, MESH.replace(old, new)))


def test_picks(tmp_path):
    picks = read_picks(save(tmp_path, PICKS))
    assert picks.sources.tolist() == [[3, 1.3], [3, 1.3], [8, 1.8]]
    assert picks.receivers.tolist() == [[9, 0.01], [9, 0.01], [1, 0]]
    assert (picks.time.tolist(), picks.error.tolist()) == ([2.5, 3.5, 6], [0.05, 0.1, 0.2])
    assert picks.phase.tolist() == ["first", "f1", "first"]
    assert picks.valid.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 2\ns 3", " 3\ns 3", "line 1: the count is 3, but 2 sources"),
        ("1.8 1", "1.8 5", "line 6: count is '5'"),
        (" 3.5 0.1", " 3.5", "line 4: write a source as"),
        (" 3.5 ", " x ", "line 4: time is 'x'"),
    ],
)
def test_bad_picks_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_picks(save(tmp_path, PICKS.replace(old, new)))


def test_field_picks_agree_with_their_csv_copy(data):
    picks = read_picks(data / "obs/tomo2d/ttimes_st30_50_ph5_8_10.dat")
    copy = read_picks(data / "obs/tomo2d/start_times.csv")
    np.testing.assert_array_equal([picks.sources, picks.receivers], [copy.sources, copy.receivers])
    np.testing.assert_array_equal(picks.phase == "f1", copy.extra["code"] == "1")
