from dataclasses import replace

import meshio
import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.api.models import write_grid
from jaxtomo.grid import GridSettings, picard
from jaxtomo.grid.figures import figures
from jaxtomo.grid.inversion.normalised import Normalised
from jaxtomo.inverse.priors.field import Field, correlation
from jaxtomo.inverse.priors.prior import build_prior


def error(found, model, start, part):
    """What is left of the start's error where rays go, for velocities (0) or the reflector (1)."""
    seen = found.coverage[part] > np.median(found.coverage[part])
    fitted, true, first = (
        (one.velocity, one.reflector.depth)[part][seen] for one in (found.model, model, start)
    )
    return np.linalg.norm(fitted - true) / np.linalg.norm(first - true)


@pytest.fixture(scope="module")
def observed(model, picks):
    return picks.changed(time=np.asarray(jt.traveltimes(model, picks)))


@pytest.fixture(scope="module")
def result(observed, start):
    own = GridSettings(datum=-10.0)
    return jt.invert(observed, start, jt.Settings(stages=(jt.Stage(6),), grid=own))


def test_a_body_and_a_dome_are_found_together(result, model, start, observed):
    assert result.picks_modelled == 240
    assert result.chi2 < 1 < 50 < result.history[0].chi2
    assert error(result, model, start, 0) < 0.4
    assert error(result, model, start, 1) < 0.4
    reported = jt.traveltimes(result.model, observed, rough=True)
    np.testing.assert_allclose(result.predicted, reported, 1e-12)


def test_rays_join_their_sensors_and_add_up_to_the_coverage(result):
    grid, ends = result.model.grid, np.array([result.rays[row][[0, -1]] for row in range(240)])
    np.testing.assert_allclose(ends, np.stack([result.picks.sources, result.picks.receivers], 1))
    length = sum(np.linalg.norm(np.diff(ray, axis=0), axis=1).sum() for ray in result.rays.values())
    total = np.trapezoid(np.trapezoid(np.trapezoid(result.coverage[0], grid.x), grid.y), grid.z)
    assert total == pytest.approx(length, rel=2e-3)


def test_a_result_is_saved(result, tmp_path):
    assert {"section.png", "slices.png", "reflector.png"} <= set(
        result.save(tmp_path, uncertainty=False)
    )
    assert jt.read_model(tmp_path / "model.nc").grid == result.model.grid
    assert "source_static" in (tmp_path / "residuals.csv").read_text().splitlines()[0]
    sampled = xr.load_dataset(tmp_path / "velocity.nc")
    assert sampled["coverage"].dims == ("z", "y", "x")
    assert np.isnan(sampled["velocity"].where(sampled.z < sampled["surface_depth"] - 0.01)).all()
    np.testing.assert_allclose(sampled["interface_depth"][0], result.model.reflector.depth)

    write_grid(tmp_path / "model.vtu", result.model)
    mesh = meshio.read(tmp_path / "model.vtu")
    x, y, up = mesh.points.T
    np.testing.assert_allclose(
        mesh.point_data["velocity"], result.model.velocity_at(x, y, -up), 1e-5
    )


def test_the_normalised_system_moves_the_reflector_alone(observed, model, start):
    known = replace(model, reflector=start.reflector)
    own = GridSettings(regularisation="normalised", solve_for="reflector", reflection_weight=2)
    result = jt.invert(observed, known, jt.Settings(grid=own))
    np.testing.assert_array_equal(result.model.velocity, model.velocity)
    assert error(result, model, start, 1) < 0.15
    assert result.settings.grid.depth_smoothing == 3

    # Eq. 9, with the default deviation: a tenth of the starting depth.
    deviation = 0.1 * np.mean(start.reflector.depth - start.grid.surface.depth)
    rows = np.asarray(jt.frechet(result.model, observed).as_matrix())[:, model.velocity.size :]
    values = np.linalg.svd(rows * deviation * 2 / 1e-4, compute_uv=False)
    np.testing.assert_allclose(picard(result).singular_value[:20], values[:20], rtol=0.03)
    assert "picard" in figures(result)


def test_the_rows_are_those_of_equations_12_to_14():
    random = np.random.default_rng(0)
    scale, offset = np.r_[random.uniform(1, 2, 36), 0], random.normal(size=37)
    penalty = Normalised(scale, np.array([[2.0, 3], [4, 5]]), ((3, 3, 3), (3, 3)))
    rows, normalised = np.asarray(penalty.rows(offset)), offset[:36] / scale[:36]
    s, z = normalised[:27], normalised[27:]
    np.testing.assert_allclose(rows[np.r_[:27, 54:63]], np.r_[2 * s, 4 * z])
    assert rows[27 + 13] == pytest.approx(3 * (6 * s[13] - s[[4, 10, 12, 14, 16, 22]].sum()))
    assert rows[63 + 4] == pytest.approx(5 * (4 * z[4] - z[[1, 3, 5, 7]].sum()))


def test_the_covariance_on_a_lattice_is_the_dense_one():
    points = np.indices((9, 11, 13)).reshape(3, -1).T * [1.0, 2, 3]
    field = Field("velocity", np.arange(len(points)), points, 0.3, (4.0, 9.0, 12.0))
    column = build_prior([field], 2048).covariance(np.eye(2048)[100])
    distance = np.linalg.norm(field.scaled - field.scaled[100], axis=1)
    np.testing.assert_allclose(column[: len(points)], 0.09 * correlation("", distance), atol=1e-6)
