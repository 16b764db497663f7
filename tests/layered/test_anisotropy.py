"""Elliptical anisotropy in the layered tracer, against closed forms and automatic derivatives."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxtomo as jt

RATIOS, VELOCITIES = np.array([1.2, 0.9]), np.array([1000.0, 2500.0])
SOURCE, OFFSETS = np.array([10.0, 0]), np.arange(14.0, 100, 12)


def dipping(x):
    return 15 + 0.12 * x


@pytest.fixture(scope="module")
def beds():
    mesh = jt.Mesh.lattice(np.linspace(0, 100, 11), np.linspace(0, 60, 7))
    curves = [jt.Interface([0, 100], z) for z in (0, dipping(np.array([0, 100])), 60)]
    return jt.LayeredModel([jt.Layer(mesh, v) for v in VELOCITIES], curves, anisotropy=RATIOS)


def straight(a, b, layer):
    return np.hypot(b[0] - a[0], RATIOS[layer] * (b[1] - a[1])) / VELOCITIES[layer]


def test_direct_times_are_those_of_an_ellipse(beds):
    receivers = np.c_[np.full(6, 30.0), np.arange(1, 18, 3)]
    times = jt.traveltimes(beds, jt.Picks(SOURCE, receivers, phase="P1d"))
    np.testing.assert_allclose(times, straight(SOURCE, receivers.T, 0), rtol=1e-9)


def test_a_dipping_reflection_comes_from_the_image_in_stretched_depth(beds):
    stretch = np.array([1, RATIOS[0]])
    normal = np.array([-0.12 * RATIOS[0], 1]) / np.hypot(0.12 * RATIOS[0], 1)
    image = SOURCE - 2 * ((SOURCE - [0, dipping(0)]) * stretch @ normal) * normal
    picks = jt.Picks(SOURCE, np.c_[OFFSETS, 0 * OFFSETS], phase="1.2")
    exact = np.hypot(OFFSETS - image[0], image[1]) / VELOCITIES[0]
    np.testing.assert_allclose(jt.traveltimes(beds, picks), exact, rtol=1e-9)
    np.testing.assert_allclose(jt.traveltimes(beds, picks, forward="shooting"), exact, rtol=1e-9)


def test_refraction_between_two_ratios_takes_the_least_time(beds):
    receivers = np.c_[OFFSETS, np.full(len(OFFSETS), 50.0)]

    def least(receiver):
        def time(x):
            return straight(SOURCE, (x, dipping(x)), 0) + straight((x, dipping(x)), receiver, 1)

        return minimize_scalar(time, (0, 50), tol=1e-12).fun

    exact, picks = [*map(least, receivers)], jt.Picks(SOURCE, receivers, phase="P1d P2d")
    np.testing.assert_allclose(jt.traveltimes(beds, picks), exact, rtol=1e-9)
    np.testing.assert_allclose(jt.traveltimes(beds, picks, forward="bending"), exact, rtol=1e-6)


def test_a_head_wave_runs_at_the_velocity_along_its_dip(beds):
    def delay(x, sign):
        along = straight((0, 0), (1, 0.12), 1)
        return minimize_scalar(
            lambda at: straight((x, 0), (at, dipping(at)), 0) + sign * along * at, (x - 1, x + 1)
        ).fun

    times = jt.traveltimes(beds, jt.Picks(SOURCE, [(80, 0), (95, 0)], phase="1.3"))
    np.testing.assert_allclose(times, [delay(10, -1) + delay(x, 1) for x in (80, 95)], rtol=1e-7)


def test_a_curved_ray_is_that_of_the_stretched_model():
    def model(stretch):
        mesh = jt.Mesh.lattice(np.linspace(0, 100, 11), stretch * np.linspace(0, 60, 7))
        return jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 2 * x + 30 * z / stretch)

    receivers = np.c_[OFFSETS, np.arange(len(OFFSETS)) * 3.0]
    times = jt.traveltimes(model(1).changed(anisotropy=[1.25]), jt.Picks(SOURCE, receivers))
    plain = jt.traveltimes(model(1.25), jt.Picks(SOURCE, receivers * [1, 1.25]))
    np.testing.assert_allclose(times, plain, rtol=1e-9)


@pytest.fixture(scope="module")
def graded(beds):
    layers = [
        jt.Layer(layer.mesh, lambda x, z, v=v: v + 2 * x + 25 * z)
        for layer, v in zip(beds.layers, VELOCITIES, strict=True)
    ]
    return beds.changed(layers=layers)


def test_hand_coded_derivatives_are_those_of_jacfwd_through_the_bare_tracer(graded):
    def shoot(parameters):
        rays = jt.trace_rays(
            graded.with_parameters(parameters), SOURCE, [0.1, 0.3, 0.5], phase="1.2"
        )
        return (rays.time, rays.end), rays

    (by_time, by_end), rays = jax.jacfwd(shoot, has_aux=True)(graded.parameters)
    automatic = by_time - np.einsum("ra,rap->rp", rays.slowness, by_end)
    picks = jt.Picks(SOURCE, np.asarray(rays.end), phase="1.2")
    analytic = jt.frechet(graded, picks).as_matrix()
    assert np.all(analytic[:, -2] > 0)
    np.testing.assert_allclose(analytic, automatic, rtol=1e-6, atol=1e-12)


def test_the_gradient_check_passes_for_rays_and_for_bent_paths(graded):
    receivers = np.tile(np.c_[OFFSETS, 0 * OFFSETS], (3, 1))
    picks = jt.Picks(SOURCE, receivers, phase=np.repeat(["first", "1.2", "1.3"], len(OFFSETS)))
    check = jt.check_gradients(graded, picks)
    assert check.passed and "anisotropy" in str(check)


def test_ratios_must_be_positive_and_one_for_each_layer(beds):
    with pytest.raises(jt.InputError, match="positive"):
        beds.changed(anisotropy=[1.1, 0])
    with pytest.raises(jt.InputError, match="each of 2 layers"):
        beds.changed(anisotropy=[1.1])
