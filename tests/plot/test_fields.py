import io

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.ndimage import uniform_filter

from jaxtomo import plot
from jaxtomo.drawing.appraisal import uncertainty_figure
from jaxtomo.drawing.png import pngs
from jaxtomo.drawing.ticks import quick_ticks
from jaxtomo.drawing.units import Units
from jaxtomo.drawing.window import Window
from jaxtomo.io.models.variables import table
from tests.plot import made_up
from tests.plot.test_figures import words


def test_the_quick_png_is_the_picture_that_matplotlib_draws():
    figure, slow = plot.section_figure(plot.View.of(made_up.marine())), io.BytesIO()
    with quick_ticks(figure):
        assert all("draw" in vars(axes.yaxis) for axes in figure.axes)
    quick = imread(io.BytesIO(pngs([figure])[0]))
    figure.savefig(slow, format="raw")
    slow = np.frombuffer(slow.getvalue(), np.uint8).reshape(quick.shape) / 255
    # Text may be a pixel or two aside.
    assert np.abs(uniform_filter((quick - slow).mean(axis=2), 25)).max() < 0.06


@pytest.mark.filterwarnings("error")
def test_a_volume_is_cut_three_ways_through_its_rays():
    x, y, z = np.linspace(0, 8, 9), np.linspace(0, 6, 7), np.linspace(0, 4, 5)
    ones, dims = np.ones((5, 7, 9)), ("z", "y", "x")
    coverage = 0 * ones
    coverage[:3, 1:4, 4:] = 1
    grid = table(
        [
            *((name, name, axis, "") for name, axis in zip("xyz", (x, y, z), strict=True)),
            ("velocity", dims, 4 * ones, ""),
            ("velocity_std", dims, 0.04 * (1 + z[:, None, None]) * ones, ""),
            ("coverage", dims, coverage, ""),
            ("reflector_depth", dims[1:], 3 * ones[0], ""),
            ("reflector_depth_std", dims[1:], 0.01 * ones[0] * (1 + x), ""),
        ]
    )
    figure = uncertainty_figure(grid, Window(Units("km", "km/s"), x, z, (6, 3), 1, False))
    assert {"Uncertainty, at depth 1", "y = 2", "x = 6", "Std. of depth (m)"} <= words(figure)
    assert figure.axes[3].get_ylim() == pytest.approx((1, 4.5), 0.01)
    assert figure.axes[1].get_ylim() == (4, 0)
