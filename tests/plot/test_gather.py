import numpy as np
import pytest

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.drawing.gather import gather_figure

STEPS = np.arange(6.0)


def survey(sources, receivers, velocity=1000):
    picks = Picks(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))
    return picks.changed(time=picks.distance / velocity, error=0.05 / velocity)


@pytest.mark.parametrize(
    ("picks", "labels"),
    [
        (survey([[-1, 0], [9, 0]], np.c_[STEPS, 0 * STEPS]), ("x (m)", "Elevation (m)", "m/s")),
        (survey([[2.5, 2]], np.c_[STEPS, 0 * STEPS], 2), ("x (km)", "Depth (km)", "km/s")),
        (survey([[0, 2]], np.c_[4 + 0 * STEPS, STEPS], 1e8), ("Depth (m)", "Depth (m)", "m/ns")),
        (survey([[0, 9, 0]], np.c_[STEPS, STEPS, 0 * STEPS]), ("Distance (m)", "y (m)", "m/s")),
    ],
    ids=["land", "seafloor", "boreholes", "area"],
)
def test_every_time_is_drawn_on_axes_that_suit_the_survey(picks, labels):
    gathers, layout, matrix, bar = gather_figure(picks).axes
    assert (gathers.get_xlabel(), layout.get_ylabel()) == labels[:2]
    assert f"({labels[2]})" in bar.get_ylabel()
    drawn = np.sort(np.concatenate([line.get_ydata() for line in gathers.lines]))
    np.testing.assert_allclose(drawn / drawn[-1], np.sort(picks.time) / picks.time.max())
    assert matrix.images[0].get_array().count() == len(picks)


def test_a_suspect_shot_is_drawn_in_a_colour_of_its_own():
    points = np.c_[np.arange(40.0), np.zeros(40)]
    picks = survey(points, points)
    picks = picks.changed(time=picks.time + 0.1 * (picks.sources[:, 0] == 7))
    *others, last = gather_figure(picks).axes[0].lines
    assert last.get_ydata().min() > 100
    assert last.get_color() not in {line.get_color() for line in others}


def test_geometry_alone_is_refused():
    with pytest.raises(InputError, match="nothing to plot"):
        gather_figure(Picks([0, 0], [1, 0]))
