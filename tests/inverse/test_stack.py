"""A stack of different lines gives what each line gives alone."""

import jax
import numpy as np
import pytest

import jaxtomo as jt


def survey(model, shots, geophones):
    left, right = model.x_range
    along = np.meshgrid(
        np.linspace(left + 1, right - 1, shots), np.linspace(left, right, geophones)
    )
    picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in along), error=5e-4)
    return picks.changed(time=np.arcsinh(picks.distance / 35) / 20)


def one_layer(length, side, shots, geophones, **settings):
    mesh = jt.Mesh.equilateral((0, length), (0, 40), side=side)
    start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 30 * z + 40 * np.sin(x / 16))
    return jt.Inversion.of(survey(start, shots, geophones), start, jt.Settings(noise=1, **settings))


def layers(length, depths, shots, geophones):
    velocities = [(650, 800), (1000, 1300), (1500, 2200)][-len(depths) :]
    start = jt.layer_cake((0, length), depths, velocities)
    return jt.Inversion.of(survey(start, shots, geophones), start, jt.Settings(noise=1))


@pytest.fixture(scope="module")
def smooth():
    """The second has a covariance on a grid, and the third no statics and fewer unknowns."""
    return [
        one_layer(100, 4, 5, 11),
        one_layer(130, 1.4, 4, 17),
        one_layer(60, 5, 3, 9, statics=False),
    ]


@pytest.fixture(scope="module")
def layered():
    return [layers(100, [9, 40], 4, 13), layers(80, [5, 12, 40], 3, 10)]


@pytest.mark.parametrize("kind", ["smooth", "layered"])
def test_each_line_of_a_stack_gets_its_own_result(kind, request):
    lines = request.getfixturevalue(kind)
    fits = jax.vmap(lambda one: one(one.observed, iterations=2))(jt.stack(lines))
    for number, (line, model) in enumerate(zip(lines, fits.model, strict=True)):
        alone = line(iterations=2)
        assert alone.steps == fits.steps[number] == 2
        predicted, beyond = np.split(fits.predicted[number], [len(line.observed)])
        np.testing.assert_allclose(predicted, alone.predicted, rtol=1e-6)
        assert np.isinf(beyond).all() and not fits.parameters[number, len(line.origin) :].any()
        np.testing.assert_allclose(fits.chi2[number], alone.chi2, rtol=1e-4)
        assert jax.tree.structure(model) == jax.tree.structure(alone.model)
        for own, other in zip(jax.tree.leaves(model), jax.tree.leaves(alone.model), strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-5, atol=1e-9)


def test_what_cannot_be_stacked_is_refused(smooth, layered):
    with pytest.raises(jt.InputError, match="either one layer"):
        jt.stack([smooth[0], layered[0]])
    for wrong in [], [smooth[0].template], [jt.stack(smooth)]:
        with pytest.raises(jt.InputError, match="one or more"):
            jt.stack(wrong)
