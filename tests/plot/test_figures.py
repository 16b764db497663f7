import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from scipy.ndimage import label

import jaxtomo as jt
from jaxtomo import plot
from jaxtomo.layered.model.profile import Profile
from tests.plot import made_up


def words(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return {text.get_text() for text in figure.findobj(matplotlib.text.Text)}


def test_land_is_in_elevation_at_true_scale():
    before = dict(matplotlib.rcParams)
    figure = plot.section_figure(plot.View.of(made_up.land()))
    assert {"Elevation (m)", "Distance (m)", "Velocity (m/s)"} <= words(figure)
    axes = figure.axes[0]
    assert np.ptp(axes.transData.transform([(10, 10)]) - axes.transData.transform([(0, 0)])) < 1e-6
    assert 70 < axes.get_ylim()[0] < 85 and axes.get_ylim()[1] > 110
    assert dict(matplotlib.rcParams) == before


def test_a_flat_marine_section_states_its_exaggeration_and_thins_its_shots():
    view = plot.View.of(made_up.marine())
    figure = plot.section_figure(view)
    found = words(figure)
    assert {"Depth (km)", "Velocity (km/s)", "Vertical exaggeration 4×"} <= found
    assert any(word.startswith("Sources (") and word.endswith("of 400)") for word in found)
    low, high = figure.axes[1].get_ylim()
    assert low > 1.9 and high < 6.5  # neither the water nor the unsampled depths


def test_radar_between_boreholes():
    result = made_up.crosshole()
    view = plot.View.of(result)
    assert {"Depth (m)", "Velocity (m/ns)"} <= words(plot.section_figure(view))
    assert {"Time (ns)", "Depth (m)"} <= words(plot.fit_figure(result, view))


def test_a_large_contrast_gets_a_log_scale():
    result = made_up.land()
    model = jt.layer_cake((0, 100), [-80], [(100, 5000)], surface=result.model.surface)
    assert (
        plot.section_figure(plot.View.of(replace(result, model=model))).axes[1].get_yscale()
        == "log"
    )


def test_sampled_ground_is_one_region_without_holes():
    view = plot.View.of(made_up.land())
    inside = view.sampled > 0.5
    assert label(inside)[1] == 1
    assert np.abs(np.diff(inside.astype(int), axis=0)).sum(axis=0).max() <= 2
    assert view.sampled[-1].max() < 0.01
    assert np.abs(np.diff(view.sampled, axis=0)).max() < 0.4


def test_long_offsets_are_reduced_and_gathered_by_the_fewer_sensors():
    result = made_up.marine()
    result.status[:40], result.predicted[:40] = jt.Status.UNREACHED, np.inf
    view = plot.View.of(result)
    found = words(plot.fit_figure(result, view))
    assert {"Receiver at 50 km", "Time − offset / 6 km/s (s)", "Unreached", "P$m_$P"} <= found
    assert {"3.1", "P$m_$P"} <= words(plot.rays_figure(result, view))


def test_map_coordinates_are_drawn_along_the_profile():
    result = made_up.land()
    ends = result.picks.sources, result.picks.receivers
    a, b = (np.c_[5e5 + 0.6 * end[:, 0], 6e6 + 0.8 * end[:, 0], end[:, 1]] for end in ends)
    model = result.model.changed(profile=Profile((5e5, 6e6), (0.6, 0.8)))
    view = plot.View.of(
        replace(result, model=model, picks=result.picks.changed(sources=a, receivers=b))
    )
    np.testing.assert_allclose(view.picks.receivers, ends[1], atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("receiver", [(50, 0), (10, 20)])
def test_one_pick_can_be_drawn(receiver):
    model = jt.layer_cake((0, 100), [40], [1000])
    result = made_up.result_of(model, jt.Picks((10, 0), receiver, 0.04), 0)
    view = plot.View.of(result)
    for figure in (
        plot.section_figure(view),
        plot.rays_figure(result, view),
        plot.fit_figure(result, view),
    ):
        assert words(figure)
