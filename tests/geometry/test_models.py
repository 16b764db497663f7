"""The models that are made for each geometry, and their files."""

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.api.models import write_grid
from jaxtomo.layered.inversion.setup import lay_out
from jaxtomo.layered.model.corrections import corrections
from tests.geometry import surveys


def laid_out(kind, **options):
    survey = getattr(surveys, kind)(np.random.default_rng(0), **options)
    return survey, lay_out(survey.picks, None, jt.Settings())


def true_on(grid, survey):
    return survey.velocity(*np.meshgrid(grid["x"].data, grid["z"].data))


@pytest.mark.parametrize(
    ("kind", "version"), [("ring", 2), ("delayed", 2), ("crooked", 2), ("water", 1)]
)
def test_only_a_model_that_format_1_cannot_hold_is_of_format_2(tmp_path, kind, version):
    model = laid_out(kind)[1].model
    jt.write_model(tmp_path / "model.nc", model)
    assert xr.load_dataset(tmp_path / "model.nc").format_version == version
    again = jt.read_model(tmp_path / "model.nc")
    assert (again.outline, again.delay, again.profile) == (
        model.outline,
        model.delay,
        model.profile,
    )


@pytest.mark.parametrize(("kind", "options"), [("ring", {}), ("face", {"lean": 0.4})])
def test_air_has_no_velocity_in_a_grid_with_units(tmp_path, kind, options):
    survey, line = laid_out(kind, **options)
    write_grid(tmp_path / "velocity.nc", line.model, "ft")
    grid = xr.load_dataset(tmp_path / "velocity.nc")
    true = true_on(grid, survey)
    assert np.mean(true == 0) > 0.05
    assert np.isnan(grid.velocity.data[true == 0]).all()
    # The grid's outermost points lie in a margin round the model.
    assert np.isfinite(grid.velocity.data[1:-1, 1:-1][true[1:-1, 1:-1] > 0]).all()
    assert (grid.x.units, grid.z.units, grid.velocity.units) == ("ft", "ft", "ft s-1")


def test_a_crooked_line_keeps_the_true_distances():
    survey, line = laid_out("crooked")
    picks = survey.picks
    top, gradient = survey.velocity(0, 0), survey.velocity(0, 1) - survey.velocity(0, 0)
    unbent = surveys.arc_time(line.section.sources, line.section.receivers, top, gradient)
    true = surveys.arc_time(picks.sources, picks.receivers, top, gradient)
    assert np.abs(unbent - true).max() > 5 * picks.error[0]
    corrected = unbent + corrections(picks, line.model.profile, 0.0)
    assert np.abs(corrected - true).max() < picks.error[0]


def test_one_hole_gives_a_log_of_its_beds():
    survey = surveys.downhole(np.random.default_rng(0))
    result = jt.invert(survey.picks, layers="auto")
    z = np.arange(1, survey.picks.receivers[:, 1].max(), 0.25)
    found, true = result.model.velocity_at(0 * z, z), survey.velocity(0 * z, z)
    assert result.chi2 < 1.5
    assert np.nanmax(np.abs(found / true - 1)) < 0.12
    np.testing.assert_allclose(result.model.velocity_at(0 * z + 1, z), found, rtol=1e-3)
