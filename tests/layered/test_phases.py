"""Later phases against closed forms.

Every model has four layers, a floating reflector and a curved interface, and every survey a route
of five to eight legs, so that the tracer is compiled only once.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxtomo as jt

X = (0, 30)
THICKNESS, VELOCITY = np.array([1, 1, 3, 3]), np.array([1.5, 2, 4.5, 6.5])
SOURCE = (4.0, 0.0)


def cake(bases=(1, 2, 5, 8), velocities=VELOCITY, reflector=None, **options):
    model = jt.layer_cake(X, bases, velocities, **options)
    return model.changed(reflectors=[reflector or jt.Interface([5, 10, 15], 4.0)])


def times(model, sources, receivers, phase, function=jt.traveltimes):
    picks = jt.Picks(sources, receivers, phase=phase)
    ends = (np.r_[end, [(15, 0)]] for end in (picks.sources, picks.receivers))
    result = function(model, jt.Picks(*ends, phase=[*picks.phase, "4.2|first"]))
    return np.asarray(result if function is jt.traveltimes else result.as_matrix())[:-1]


def row(offsets, depth=0.0):
    return np.c_[SOURCE[0] + np.asarray(offsets), np.full(len(offsets), depth)]


def through_slabs(offsets, thickness, velocity):
    """Times of the rays that cross each of some flat slabs once."""
    thickness, velocity = np.array(thickness), np.array(velocity)

    def time(offset):
        def miss(p):
            return np.sum(thickness * p * velocity / np.sqrt(1 - (p * velocity) ** 2)) - offset

        p = brentq(miss, 0, (1 - 1e-14) / velocity.max(), xtol=1e-15)
        return p * offset + np.sum(thickness * np.sqrt(velocity**-2.0 - p**2))

    return np.array([time(abs(offset)) for offset in offsets])


def head_wave(offsets, layer):
    delay = 2 * THICKNESS[:layer] * np.sqrt(VELOCITY[:layer] ** -2 - VELOCITY[layer] ** -2)
    return np.abs(offsets) / VELOCITY[layer] + delay.sum()


@pytest.mark.parametrize("layer", [1, 2, 3, 4])
def test_reflections_in_the_report_s_table_1_model(layer):
    offsets = np.linspace(-3, 20, 47)
    exact = through_slabs(offsets, 2 * THICKNESS[:layer], VELOCITY[:layer])
    found = times(cake(), SOURCE, row(offsets), f"{layer}.2")
    np.testing.assert_allclose(found, exact, atol=1e-8, rtol=0)


def test_reflection_under_the_report_s_gradient_layer():
    model = cake()
    mesh = jt.Mesh.lattice(np.linspace(*X, 80), np.linspace(0, 1, 25))
    assert len(mesh.nodes) == 2000
    model = model.changed(layers=[jt.Layer(mesh, lambda x, z: 1.5 + 0.5 * z), *model.layers[1:]])
    offsets = np.linspace(0, 5, 51)
    exact = 4 * np.arccosh(1 + 0.25 * (offsets**2 / 4 + 1) / (2 * 1.5 * 2))
    np.testing.assert_allclose(times(model, SOURCE, row(offsets), "1.2"), exact, atol=2e-4, rtol=0)


def test_pp_is_two_arcs():
    mesh = jt.Mesh.lattice(np.linspace(*X, 80), np.linspace(0, 1, 25))
    model = cake()
    model = model.changed(layers=[jt.Layer(mesh, lambda x, z: 1.5 + 0.5 * z), *model.layers[1:]])
    offsets = np.linspace(2, 10, 51)
    found = times(model, SOURCE, row(offsets), "P1t P1t")
    np.testing.assert_allclose(found, 8 * np.arcsinh(offsets / 12), atol=1e-3, rtol=0)
    # The arcs of a longer offset would turn below the layer, and the primary must not stand in.
    assert np.all(np.isinf(times(model, SOURCE, row(offsets + 9), "P1t P1t")))


def mirror(point, depth, slope):
    """The image of `point` in the plane z = depth + slope x."""
    normal = np.array([-slope, 1])
    return point - 2 * (normal @ point - depth) / (normal @ normal) * normal


def test_dipping_reflector():
    model = cake(bases=[[(0, 0.5), (30, 6.5)], 7, 7.5, 8])
    receivers = row(np.linspace(-3, 20, 24))
    exact = np.linalg.norm(receivers - mirror(np.array(SOURCE), 0.5, 0.2), axis=1) / 1.5
    np.testing.assert_allclose(times(model, SOURCE, receivers, "1.2"), exact, rtol=1e-10)


@pytest.mark.parametrize("layer", [1, 2, 3])
def test_head_waves_exist_only_beyond_the_critical_distance(layer):
    sines = VELOCITY[:layer] / VELOCITY[layer]
    critical = np.sum(2 * THICKNESS[:layer] * sines / np.sqrt(1 - sines**2))
    offsets = np.r_[0.3 * critical, 0.8 * critical, np.linspace(1.05 * critical, 24, 15)]
    found = times(cake(), SOURCE, row(offsets), f"{layer}.3")
    assert np.all(np.isinf(found[:2]))
    np.testing.assert_allclose(found[2:], head_wave(offsets[2:], layer), rtol=1e-7)


def test_a_head_wave_below_a_layer_of_20_m():
    offsets = np.linspace(3, 20, 18)
    delay = 2 * np.array([1, 0.02]) @ np.sqrt(VELOCITY[:2] ** -2 - 4.5**-2)
    found = times(cake((1, 1.02, 5, 8)), SOURCE, row(offsets), "2.3")
    np.testing.assert_allclose(found, offsets / 4.5 + delay, atol=1e-4, rtol=0)


def test_first_arrivals_and_alternatives_take_the_earliest():
    offsets = np.linspace(0.5, 25, 50)
    branches = [offsets / 1.5] + [head_wave(offsets, layer) for layer in (1, 2, 3)]
    first = times(cake(), SOURCE, row(offsets), "first")
    np.testing.assert_allclose(first, np.min(branches, axis=0), rtol=1e-7)
    either = times(cake(), SOURCE, row(offsets), "1.1|2.3")
    np.testing.assert_allclose(either, np.minimum(branches[0], branches[2]), rtol=1e-7)


def test_water_multiple_at_a_streamer():
    multiple = jt.Phase(*[jt.Leg(1, "base"), jt.Leg(1, "top")] * 2)
    offsets = np.linspace(0, 9, 19)
    found = times(cake(), (4, 0.006), row(offsets, 0.015), str(multiple))
    np.testing.assert_allclose(found, np.hypot(offsets, 4 - 0.021) / 1.5, rtol=1e-10)


def test_converted_reflection_at_the_seafloor_is_reciprocal():
    model = cake(vp_vs=[np.inf, 3, 1.8, 1.8])
    offsets = np.linspace(0.2, 12, 20)
    exact = through_slabs(offsets, [1, 1, 3, 3, 1], [1.5, 2, 4.5, 4.5 / 1.8, 2 / 3])
    # With one receiver, rays are traced from it. Its depth is off the seafloor by rounding.
    found = times(model, row(offsets), (4, 1 + 1e-8), "P1d P2d P3d S3u S2u")
    np.testing.assert_allclose(found, exact, rtol=1e-8)
    back = times(model, (4, 1), row(offsets), "S2d S3d P3u P2u P1u")
    np.testing.assert_allclose(back, exact, rtol=1e-10)
    assert np.isinf(times(model, SOURCE, row([3]), "P1d S1u"))


def test_an_instrument_on_the_seafloor():
    offsets = np.linspace(-3, 10, 14)
    direct = times(cake(), (4, 1), row(offsets), "1.2")
    np.testing.assert_allclose(direct, np.hypot(offsets, 1) / 1.5, rtol=1e-10)
    reflected = times(cake(), (4, 1), row(offsets), "2.2")
    np.testing.assert_allclose(reflected, through_slabs(offsets, [1, 2], [1.5, 2]), rtol=1e-10)
    rounded = times(cake(), (4, 1.003), row(offsets), "1.2")
    np.testing.assert_allclose(rounded, direct, atol=0.003)


def test_first_arrivals_down_a_borehole():
    depths = np.linspace(0.25, 7.75, 16)
    found = times(cake(), SOURCE, np.c_[np.full(16, 4.3), depths], "first")
    crossed = np.clip(depths[:, None] - np.r_[0, 1, 2, 5], 0, THICKNESS)
    exact = [through_slabs([0.3], h[h > 0], VELOCITY[h > 0])[0] for h in crossed]
    np.testing.assert_allclose(found, exact, rtol=1e-8)


def test_a_floating_reflector_reflects_only_where_it_is():
    offsets = np.array([0.5, 4, 8, 12, 25])
    found = times(cake(), SOURCE, row(offsets), "f1")
    exact = through_slabs(offsets[1:4], [2, 2, 4], VELOCITY[:3])
    np.testing.assert_allclose(found[1:4], exact, rtol=1e-10)
    assert np.all(np.isinf(found[[0, 4]]))


def test_a_floating_reflector_may_cross_an_interface():
    model, offsets = cake(reflector=jt.Interface([0, 30], [0.2, 3.2])), np.array([0.5, 1, 2])
    image = np.array(SOURCE) + 2 * 0.6 / 1.01 * np.array([-0.1, 1])
    exact = np.linalg.norm(row(offsets) - image, axis=1) / 1.5
    np.testing.assert_allclose(times(model, SOURCE, row(offsets), "f1"), exact, rtol=1e-8)
    # At x = 25 it lies in layer 3.
    deep, shallow = (times(model, (25, 0), [(26, 0)] * 3, phase) for phase in ("f1", "2.f1"))
    assert np.all(deep < 2.9) and np.all(shallow > 3)


def test_an_inactive_segment_transmits_but_does_not_reflect():
    base = jt.Interface([0, 6, 9, 30], 2.0, active=[True, False, True])
    model, offsets = cake(bases=[1, base, 5, 8]), np.array([2, 7, 12])
    found = times(model, SOURCE, row(offsets), "2.2")
    exact = through_slabs(offsets, [2, 2], VELOCITY[:2])
    np.testing.assert_allclose(found, [exact[0], np.inf, exact[2]], rtol=1e-10)
    deeper = through_slabs(offsets, [2, 2, 6], VELOCITY[:3])
    np.testing.assert_allclose(times(model, SOURCE, row(offsets), "3.2"), deeper, rtol=1e-10)


def test_a_layer_that_pinches_out_neither_blocks_nor_guides():
    wedge = [(0, 1), (22, 1), (30, 2)]
    model = cake(bases=[1, wedge, 5, 8], velocities=[1.5, 6, 2.5, 6.5])
    offsets = np.linspace(0, 12, 49)
    exact = through_slabs(offsets, [2, 8], [1.5, 2.5])
    np.testing.assert_allclose(times(model, SOURCE, row(offsets), "3.2"), exact, rtol=1e-6)


def test_the_earliest_branch_over_a_syncline():
    x = np.linspace(*X, 61)
    base = jt.Interface(x, 2 + 1.5 * np.exp(-(((x - 12) / 1.5) ** 2)))
    sources = np.c_[np.linspace(9.2, 15, 12), np.zeros(12)]
    receivers = sources + np.array([0.7, 0])
    found = times(cake(bases=[base, 4, 5, 8]), sources, receivers, "1.2")
    points = np.linspace(5, 19, 200_001)
    exact = sum(np.hypot(end[:, :1] - points, base(points)) for end in (sources, receivers))
    np.testing.assert_allclose(found, exact.min(axis=1) / 1.5, rtol=1e-8)


def test_the_shadow_of_a_ridge_is_filled_by_diffraction():
    model = cake(bases=[[(0, 3), (9, 3), (10, 1), (11, 3), (30, 3)], 4, 5, 8])
    receivers = row(np.linspace(9, 14, 41))
    exact = (np.hypot(6, 1) + np.hypot(receivers[:, 0] - 10, 1)) / 1.5
    np.testing.assert_allclose(times(model, SOURCE, receivers, "1.2"), exact, rtol=2e-5)


@pytest.mark.parametrize("phase", ["3.2", "3.1", "2.3", "f1", "P1d S2d P2u P1u"])
def test_derivatives_match_finite_differences(phase):
    x = np.linspace(*X, 11)
    bases = [jt.Interface(x, depth + 0.1 * np.sin(x / depth / 3)) for depth in (1, 2, 5)]
    model = cake([*bases, 8])
    graded = jt.Layer(jt.Mesh.lattice(X, [0, 8]), lambda x, z: 4 + z / 8)
    model = model.changed(layers=[*model.layers[:2], graded, model.layers[3]])
    receivers = row(np.linspace(5, 11, 7))
    rng, depths = np.random.default_rng(0), 3 * 11 + 3
    direction = np.r_[np.zeros(len(model.parameters) - depths), rng.standard_normal(depths)]
    up, down = (model.with_parameters(model.parameters + h * direction) for h in (1e-4, -1e-4))
    numeric = (times(up, SOURCE, receivers, phase) - times(down, SOURCE, receivers, phase)) / 2e-4
    matrix = times(model, SOURCE, receivers, phase, jt.frechet)
    np.testing.assert_allclose(matrix @ direction, numeric, atol=2e-3 * np.abs(numeric).max())
    # Scaling every velocity scales the time.
    velocities = np.where(direction == 0, model.parameters, 0)
    np.testing.assert_allclose(
        -matrix @ velocities, times(model, SOURCE, receivers, phase), rtol=1e-6
    )


def test_a_pick_with_no_path_has_zero_derivatives():
    assert not times(cake(), SOURCE, row([0.5]), "2.3", jt.frechet).any()


@pytest.mark.parametrize(
    ("phase", "message"),
    [
        ("5.1", "needs layer 5"),
        ("4.3", "needs layer 5"),
        ("f2", "reflector 2"),
        ("PmP", "not known"),
    ],
)
def test_a_phase_that_does_not_suit_the_model_is_refused(phase, message):
    with pytest.raises(jt.InputError, match=message):
        times(cake(), SOURCE, row([3]), phase)


def test_a_head_wave_exists_from_just_beyond_the_critical_distance():
    sines = VELOCITY[:2] / VELOCITY[2]
    offsets = np.array([1.002, 1.02, 1.2]) * np.sum(2 * sines / np.sqrt(1 - sines**2))
    found = times(cake(), SOURCE, row(offsets), "2.3")
    np.testing.assert_allclose(found, head_wave(offsets, 2), rtol=1e-7)
