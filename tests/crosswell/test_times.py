import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize

import jaxtomo as jt
from jaxtomo.crosswell import Box, CrosswellModel
from jaxtomo.crosswell.forward.segment import Vertex, segment
from jaxtomo.crosswell.forward.solve import bare_times, solve
from jaxtomo.crosswell.forward.survey import model_state, plan
from jaxtomo.crosswell.inversion.exclude import angles, grazing, head_wave_times
from jaxtomo.crosswell.polynomial import local, mean
from tests.crosswell.cases import BOX, coefficients, folded


def snell(tops, slowness, start, end, along):
    """Through plane layers, between two distances along their normal."""
    start, end = sorted((start, end))
    thickness = np.diff(np.clip(tops, start, end))
    h, s = thickness[thickness > 0], slowness[thickness > 0]

    def miss(p):
        return np.sum(h * p / np.sqrt(s**2 - p**2)) - along

    p = brentq(miss, 0, s.min() * (1 - 1e-15), xtol=1e-30, rtol=1e-15)
    return p * along + np.sum(h * np.sqrt(s**2 - p**2))


@pytest.mark.parametrize("dip", [0, 20, 45, 70])
def test_times_obey_snells_law(dip):
    rng, dip = np.random.default_rng(dip), np.radians(dip)
    normal = np.array([np.sin(dip) * np.cos(1), np.sin(dip) * np.sin(1), np.cos(dip)])
    tops = np.r_[-70, np.sort(rng.uniform(-40, 40, 29)), 70]
    slowness = 1 / rng.uniform(2000, 6000, 30)
    planes = coefficients(lambda x, y: (tops[:, None] - normal[0] * x - normal[1] * y) / normal[2])
    ends = rng.uniform(-28, 28, (2, 250, 3))
    ends[0, :20] += np.outer(tops[5:25] - ends[0, :20] @ normal, [0, 0, 1 / normal[2]])  # on a top
    across = ends @ normal
    along = np.sqrt(np.sum((ends[1] - ends[0]) ** 2, axis=1) - (across[1] - across[0]) ** 2)
    across[0, :20] = tops[5:25]
    exact = [snell(tops, slowness, *ray) for ray in zip(*across, along, strict=True)]
    found = jt.traveltimes(CrosswellModel(BOX, planes, slowness), jt.Picks(*ends))
    print(f"greatest relative error {np.abs(found / np.array(exact) - 1).max():.1e}")
    np.testing.assert_allclose(found, exact, rtol=1e-9)


def test_a_segments_time_is_the_integral_of_slowness():
    model, _ = folded()
    a, b = np.array([-20.0, 10, -1]), np.array([25.0, -5, -1])
    one = CrosswellModel(BOX, [-10.0, 10], model.slowness[:1])
    exact = quad(lambda s: 1 / one.velocity_at(*(a + s * (b - a))), 0, 1)[0] * np.linalg.norm(b - a)
    np.testing.assert_allclose(jt.traveltimes(one, jt.Picks(a, b)), exact, rtol=1e-12)


def test_a_segments_gradient_and_hessian_are_those_of_its_time():
    rng = np.random.default_rng(0)
    (top, base, slowness), at = rng.normal(size=(3, 10)), rng.normal(size=4)

    def time(at):
        rise = local(base, *at[2:]).value - local(top, *at[:2]).value
        return mean(slowness, *at) * jnp.sqrt(jnp.sum((at[2:] - at[:2]) ** 2) + rise**2)

    @jax.jit
    def both(at):
        ends = Vertex(*at[:2], local(top, *at[:2])), Vertex(*at[2:], local(base, *at[2:]))
        return (
            segment(slowness, *ends, lambda same: same),
            jax.grad(time)(at),
            jax.hessian(time)(at),
        )

    found, gradient, hessian = jax.device_get(both(at))
    np.testing.assert_allclose([*found.by_top, *found.by_base], gradient)
    np.testing.assert_allclose(found.top_top, hessian[[0, 0, 1], [0, 1, 1]])
    np.testing.assert_allclose(found.base_base, hessian[[2, 2, 3], [2, 3, 3]])
    np.testing.assert_allclose(found.top_base, hessian[:2, 2:])


def test_a_general_minimiser_finds_the_same_ray_through_folds():
    model, _ = folded()
    a, b = np.array([-20.0, 10, -20]), np.array([22.0, -12, 18])
    layers = np.arange(model.layer_at(*a), model.layer_at(*b) + 1) - 1
    gauss = (0.5 + np.array([-1, 1]) / 12**0.5)[:, None, None]

    def time(flat):
        plan = flat.reshape(-1, 2)
        z = np.sum(BOX.terms(*plan.T) * model.surfaces.value[layers[1:]], axis=1)
        path = np.vstack([a, np.c_[plan, z], b])
        points = path[:-1] + gauss * np.diff(path, axis=0)
        slowness = np.sum(BOX.terms(points[..., 0], points[..., 1]) * model.slowness[layers], -1)
        return 1e4 * slowness.mean(axis=0) @ np.linalg.norm(np.diff(path, axis=0), axis=1)

    least = minimize(time, np.linspace(a, b, len(layers) + 1)[1:-1, :2].ravel()).fun / 1e4
    np.testing.assert_allclose(jt.traveltimes(model, jt.Picks([a, b], [b, a])), least, rtol=1e-9)


