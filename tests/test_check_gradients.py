"""Times are smooth in the model, and `check_gradients` fails for wrong operators."""

import lineax as lx
import numpy as np
import pytest

import jaxtomo as jt

MESH = jt.Mesh.equilateral((0, 120), (0, 50), 5.0)
MODEL = jt.LayeredModel.from_mesh(MESH, lambda x, z: 800 + 40 * z + 10 * np.sin(x / 20))
PICKS = jt.Picks(
    [(x, 0) for x in range(2, 120, 20) for _ in range(20)], [(x, 0) for x in range(5, 120, 6)] * 6
)


@pytest.mark.parametrize("factor", [0.0, 1.2])
def test_a_tenth_of_the_rows_being_wrong_fails_and_names_them(factor):
    matrix = np.array(jt.frechet(MODEL, PICKS).as_matrix())
    matrix[::10] *= factor
    check = jt.check_gradients(MODEL, PICKS, most=30, operator=lx.MatrixLinearOperator(matrix))
    assert not check.passed and str(check).count("FAILED") == len(check.comparisons) == 2
    assert all(row % 10 == 0 for one in check.comparisons for row in one.worst_picks)


def test_the_right_operator_passes():
    assert jt.check_gradients(MODEL, PICKS, most=30).passed


def test_an_operator_of_another_shape_is_refused():
    with pytest.raises(jt.InputError, match="shape"):
        jt.check_gradients(MODEL, PICKS, operator=lx.MatrixLinearOperator(np.ones((3, 3))))


@pytest.mark.parametrize("velocity", [-800.0, 0.0, np.nan])
def test_a_velocity_that_is_not_positive_is_refused(velocity):
    values = MODEL.host_parameters
    values[3] = velocity
    with pytest.raises(jt.InputError, match="positive"):
        jt.traveltimes(MODEL.with_parameters(values), PICKS)


def test_differences_agree_with_the_operator_in_rough_ground():
    """A random field casts shadows, in which the times are those of bent paths."""
    rng = np.random.default_rng(0)
    model = MODEL.with_parameters(MODEL.host_parameters * rng.lognormal(0, 0.15, len(MESH.nodes)))
    values = model.host_parameters
    change = 1e-4 * values * rng.normal(size=len(values))
    up, down = (jt.traveltimes(model.with_parameters(values + h * change), PICKS) for h in (1, -1))
    analytic = jt.frechet(model, PICKS).mv(change)
    off = np.abs((up - down) / 2 - analytic) / np.sqrt(np.mean(analytic**2))
    assert np.mean(off < 0.01) >= 0.95 and np.mean(off < 0.1) >= 0.99


def test_shooting_alone_gives_the_times_of_rays_and_leaves_shadows_unreached():
    hybrid, shot = jt.find_paths(MODEL, PICKS), jt.traveltimes(MODEL, PICKS, forward="shooting")
    assert hybrid.is_ray.mean() > 0.8
    np.testing.assert_allclose(shot[hybrid.is_ray], hybrid.time[hybrid.is_ray], 1e-8)
    np.testing.assert_allclose(shot, hybrid.time, 1e-4)
    # Where velocity falls with depth, no ray returns, and the first arrival runs along the surface.
    falling = MODEL.with_parameters(2000 - 10 * MESH.nodes[:, 1])
    np.testing.assert_allclose(jt.traveltimes(falling, PICKS), PICKS.distance / 2000, 1e-4)
    assert np.isinf(jt.traveltimes(falling, PICKS, forward="shooting")).all()


def test_a_solver_that_is_not_known_is_refused():
    with pytest.raises(jt.InputError, match="shooting"):
        jt.traveltimes(MODEL, PICKS, forward="eikonal")


def test_automatic_derivatives_agree_on_rays_that_spread_greatly():
    factors = np.random.default_rng(2).lognormal(0, 0.15, len(MESH.nodes))
    check = jt.check_gradients(MODEL.with_parameters(MODEL.host_parameters * factors), PICKS)
    assert check.passed and check.comparisons[0].against == "automatic"
    assert check.comparisons[0].worst < 1e-6


@pytest.mark.parametrize("layers", [2, 3])
def test_the_check_passes_for_velocities_and_depths_with_rough_interfaces(layers):
    rng, x = np.random.default_rng(layers), np.linspace(0, 120, 31)
    bases = [np.c_[x, 7 * n + np.sin(x / 9) + rng.normal(0, 0.3, 31)] for n in range(1, layers)]
    speeds = [(400, 700), (1500, 1700), (3000, 3100)][:layers]
    model = jt.layer_cake((0, 120), [*bases, 40], speeds)
    check = jt.check_gradients(model, PICKS, most=30)
    assert check.passed and len({one.parameters for one in check.comparisons}) == 2
