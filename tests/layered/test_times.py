"""First arrivals in one layer, through the public functions."""

import jax
import lineax as lx
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.inverse.statics import Statics
from jaxtomo.layered.forward.solve import Forward, model_state, solve
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.model.hang import mesh_below


def pairs(sources, receivers):
    sources, receivers = np.array(sources, float), np.array(receivers, float)
    return jt.Picks(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))


def on_surface(x, surface=lambda x: 0 * x):
    x = np.asarray(x, float)
    return np.c_[x, surface(x)]


def gradient_time(picks, top, gradient):
    ends = (top + gradient * picks.sources[:, 1]) * (top + gradient * picks.receivers[:, 1])
    return 2 / gradient * np.arcsinh(gradient * picks.distance / (2 * np.sqrt(ends)))


def blobs(x, z):
    slow = 0.35 * np.exp(-((x - 45) ** 2 + 4 * (z - 8) ** 2) / 80)
    return (600 + 60 * z) * (1 - slow + 0.1 * np.sin(x / 7))


@pytest.fixture(scope="module")
def rough():
    return jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 100), (0, 40), 4), blobs)


@pytest.fixture(scope="module")
def line():
    return pairs(on_surface([3, 31, 58, 97]), on_surface(np.arange(1.5, 100, 4)))


def test_two_point_times_are_exact_in_linear_squared_slowness():
    mesh = jt.Mesh.equilateral((0, 20), (0, 8), 1.1)
    gradient = np.array([0.002, -0.03])
    model = jt.LayeredModel.from_mesh(mesh, (0.3 + mesh.nodes @ gradient) ** -0.5)
    well = [(14, z) for z in np.linspace(0.5, 5, 9)]
    scattered = [(5.3, 1.2), (9.1, 3.3), (11.7, 0.4), (2, 5)]
    picks = pairs([(2, 0), (4, 2.5)], [*on_surface(np.linspace(3, 15, 13)), *well, *scattered])

    mean = 0.3 + (picks.sources + picks.receivers) @ gradient / 2
    steepness = gradient @ gradient
    tau = np.sqrt(8 * (mean - np.sqrt(mean**2 - steepness * picks.distance**2 / 4)) / steepness)
    exact = mean * tau - steepness * tau**3 / 24
    np.testing.assert_allclose(jt.traveltimes(model, picks), exact, rtol=1e-10)


def test_second_order_convergence_in_a_velocity_gradient():
    picks = pairs(on_surface([2, 11]), on_surface(np.linspace(30, 95, 27)))
    errors = []
    for rows in (10, 20, 40):
        mesh = jt.Mesh.equilateral((0, 100), (0, 40), 40 / rows / np.sin(np.pi / 3))
        model = jt.LayeredModel.from_mesh(mesh, lambda x, z: 1000 + 40 * z)
        error = jt.traveltimes(model, picks) - gradient_time(picks, 1000, 40)
        errors.append(np.sqrt(np.mean(error**2)))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)


def test_reciprocity(rough):
    points = [*on_surface(np.linspace(2, 98, 12)), (30, 12), (70, 20), (50, 3)]
    times = np.reshape(jt.traveltimes(rough, pairs(points, points)), (15, 15))
    assert np.all(np.diag(times) == 0)
    difference = np.abs(times - times.T)[times > 0] / times[times > 0]
    assert np.median(difference) < 1e-10  # both ways are rays
    assert difference.max() < 2e-4  # bent paths, in shadows


@pytest.mark.parametrize(("unit", "shift"), [(1e-3, 0), (1, 5e6), (1 / 0.3048, -5e6)])
def test_length_unit_and_origin_do_not_matter(rough, line, unit, shift):
    def moved(points):
        return points * unit + shift

    layer = rough.layers[0]
    model = jt.LayeredModel.from_mesh(jt.Mesh(moved(layer.mesh.nodes)), layer.velocity * unit)
    times = jt.traveltimes(model, jt.Picks(moved(line.sources), moved(line.receivers)))
    np.testing.assert_allclose(times, jt.traveltimes(rough, line), rtol=1e-6)


def test_the_first_arrival_goes_round_a_valley():
    surface = jt.Interface([0, 30, 47, 70, 100], [0, 0, 18, 0, 0], kinks=True)
    mesh, base = mesh_below(surface, np.linspace(0, 100, 26), np.linspace(0, 30, 7))
    model = jt.LayeredModel([jt.Layer(mesh, 1000)], [surface, base])
    picks = pairs(on_surface([5, 33], surface), on_surface(np.linspace(50, 98, 17), surface))
    floor = np.array([47, 18])
    exact = sum(np.linalg.norm(end - floor, axis=1) for end in (picks.sources, picks.receivers))
    np.testing.assert_allclose(jt.traveltimes(model, picks), exact / 1000, rtol=2e-5)


def test_a_wave_creeps_along_the_surface_where_velocity_falls_with_depth(line):
    mesh = jt.Mesh.equilateral((0, 100), (0, 40), 4)
    model = jt.LayeredModel.from_mesh(mesh, lambda x, z: 2000 - 20 * z)
    np.testing.assert_allclose(jt.traveltimes(model, line), line.distance / 2000, rtol=1e-9)


def test_sensors_on_nodes_edges_and_corners():
    model = jt.LayeredModel.from_mesh(jt.Mesh.lattice(np.arange(0, 101, 10), [0, 10, 20, 40]), 500)
    points = [(0, 0), (100, 0), (0, 40), (100, 40), (20, 10), (20, 15), (25, 10), (0, 20), (50, 0)]
    picks = pairs(points, points)
    np.testing.assert_allclose(jt.traveltimes(model, picks), picks.distance / 500, rtol=1e-8)
    by_scale = jt.frechet(model, picks).mv(model.parameters)
    np.testing.assert_allclose(by_scale, -picks.distance / 500, rtol=1e-6)


