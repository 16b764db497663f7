"""Horizons, wells, logs and model files."""

from pathlib import Path

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.crosswell import Well, thin_layers
from jaxtomo.crosswell.files.horizons import read_horizons
from jaxtomo.crosswell.files.netcdf import grid_variables, velocity_change
from jaxtomo.crosswell.files.wells import parse_well_picks, read_logs, read_wells
from jaxtomo.crosswell.layout import Layout
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.picks.table import Overrides
from tests.crosswell import cases

Z = np.arange(0.0, 41, 4)
WELLS = [np.c_[x + 0.05 * Z, y + 0 * Z, Z] for x, y in ((0, 0), (30, 4), (10, 25))]
PICKS = cases.between(WELLS, 1e-4)
SURVEYS = """Well;MD (m);Inc;Azimuth;Easting;Northing;Elevation
P1;0;0;90;100;200;10
P1;100;0;90;;;
P1;257,0796;90;90;;;
P2;0;0;0;150;200;10
P2;300;0;0;;;
"""


def read_well_picks(path, wells):
    return parse_well_picks(PickFile.open(path, Overrides(), None), wells)


@pytest.fixture
def file(tmp_path):
    def write(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def layers(horizons, picks=PICKS, **options):
    return thin_layers(picks, horizons, velocity=2000.0, **options)


def distance_to_a_surface(model, x, y, z):
    return np.abs(model.surface_depths(x, y) - z).max(axis=1).min()


def test_many_picks_give_cubic_surfaces_that_are_among_the_layers():
    def fold(x, y):
        return 0.4 * x + 0.01 * x * y - 2e-4 * y**3

    x, y = np.random.default_rng(0).uniform(-10, 40, (2, 30))
    model = layers({"top": np.c_[x, y, fold(x, y)], "base": np.c_[x, y, 20 + 1.2 * fold(x, y)]})
    x, y = np.random.default_rng(1).uniform(0, 25, (2, 30))
    assert distance_to_a_surface(model, x, y, fold(x, y)) < 1e-8
    assert distance_to_a_surface(model, x, y, 20 + 1.2 * fold(x, y)) < 1e-8
    assert np.diff(model.surface_depths(14, 10)) == pytest.approx(2, rel=0.1)
    assert (model.layer_at(*np.concatenate(WELLS).T) > 1).all()


def test_what_the_picks_leave_open_is_level_or_follows_a_fuller_horizon():
    model = layers({"two": [(0, 0, 5), (30, 0, 20)], "one": [(0, 0, 15)]}, order=3)
    x, y = np.array([[10.0, 20], [20, -5]])
    assert distance_to_a_surface(model, x, y, 5 + x / 2) < 1e-8
    assert distance_to_a_surface(model, x, y, 15 + x / 2) < 1e-8
    assert not layers({"two": [(0, 0, 5), (30, 0, 20)]}, order=0).surfaces.value[:, 1:].any()


def test_horizons_that_cross_between_the_wells_are_refused_by_name():
    chalk = [(0, 0, 10), (30, 4, 10), (10, 25, 10)]
    with pytest.raises(jt.InputError, match="'Chalk' and 'Clay' cross within the survey"):
        layers({"Chalk": chalk, "Clay": [(0, 0, 20), (30, 4, 8), (10, 25, 20)]})
    assert layers({"Chalk": chalk, "Clay": [(0, 0, 20), (30, 4, 12), (10, 25, 20)]})


def test_a_deviation_survey_follows_a_circle_exactly(file):
    angle = np.linspace(0, np.pi / 2, 7)
    well = read_wells(file(SURVEYS))["P1"]
    exact = np.c_[200 - 100 * np.cos(angle), np.full(7, 200), 90 + 100 * np.sin(angle)]
    np.testing.assert_allclose(well.at(100 + 100 * angle), exact, atol=1e-4)
    np.testing.assert_allclose(
        well.at([40, 260]), [(100, 200, 30), (202.9204, 200, 190)], atol=1e-4
    )
    np.testing.assert_allclose(Well([(0, 0, 0), (3, 0, 4)]).at(2.5), (1.5, 0, 2))


def test_picks_horizons_and_logs_by_measured_depth(file):
    path = file(SURVEYS, "wells.csv")
    text = "source_well,source_md,receiver_well,receiver_md (ft),t (ms)\nP1,50,P2,100,25\n"
    picks = read_well_picks(file(text), path)
    np.testing.assert_allclose(
        [picks.sources[0], picks.receivers[0]], [(100, 200, 40), (150, 200, 20.48)]
    )
    assert picks.time[0] == 0.025
    jt.write_picks(file(""), picks)
    assert read_well_picks(path.with_name("file.csv"), path) is None

    wells = read_wells(path)
    tops = read_horizons(file("Horizon,Well,MD\nChalk,P1,30\nChalk,P2,40\n"), wells)
    np.testing.assert_allclose(tops["Chalk"], [(100, 200, 20), (150, 200, 30)])
    (log,) = read_logs(file("well,md,vp (m/s)\nP2,20,2000\nP2,30,-999.25\n"), wells)
    np.testing.assert_allclose([log.depth, log.velocity], [(10, 20), (2000, np.nan)])


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (read_horizons, "x,y,z\n1,2,3\n", "line 1: there is no column for horizon"),
        (read_horizons, "horizon,x,y,z\nA,1,2,3\nA,1,two,3\n", "line 3: y is 'two'"),
        (read_horizons, "horizon,x,y,z\n,1,2,3\n", "line 2: .* needs a name"),
        (read_horizons, "horizon,x,y,z\n", "no rows"),
        (read_horizons, "horizon,well,md\nA,P1,3\n", "Give --wells"),
        (read_horizons, "", "no known headings"),
        (read_wells, SURVEYS.replace("P2;300", "P2;0"), "line 6: .* no deeper"),
        (read_wells, SURVEYS.replace(";90;90", ";190;90"), "line 4: .* 0 to 180"),
        (read_wells, SURVEYS.replace("150", ""), "line 5: Easting is ''"),
        (read_wells, "well,x,y,z\nA,1,2,3\n", "line 2: 'A' is no well"),
    ],
)
def test_bad_files_name_the_line(file, read, text, words):
    with pytest.raises(jt.InputError, match=words):
        read(file(text))


