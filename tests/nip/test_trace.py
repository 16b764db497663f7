"""The attributes against closed forms, and their derivatives against automatic ones."""

import jax
import numpy as np
import pytest

from jaxtomo import nip
from jaxtomo.core.status import Status
from jaxtomo.nip.forward import solve as forward_module
from jaxtomo.nip.forward.automatic import changes
from jaxtomo.nip.forward.points import modelled, traced_down
from jaxtomo.nip.forward.solve import Forward, solve
from jaxtomo.nip.forward.trace import Medium, emergent, trace
from jaxtomo.nip.inversion.start import Gradient
from tests.nip.surveys import X, Z, dipping, paper


def in_gradient(v, gradient, points, x):
    """Two-way time, M and the angle at `x` on the surface, where wavefronts are circles."""
    size, ends = np.linalg.norm(gradient), np.c_[x, 0 * x]
    below, above = v + points[:, :2] @ gradient, v + ends @ gradient
    time = np.arccosh(1 + size**2 * np.sum((ends - points[:, :2]) ** 2, 1) / (2 * below * above))
    centre = points[:, :2] + np.outer(below * (np.cosh(time) - 1), gradient) / size**2
    radius = below * np.sinh(time) / size
    # The ray leaves its source along the radius of a vanishing circle, which by reciprocity is
    # the normal of the front from the other end.
    back = ends + np.outer(above * (np.cosh(time) - 1), gradient) / size**2 - points[:, :2]
    angle, dip = (np.degrees(np.arctan2(a[:, 0], -a[:, 1])) for a in (ends - centre, back))
    return 2 * time / size, 1 / (above * radius), angle, dip


def test_constant_medium():
    x, z, dip = (points := dipping()).T
    picks = nip.synthesise(nip.SplineModel(X, Z, 2500, points))
    length = z / np.cos(np.radians(dip))
    np.testing.assert_allclose(picks.time, 2 * length / 2500, 1e-12)
    np.testing.assert_allclose(picks.radius, length, 1e-10)
    np.testing.assert_allclose(picks.angle, dip, 1e-10)
    np.testing.assert_allclose(picks.x, x + z * np.tan(np.radians(dip)), 1e-10)


@pytest.mark.parametrize("gradient", [(0.15, 0.6), (-0.1, 0.9), (0.0, 0.3)])
def test_tilted_gradient(gradient):
    points = dipping()
    model = nip.SplineModel(X, Z, lambda x, z: 2000 + gradient[0] * x + gradient[1] * z, points)
    picks = nip.synthesise(model)
    time, m, angle, dip = in_gradient(2000, np.array(gradient), points, picks.x)
    np.testing.assert_allclose(picks.values[:, :2], np.c_[time, m], 1e-6)
    # The dip of the true ray to that x is the one that was given: so x is right too.
    np.testing.assert_allclose(np.radians([picks.angle - angle, points[:, 2] - dip]), 0, atol=1e-6)


def test_a_stack_with_another_v0_measures_the_same_slope_and_moveout():
    model, picks = paper()
    time, m, angle, x = modelled(model, picks.changed(v0=1500))[0].T
    angle, own = np.radians([angle, picks.angle])
    np.testing.assert_allclose(np.sin(angle) / 1500, np.sin(own) / picks.v0, 1e-10)
    np.testing.assert_allclose(m * np.cos(angle) ** 2, picks.values[:, 1] * np.cos(own) ** 2)
    np.testing.assert_allclose([time, x], [picks.time, picks.x])


def test_tracing_down_finds_the_points_again():
    model = paper()[0].with_points(dipping())
    picks = nip.synthesise(model)
    assert np.all(picks.status == Status.OK)
    np.testing.assert_allclose(traced_down(model, picks), model.points, atol=0.2)


def test_the_start_is_the_gradient_of_the_picks():
    model = nip.SplineModel(X, Z, lambda _, z: 1800 + 0.7 * z, dipping())
    picks = nip.synthesise(model)
    fitted = Gradient.fitting(picks)
    np.testing.assert_allclose(fitted, [1800, 0.7], 1e-5)
    np.testing.assert_allclose(fitted.rays(picks)[:2].T, model.points[:, :2], atol=0.05)


