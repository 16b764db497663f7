"""What is chosen from the picks, and what is refused. Nothing here traces a ray."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api.inversion import set_up
from jaxtomo.grid import Grid, GridModel, GridSettings, Surface, datum_statics
from jaxtomo.grid.inversion.start import from_model, from_picks
from jaxtomo.inverse.statics import Statics


def pairs(sources, receivers, velocity=1000.0, **columns):
    picks = jt.Picks(
        np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1)), **columns
    )
    return picks.changed(time=picks.distance / velocity, error=None)


def spread(count, depth):
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 90, count)] * 2))
    return np.c_[x, y, depth(x, y)]


def hills(x, y):
    return -50 - 6 * np.sin(x / 30) * np.cos(y / 40)


def reflections(depth=40):
    first = pairs(spread(3, lambda x, y: 0 * x), spread(5, lambda x, y: 0 * x))
    return first.changed(phase="1.2", time=np.hypot(first.distance, 2 * depth) / 1000)


@pytest.mark.parametrize("hole", [0, 5])
def test_the_ground_follows_the_sensors_that_are_not_buried(hole):
    picks = pairs(spread(3, lambda x, y: hills(x, y) + hole), spread(10, hills))
    model = from_picks(picks, jt.Settings()).model
    x, y, z = picks.receivers.T
    assert np.all(np.abs(z - model.grid.surface(x, y) - 0.05) <= 0.0501)
    assert np.abs(model.grid.surface(x[:9] + 5, 45) - hills(x[:9] + 5, 45)).max() < 0.2
    assert np.isfinite(model.velocity_at(*picks.sources.T)).all()


def test_between_boreholes_the_top_is_level_and_the_levels_are_even():
    z = np.arange(1.0, 12, 0.5)
    holes = [np.c_[x + 0.01 * z, y + 0 * z, z] for x, y in ((0, 0), (0, 4), (4, 4), (4, 0))]
    picks = pairs(np.concatenate(holes[:2]), np.concatenate(holes[2:]), 1.4e8)
    model = from_picks(picks, jt.Settings()).model
    assert model.grid.surface.depth.size == 1
    assert np.ptp(np.diff(model.grid.z)) < 1e-9
    np.testing.assert_allclose(model.velocity, 1.4e8, rtol=0.03)


def test_over_the_seafloor_the_top_is_the_sea():
    picks = pairs(spread(10, lambda x, y: 0 * x), spread(3, lambda x, y: 30 + x / 10))
    assert np.ptp(from_picks(picks, jt.Settings()).model.grid.nodes[2][0]) == 0


def test_a_line_gets_one_node_in_y_and_its_topography():
    x = np.arange(0.0, 48, 2)
    picks = pairs(np.c_[x, -x / 10][::5], np.c_[x, -x / 10])
    grid = from_picks(picks, jt.Settings()).model.grid
    assert len(grid.y) == 1
    np.testing.assert_allclose(grid.surface(x), -x / 10, atol=1e-9)


def test_reflections_alone_give_a_velocity_and_a_reflector():
    model, (note,) = from_picks(reflections(), jt.Settings())
    np.testing.assert_allclose(model.velocity, 1000)
    np.testing.assert_allclose(model.reflector.depth, 40, rtol=1e-3)
    assert "No starting reflector was given, so it starts flat at z = 40" in note


def test_a_start_gets_a_reflector_if_it_is_deep_enough():
    start = GridModel(Grid([0, 90], [0, 90], [0, 50]), 1000)
    finer = jt.Settings(jt.MeshSettings(spacing=10.0), grid=GridSettings(reflector_spacing=30.0))
    model = from_model(start, reflections(), finer).model
    assert (model.grid.shape[1:], model.reflector.depth.shape) == ((10, 10), (4, 4))
    with pytest.raises(jt.InputError, match="about 70 below the surface, but the grid is only 50"):
        from_model(start, reflections(70), jt.Settings())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (jt.Settings(layers=(jt.LayerSettings(base=9.0),)), r"no \[\[layers\]\]"),
        (jt.Settings(stages=(jt.Stage(refine=True),)), "does not `refine`"),
        (jt.Settings(prior=jt.PriorSettings("tikhonov")), "normalised"),
        (jt.Settings(jt.MeshSettings(shape="equilateral")), "no triangles"),
        (jt.Settings(jt.MeshSettings(surface=((0, 0), (9, 0)))), "suits a line"),
        (jt.Settings(jt.MeshSettings(spacing=1e-4)), "the limit is"),
        (jt.Settings(grid=GridSettings(reflector=-5.0)), "reflector leaves the grid"),
        (jt.Settings(grid=GridSettings(datum=-5.0)), "replacement_velocity"),
        (jt.Settings(grid=GridSettings(datum=500.0)), "make the grid deeper"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(settings, message):
    with pytest.raises(jt.InputError, match=message):
        set_up(reflections(), None, settings, "grid")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GridSettings(damping=5.0), "normalised system"),
        (lambda: GridSettings(replacement_velocity=5.0), "Add `datum`"),
        (lambda: Grid([0, 1, 3], None, [0, 1]), "evenly spaced"),
        (lambda: Grid([0, 1], None, [1, 0]), "each above the last"),
        (lambda: GridModel(Grid([0, 1], None, [0, 1]), np.ones(3)), "must have the shape"),
        (lambda: GridModel(Grid([0, 1], None, [0, 1]), -1.0), "must be positive"),
        (lambda: GridModel(Grid([0, 1], None, [0, 1]), 1.0, 1.5), "reflector leaves the grid"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(jt.InputError, match=message):
        make()


def test_statics_to_a_datum():
    grid = Grid([0, 100], None, [0, 3, 40], Surface([0, 100], None, [-110, -100]))
    model = GridModel(grid, 1 / (2e-3 - 4e-5 * grid.z[:, None, None]))
    picks = jt.Picks([0, -106], [100, -100])

    def down(top, base):
        return 2e-3 * (base - top) - 2e-5 * (base**2 - top**2)

    np.testing.assert_allclose(datum_statics(model, picks, -90)[:, 0], [-down(4, 20), -down(0, 10)])
    replaced = np.array([-down(4, 20), -down(0, 10)]) + 30 / 2000
    late = replace(model, source_statics=Statics([[0, -106]], [0.002]))
    np.testing.assert_allclose(
        datum_statics(late, picks, -120, 2000, -90)[:, 0], replaced - [0.002, 0]
    )


def test_a_stored_model_reads_and_is_written_back_exactly(tmp_path):
    model = jt.read_model(Path(__file__).parent / "stored/model_v1.nc")
    assert model.velocity_at(5, 1, -9.5 + 2) == pytest.approx(2 / (1 / 500 + 1 / 1500))
    assert model.reflector(5, 1) == pytest.approx(-4.5)
    jt.write_model(tmp_path / "model.nc", model)
    again = jt.read_model(tmp_path / "model.nc")
    assert again.grid == model.grid
    np.testing.assert_array_equal(again.host_parameters, model.host_parameters)