@pytest.mark.parametrize(
    ("row", "words"), [("P3,50,P2,60,0.02", "wells are P1, P2"), ("P1,50,P2,600,0.02", "0 to 300")]
)
def test_picks_in_no_well_are_refused(file, row, words):
    picks = file(f"source_well,source_md,receiver_well,receiver_md,time\n{row}\n")
    with pytest.raises(jt.InputError, match=f"line 2: .*{words}"):
        read_well_picks(picks, file(SURVEYS, "wells.csv"))


def test_wells_are_found_from_the_sensors_and_named_by_their_paths(file):
    layout = Layout.of(PICKS, {"East": Well(WELLS[1])})
    assert sorted(layout.names) == ["East", "Well 1", "Well 2"]
    east = layout.names.index("East")
    np.testing.assert_array_equal(layout.sensors[east], WELLS[1])
    assert len(layout.profiles) == 3
    logs = read_logs(file("x,y,z,velocity\n30,4,10,2000\n31,4,30,2100\n"))
    assert list(layout.place(logs, "")) == [east]
    with pytest.raises(jt.InputError, match="no log is from a well"):
        layout.place(read_logs(file("well,depth,velocity\nWest,10,2000\n")), "logs.csv")


def test_model_files_are_exact_and_the_stored_one_still_reads(tmp_path):
    model, _ = cases.folded()
    jt.write_model(tmp_path / "model.nc", model)
    back = jt.read_model(tmp_path / "model.nc")
    assert (back.box, back.surfaces, back.planar) == (model.box, model.surfaces, False)
    np.testing.assert_array_equal(back.slowness, model.slowness)
    stored = jt.read_model(Path(__file__).with_name("stored") / "model_v1.nc")
    assert stored.velocity_at(24, 18, [5, 15]) == pytest.approx([1 / 5.5e-4, 2500])


def test_the_grid_samples_the_model_and_a_pattern_maps_to_parameters():
    model, _ = cases.folded()
    grid = {name: values for name, _, values, _ in grid_variables(model, None)}
    points = grid["x"], grid["y"][:, None], grid["z"][:, None, None]
    np.testing.assert_allclose(grid["velocity"], model.velocity_at(*points))
    change = velocity_change(model, lambda at: 1e-4 * at[:, 0])
    ratio = model.with_parameters(model.host_parameters + change).velocity_at(*points)
    error = ratio / grid["velocity"] - 1 - 1e-4 * grid["x"]
    assert np.nanmax(np.abs(error)) < 4e-4