def test_derivatives_agree_with_jacfwd_through_the_bending():
    model, picks = folded()
    survey = plan(model, picks.sources, picks.receivers)
    state = model_state(model, survey)

    def times(layers, survey):
        return bare_times(survey, jnp.asarray(state).at[50:70].set(layers))[: len(picks)]

    automatic = jax.jit(jax.jacfwd(times))(state[50:70], survey)
    analytic = np.asarray(jt.frechet(model, picks).as_matrix())[:, 50:70]
    print(
        f"greatest error {np.abs(analytic - automatic).max() / analytic.max():.1e} of the largest"
    )
    assert analytic.max() > 10
    np.testing.assert_allclose(analytic, automatic, atol=1e-6 * analytic.max())


def test_the_kernels_of_the_operator_agree_with_its_matrix():
    model, picks = folded()
    frechet, rng = jt.frechet(model, picks), np.random.default_rng(0)
    matrix, rows = np.asarray(frechet.as_matrix()), frechet.operator
    change, weights = rng.normal(size=rows.shape[1]), rng.normal(size=rows.shape[0])
    forward, back = jax.jit(lambda rows, a, b: (rows.mv(a), rows.rmv(b)))(rows, change, weights)
    np.testing.assert_allclose(np.asarray(forward)[:40], matrix @ change[:120], atol=1e-10)
    np.testing.assert_allclose(np.asarray(back)[:120], weights[:40] @ matrix, atol=1e-10)
    np.testing.assert_allclose(frechet.T.mv(weights[:40]), weights[:40] @ matrix, atol=1e-10)
    np.testing.assert_allclose(matrix @ model.parameters, jt.traveltimes(model, picks))


def test_jit_vmap_and_grad_by_the_model_and_by_the_positions():
    model, picks = folded()

    def total(parameters, shift):
        ends = {"sources": picks.sources + shift[0], "receivers": picks.receivers + shift[1]}
        return jt.traveltimes(model.with_parameters(parameters), picks, **ends).sum()

    both = jax.jit(jax.vmap(jax.value_and_grad(total, (0, 1))))
    parameters, still = model.host_parameters, np.zeros((2, 3))
    with jax.debug_nans():
        values, slopes = both(np.array([parameters, 2 * parameters]), np.array([still, still]))
    np.testing.assert_allclose(values, np.array([1, 2]) * total(parameters, still))
    matrix = np.asarray(jt.frechet(model, picks).as_matrix())
    np.testing.assert_allclose(slopes[0][0], matrix.sum(axis=0), atol=1e-9)
    steps = 1e-4 * np.eye(6).reshape(6, 2, 3)
    differences = [(total(parameters, step) - total(parameters, -step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(np.ravel(slopes[1][0]), differences, rtol=1e-5)


def test_single_precision_at_map_coordinates():
    model, picks = folded()
    exact, shift = np.asarray(jt.traveltimes(model, picks)), np.array([5e5, 6e6, 0])
    box = Box(tuple(shift[:2]), BOX.half, BOX.direction)
    moved = jt.Picks(picks.sources + shift, picks.receivers + shift)
    with jax.enable_x64(False):
        found = jt.traveltimes(CrosswellModel(box, model.surfaces, model.slowness), moved)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, exact, rtol=2e-5)


def test_no_path_no_distance_and_no_such_place():
    model = CrosswellModel(BOX, [0.0, 10, 20], [[1e-3, 0], [1e-3, 3e-3]])
    picks = jt.Picks([(0, 0, 5), (-30, -30, 15)], [(0, 0, 5), (-28, -28, 16)])
    assert jt.traveltimes(model, picks).tolist() == [0, np.inf]
    assert not np.asarray(jt.frechet(model, picks).as_matrix()).any()
    with pytest.raises(jt.InputError, match=r"receiver at \(0, 0, 21\) lies outside.* z = 0 to 20"):
        jt.traveltimes(model, jt.Picks((0, 0, 5), (0, 0, 21)))
    with pytest.raises(jt.InputError, match="direct arrivals only"):
        jt.traveltimes(model, picks.changed(phase="1.2"))


@pytest.mark.parametrize("side", [1, -1])
def test_head_waves_grazing_rays_and_angles_in_dipping_beds(side):
    normal, along = np.array([0.6, 0, 0.8]), np.array([0.8, 0, -0.6])
    tops, velocity = np.array([-20, -8, -4, 4, 8, 20.0]), np.array([2e3, 4e3, 2e3, 4e3, 2e3])
    planes = coefficients(lambda x, y: (tops[:, None] - 0.6 * x) / 0.8)
    model = CrosswellModel(BOX, planes, 1 / velocity)
    # Within the slow bed, far apart and then too close; across a fast bed; and steeply across.
    places = [((-30, 2), (30, 3)), ((-1, -1), (1, 1)), ((-35, 3), (35, 9)), ((0, 3), (6, 9))]
    ends = np.moveaxis(np.array(places) @ [along, side * normal], 1, 0)
    survey = plan(model, *ends)
    exact = 60 / 4e3 + 3 * np.sqrt(2e3**-2 - 4e3**-2)
    found = head_wave_times(model, survey, 4)
    np.testing.assert_allclose(found, [exact, np.inf, np.inf, np.inf], rtol=1e-4)
    assert found[0] >= exact
    solution = solve(survey, model_state(model, survey))
    assert grazing(survey, solution, 4).tolist() == [True, False, True, False]
    np.testing.assert_allclose(angles(model, *ends), np.degrees(np.arctan([1 / 60, 1, 6 / 70, 1])))


def test_times_and_their_gradient_export_for_accelerators():
    model, picks = folded()
    total = jax.value_and_grad(lambda m: jt.traveltimes(model.with_parameters(m), picks).sum())
    with jt.for_accelerators():
        exported = jax.export.export(jax.jit(total), platforms=["cuda", "tpu"])(model.parameters)
    assert "xla_cpu" not in exported.mlir_module()
