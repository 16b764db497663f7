"""The change between two results whose grids differ."""

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.api.difference import write_difference
from jaxtomo.appraisal.change import Gridded, change_between
from jaxtomo.io.models.variables import table


def gridded(x, z, factor=1.0, share=0.03, unit="m", metres=1.0):
    """A ground of (500 + 2 x + 40 z) m/s times `factor`, which is sampled above 6 m."""
    velocity = factor * (500 + 2 * x + 40 * z[:, None]) / metres
    sampled = np.broadcast_to(z[:, None] < 6, velocity.shape).astype(np.int8)
    fields = {"velocity": velocity, "velocity_std": share * velocity, "sampled": sampled}
    axes = [("x", "x", x / metres, ""), ("z", "z", z / metres, "")]
    return Gridded(table([*axes, *((n, ("z", "x"), v, "") for n, v in fields.items())]), unit)


BEFORE = gridded(np.linspace(0, 50, 26), np.linspace(0, 12, 13))


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048)])
def test_the_change_and_its_deviation_are_on_the_shared_ground(unit, metres):
    after = gridded(np.linspace(20.3, 70, 40), np.linspace(0, 9, 31), 1.1, 0.04, unit, metres)
    change = {name: one.data for name, one in change_between(BEFORE, after).items()}
    np.testing.assert_allclose([*change["x"][[0, -1]], change["z"][-1]], [20.3, 50, 9])
    np.testing.assert_allclose(change["relative_difference"], 0.1)
    np.testing.assert_allclose(change["relative_difference_std"], 1.1 * 0.05)
    assert change["sampled"][change["z"] < 5].all()
    assert not change["sampled"][change["z"] > 6].any()


def test_results_that_do_not_overlap_are_refused():
    with pytest.raises(jt.InputError, match="do not overlap: x is 0 to 50"):
        change_between(BEFORE, gridded(np.linspace(60, 90, 9), np.linspace(0, 9, 9)))


def test_two_layered_models_are_compared_with_a_warning_if_they_have_no_uncertainty(tmp_path):
    before, after = tmp_path / "before.nc", tmp_path / "after.nc"
    jt.write_model(before, jt.layer_cake((0, 100), [20], [2000]))
    jt.write_model(after, jt.layer_cake((30, 140), [14], [1900]))
    found = write_difference(before, after, tmp_path / "none.csv", tmp_path)
    assert len(found.warnings) == 2
    data = xr.load_dataset(tmp_path / "difference.nc")
    np.testing.assert_allclose(data.relative_difference, -0.05, rtol=1e-4)
    assert (data.difference.units, data.z.units, data.z.positive) == ("m s-1", "m", "down")
    assert data.relative_difference_std.isnull().all()