def test_interpolated_times_agree_with_two_point_rays(rough):
    picks = pairs(on_surface([3, 58]), on_surface(np.linspace(0, 100, 120)))
    exact, dense = (jt.traveltimes(rough, picks, two_point=flag) for flag in (True, False))
    error = np.abs(dense / exact - 1)
    assert 0 < np.median(error) < 1e-4
    assert error.max() < 5e-3  # at the kink where two branches cross


def test_derivatives_match_finite_differences(rough, line):
    direction = np.random.default_rng(0).standard_normal(len(rough.parameters)) * rough.parameters
    up, down = (rough.with_parameters(rough.parameters + h * direction) for h in (1e-6, -1e-6))
    numeric = (jt.traveltimes(up, line) - jt.traveltimes(down, line)) / 2e-6
    error = np.abs(jt.frechet(rough, line).mv(direction) - numeric) / np.abs(numeric).max()
    assert np.median(error) < 1e-6
    assert np.quantile(error, 0.9) < 1e-2  # a bent path is not quite stationary


def test_the_operator_is_adjoint_and_equals_its_matrix(rough, line):
    operator = jt.frechet(rough, line)
    rng = np.random.default_rng(1)
    v, w = rng.standard_normal(len(rough.parameters)), rng.standard_normal(len(line))
    assert w @ operator.mv(v) == pytest.approx(float(operator.T.mv(w) @ v), rel=1e-12)
    np.testing.assert_allclose(operator.as_matrix() @ v, operator.mv(v), atol=1e-18)
    np.testing.assert_array_equal(operator.T.as_matrix(), operator.as_matrix().T)
    solution = lx.linear_solve(operator, operator.mv(v), lx.SVD()).value
    np.testing.assert_allclose(operator.mv(solution), operator.mv(v), atol=1e-14)


@pytest.mark.parametrize("delayed", [False, True])
def test_the_normal_operator_of_interpolated_picks_equals_that_of_their_matrix(
    rough, delayed, monkeypatch
):
    dense = pairs(on_surface([3, 58]), on_surface(np.arange(0.25, 100, 0.5)))
    times, rng = jt.traveltimes(rough, dense, two_point=False), np.random.default_rng(1)
    monkeypatch.setattr("jaxtomo.layered.forward.survey._gather_size", lambda _: 16)
    forward = Forward.of(rough, plan(rough, dense, two_point=False))
    solution = solve(forward, model_state(rough, forward.frame))
    matrix = jt.frechet(rough, dense, two_point=False).as_matrix()
    rows, (picks, columns) = solution.rows, matrix.shape
    assert np.count_nonzero(rows.counts) < picks / 3
    assert np.count_nonzero(forward.survey.gathers.used) > 4  # each array is in several gathers
    np.testing.assert_allclose(solution.time[:picks], times, rtol=1e-4)

    weight, vector = rng.random(rows.shape[0]), rng.standard_normal(rows.shape[1])
    expected = matrix @ vector[:columns]
    delay = expected.std() * rng.standard_normal(len(weight)) if delayed else None
    expected += delay[:picks] if delayed else 0
    found = jax.jit(lambda rows: rows.normal(weight)(vector, delay))(rows)
    for one, other in zip(found, (matrix.T @ (weight[:picks] * expected), expected), strict=True):
        np.testing.assert_allclose(one[: len(other)], other, atol=1e-12 * np.abs(other).max())


def test_the_gradient_by_a_model_is_a_model(rough, line):
    by_model = jax.grad(lambda model: jt.traveltimes(model, line).sum())(rough)
    expected = jt.frechet(rough, line).as_matrix().sum(axis=0)
    np.testing.assert_allclose(by_model.layers[0].velocity, expected, atol=1e-17)


def test_rough_times_are_close(rough, line):
    exact, quick = (jt.traveltimes(rough, line, rough=flag) for flag in (False, True))
    assert 0 < np.sqrt(np.mean((quick / exact - 1) ** 2)) < 3e-4


def test_statics_are_added_where_a_sensor_has_one(rough, line):
    delayed = rough.changed(source_statics=Statics([(31, 0), (40, 0)], [0.002, 0.5]))
    difference = jt.traveltimes(delayed, line) - jt.traveltimes(rough, line)
    np.testing.assert_allclose(difference, 0.002 * (line.sources[:, 0] == 31), atol=1e-15)


def test_a_sensor_outside_the_model_is_named(rough):
    with pytest.raises(jt.InputError, match="receiver at x = 60, z = -2 lies outside"):
        jt.traveltimes(rough, jt.Picks((5, 0), [(50, 0), (60, -2)]))


def test_a_sensor_just_above_the_surface_is_lowered_with_a_warning(rough, caplog):
    above, on = (jt.traveltimes(rough, jt.Picks((5, 0), (50, z))) for z in (-0.1, 0))
    assert above == on
    assert "by 0.1, for the one at x = 50, z = -0.1" in caplog.text


def test_a_mesh_that_does_not_cover_its_layer_is_refused():
    model = jt.LayeredModel.from_mesh(jt.Mesh([(0, 0), (10, 0), (0, 5)]), 1.0)
    with pytest.raises(jt.InputError, match="does not reach its boundary"):
        jt.traveltimes(model, jt.Picks((1, 0), (2, 0)))
