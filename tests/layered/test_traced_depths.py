"""Models that are built from depths that JAX traces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtomo as jt
from tests.layered.stacks import WIDTH, Stack

X, Z = np.array([10.0, 50, 90]), np.array([8.0, 14, 11])
BOUNDARIES = {
    "one depth": lambda z: z[0],
    "pairs": lambda z: [(0, z[0]), (100, z[1])],
    "mixed, unsorted and beyond a side": lambda z: [(120, z[1]), (20, z[0]), (60, 12)],
    "a smooth interface": lambda z: jt.Interface([0, 40, 100], [z[0], 12, z[1]]),
    "changed": lambda z: jt.Interface([0, 40, 100], 30).changed(depth=z),
    "filled": lambda z: jax.tree.map(lambda _: z, jt.Interface([0, 40, 100], 30)),
}


@pytest.mark.parametrize("boundary", BOUNDARIES.values(), ids=BOUNDARIES)
def test_a_traced_cake_is_the_plain_one(boundary):
    x, z = np.random.default_rng(0).uniform([0, 2], [100, 40], (500, 2)).T

    def sampled(depths):
        bases, surface = [boundary(depths), 25, 40], [(0, 0), (100, 2)]
        model = jt.layer_cake((0, 100), bases, [(400, 900), (2500, 2000), 3000], surface=surface)
        return model.interface_depths(x), model.layer_at(np.c_[x, z]), model.velocity_at(x, z)

    (depths, layers, velocity), plain = jax.jit(sampled)(Z), sampled(Z)
    np.testing.assert_allclose(depths, plain[0], atol=1e-12)
    np.testing.assert_array_equal(layers, plain[1])
    np.testing.assert_allclose(velocity, plain[2], rtol=1e-3)


def test_the_velocity_on_a_boundary_does_not_depend_on_its_depth():
    def beside(depth):
        model = jt.layer_cake((0, 100), [depth, 40], [(400, 900), (2000, 3000)])
        return jnp.concatenate([layer(jnp.array([[30, depth]])) for layer in model.layers])

    both = jax.jit(jax.vmap(lambda depth: jax.jvp(beside, (depth,), (1.0,))))
    velocity, slope = both(np.linspace(1, 35, 50))
    np.testing.assert_allclose(velocity / np.array([900, 2000]), 1, rtol=1e-6)
    assert np.abs(slope * 40 / velocity).max() < 2e-3


@pytest.mark.parametrize("seed", [10, 11])
def test_times_and_derivatives_by_depth_have_their_closed_forms(seed):
    stack = Stack.random(seed)
    picks, (*inner, base) = stack.picks([3, 8, 15, 25, 40]), np.cumsum(stack.thickness)
    pairs, inner = list(zip(stack.top, stack.base, strict=True)), np.array(inner)

    def cake(depths):
        return jt.layer_cake((0, WIDTH), [*depths, base], pairs)

    def exact(depths):
        moved = stack._replace(thickness=np.diff([0, *depths, base]))
        return np.array(list(map(moved.time, picks.phase, picks.distance)))

    times, by_depth = jax.linearize(lambda depths: jt.traveltimes(cake(depths), picks), inner)
    np.testing.assert_allclose(times, picks.time, rtol=1e-4)
    for step in np.eye(2):
        wanted = (exact(inner + 1e-4 * step) - exact(inner - 1e-4 * step)) / 2e-4
        found = by_depth(step)
        np.testing.assert_allclose(found, wanted, rtol=0.01, atol=1e-3 * np.abs(wanted).max())


@pytest.mark.parametrize("top", [-400.0, 0.0, np.nan, np.inf, 1.0])
def test_a_gradient_that_is_not_valid_or_too_steep_for_the_mesh_has_no_velocities(top):
    model = jax.jit(lambda z, v: jt.layer_cake((0, 100), [z, 40], [(v, 900), 2000]))(10.0, top)
    assert np.isnan(model.layers[0].velocity).all()


def test_nothing_reads_the_depths_that_a_model_was_built_with():
    model = jt.layer_cake((0, 100), [[(0, 5), (50, 9), (100, 6)], 40], [(500, 900), 2000])
    points = np.c_[X, [7, 12, 20]]

    def read(parameters, points):
        moved = model.with_parameters(parameters)
        curve, x = moved.interfaces[1], points[:, 0]
        derived = curve.changed(fixed=True).depth, curve.densified(20).depth
        found = moved.interface_depths(x), moved.layer_at(points), moved.layers[0](points)
        refilled = jt.from_grid(moved, [0, 100], np.arange(41), 500 + np.mgrid[:41, :2][0])
        return curve(x), refilled.parameters, *derived, *found

    parameters = 1.1 * model.host_parameters
    parameters[-3:] = Z
    for found in jax.jit(read)(parameters, points), jax.jit(lambda m: read(m, points))(parameters):
        for one, plain in zip(found, read(parameters, points), strict=True):
            np.testing.assert_allclose(one, plain, rtol=1e-12)


def test_a_floating_reflector_may_be_traced():
    model = jt.layer_cake((0, 100), [5, 30, 40], [2000, 2000, 2000])
    picks = jt.Picks((20, 0), [(40, 0), (70, 0)], phase="f1")

    def times(depth):
        return jt.traveltimes(model.changed(reflectors=[jt.Interface([0, 100], depth)]), picks)

    time, slope = jax.jvp(times, (12.0,), (1.0,))
    length = np.hypot(picks.distance, 24)
    np.testing.assert_allclose([time, slope], [length / 2000, 48 / length / 2000], rtol=1e-5)


def test_known_bases_must_be_in_order_across_a_traced_one():
    with pytest.raises(jt.InputError, match="base of layer 3 is above its top"):
        jax.eval_shape(lambda z: jt.layer_cake((0, 100), [20, z, 10, 40], [1, 2, 3, 4]), 15.0)