def test_failed_rays_say_why_and_have_no_derivatives():
    channel = nip.SplineModel(X, Z, lambda x, z: 1500 + 1.2 * np.abs(x - 1500) + 0 * z)
    slower = nip.SplineModel(X, Z, lambda _, z: 4000 - z)
    picks = nip.Attributes([0, 0], 1, 0, 1, 1500)
    for model, point, v0, status in (
        (channel, [1500, 2800, 0], 1500, Status.CAUSTIC),
        (slower, [0, 2000, 45], 1500, Status.TURNED),
        (slower, [0, 2000, 120], 1500, Status.TURNED),
        (slower, [0, -10, 0], 1500, Status.UNREACHED),
        (slower, [0, 500, 45], 9000, Status.BAD_ANGLE),
    ):
        model = model.with_points([point, [1500, 300, 0]])
        forward = Forward.of(model, picks.changed(v0=v0))
        with jax.debug_nans(True):
            values, found, rows = jax.device_get(solve(forward, forward.state(model, np.arange(2))))
        assert found[:2].tolist() == [status, Status.OK]
        assert np.isinf(values[0]).all() and np.isfinite(values[1]).all()
        assert not rows.by_velocity[0].any() and not rows.by_point[0].any()


def test_every_block_of_the_derivatives_is_that_of_jacfwd():
    model = paper()[0].with_points(dipping()[:12])
    picks = nip.synthesise(model).changed(v0=1900)
    matrix = np.asarray(nip.derivatives(model, picks).as_matrix()).reshape(12, 4, -1)

    def attributes(velocity, point):
        return emergent(trace(Medium.of(velocity, 0.0, np.array(model.spacing)), point), 1900.0)

    automatic = jax.jit(jax.vmap(jax.jacfwd(attributes, (0, 1)), (None, 0)))
    by_velocity, by_point = map(np.asarray, automatic(model.velocity, model.points))
    expected = [by_velocity.reshape(12, 4, -1)]
    expected += [np.eye(12)[:, None] * by_point[..., k, None] for k in range(3)]
    blocks = [matrix[..., :56], *(matrix[..., 56 + k :: 3] for k in range(3))]
    for found, wanted in zip(blocks, expected, strict=True):
        error = np.abs(found - wanted).max(axis=(0, 2)) / np.abs(wanted).max(axis=(0, 2))
        assert error.max() < 1e-10


def test_narrow_windows_hold_the_same_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    points = rng.uniform([-100, 100, -15], [3100, 400, 15], (40, 3))
    model = nip.SplineModel(np.arange(16) * 200.0, [0, 400], rng.normal(2000, 20, (2, 16)), points)
    picks = nip.Attributes(points[:, 0], 1, 0, 1, 2000)
    whole = changes(model, picks, np.eye(152)).reshape(152, -1).T
    monkeypatch.setattr(forward_module, "_FULL_ROWS", 0)
    operator = nip.derivatives(model, picks)
    rows = operator.operator.rows
    assert rows.by_velocity.shape[-1] < 16 and whole.any(axis=1).all()
    np.testing.assert_allclose(operator.as_matrix(), whole, 1e-7, 1e-20)

    change, data = rng.normal(size=whole.shape[1]), rng.normal(size=len(whole))
    np.testing.assert_allclose(operator.mv(change), whole @ change, 1e-9)
    np.testing.assert_allclose(operator.T.mv(data), data @ whole, 1e-9)
    mixture = rng.normal(size=(len(rows.first), 4))
    mixed = np.einsum("pa,pac->pc", mixture[:40], whole.reshape(40, 4, -1)[..., :32])
    np.testing.assert_allclose(
        jax.jit(type(rows).normal)(rows, mixture), mixed.T @ mixed, 1e-9, 1e-20
    )
