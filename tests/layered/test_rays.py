"""`trace_rays` against closed forms and against the analytic derivatives, by public names alone."""

import jax
import numpy as np
import pytest

import jaxtomo as jt

TOP, GRADIENT = 1.0, np.array([0.004, -0.06])
"""The squared slowness at (0, 0), and its gradient. Every ray is then one parabola."""
MESH = jt.Mesh.equilateral((0, 40), (0, 12), 2.0)
SMOOTH = jt.LayeredModel.from_mesh(MESH, lambda x, z: (TOP + GRADIENT @ [x, z]) ** -0.5)
X = np.linspace(0, 40, 6)
LAYERS = jt.LayeredModel(
    [jt.Layer(MESH, lambda x, z, v=v: v + 0.1 * z + 0.02 * np.sin(x / 4)) for v in (1.5, 2.5)],
    [jt.Interface(X, depth) for depth in (0, 3 + 0.2 * np.sin(X / 7), 12)],
)


def parabolas(source, angles, xp=np):
    """Return the time and the x at which each ray reaches z = 0 (eqs 3 and 5 of the paper)."""
    sloth = TOP + GRADIENT @ source
    px, pz = xp.sqrt(sloth) * xp.sin(angles), xp.sqrt(sloth) * xp.cos(angles)
    tau = -2 * (pz + xp.sqrt(pz**2 - GRADIENT[1] * source[1])) / GRADIENT[1]
    along = GRADIENT[0] * px + GRADIENT[1] * pz
    time = sloth * tau + along * tau**2 / 2 + GRADIENT @ GRADIENT * tau**3 / 12
    return time, source[0] + px * tau + GRADIENT[0] * tau**2 / 4


def test_rays_and_their_derivatives_are_the_closed_form_parabolas_under_jit_and_vmap():
    sources, angles = np.array([[3.0, 0], [5.3, 1.7]]), np.linspace(1.1, 1.5, 5)

    def ends(source, angles):
        rays = jt.trace_rays(SMOOTH, source, angles)
        return rays.time, rays.end[:, 0]

    def with_derivatives(function):
        def both(source):
            return function(source, angles), jax.jacfwd(function, (0, 1))(source, angles)

        return jax.tree.leaves(jax.jit(jax.vmap(both))(sources))

    expected = with_derivatives(lambda source, angles: parabolas(source, angles, jax.numpy))
    for found, exact in zip(with_derivatives(ends), expected, strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-9)


def test_the_path_lies_on_the_parabola_and_a_ray_that_fails_says_so():
    rays = jt.trace_rays(SMOOTH, (3, 0), [1.1, 0.05, -1.1, np.nan])
    assert rays.status.tolist() == [jt.Status.OK] + [jt.Status.UNREACHED] * 3
    assert np.isinf(rays.time[1:]).all()
    np.testing.assert_allclose([rays.end[1, 1], rays.end[2, 0]], [12, 0], atol=1.01)
    (x, z), slowness = np.asarray(rays.path[0]).T, np.sqrt(TOP + 3 * GRADIENT[0])
    px, pz = slowness * np.sin(1.1), slowness * np.cos(1.1)
    tau = 2 * (np.sqrt(px**2 + GRADIENT[0] * (x - 3)) - px) / GRADIENT[0]
    np.testing.assert_allclose(z, pz * tau + GRADIENT[1] * tau**2 / 4, atol=1e-9)
    assert len(np.unique(x)) > 20 and x[0] == pytest.approx(3) and x[-1] == rays.end[0, 0]


def test_the_analytic_derivatives_equal_jacfwd_of_the_tracer():
    def shoot(parameters, phase, angles):
        rays = jt.trace_rays(LAYERS.with_parameters(parameters), (4.3, 0), angles, phase)
        return (rays.time, rays.end), rays

    cases = {"1.2": [0.2, 0.5], "2.1": [0.53, 0.55]}
    expected, ends = [], []
    for phase, angles in cases.items():
        (time, end), rays = jax.jacfwd(shoot, has_aux=True)(LAYERS.parameters, phase, angles)
        assert (rays.status == jt.Status.OK).all()
        # At a fixed angle the end of the ray moves, which takes slowness · displacement.
        expected += list(time - np.einsum("ra,rap->rp", rays.slowness, end))
        ends += list(rays.end)
    picks = jt.Picks((4.3, 0), ends, phase=np.repeat(list(cases), 2))
    analytic = jt.frechet(LAYERS, picks).as_matrix()
    np.testing.assert_allclose(analytic, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


def test_a_traced_source_starts_in_its_own_layer():
    model = jt.layer_cake((0, 40), [3, 12], [1.5, 2.5])
    sources = np.array([[9, 1.0], [9, 8], [9, 13]])
    times = jax.vmap(lambda source: jt.trace_rays(model, source, np.pi, "first").time)(sources)
    np.testing.assert_allclose(times, [1 / 1.5, 3 / 1.5 + 5 / 2.5, np.inf])


@pytest.mark.parametrize(
    ("source", "phase", "words"),
    [
        ((4, 0), "1.3", "head wave"),
        ((4, -1), "1.1", "outside"),
        ((4, 0), "3.1", "needs layer 3"),
        ((4, 0, 0), "1.1", "one point"),
    ],
)
def test_bad_input_is_refused(source, phase, words):
    with pytest.raises(jt.InputError, match=words):
        jt.trace_rays(LAYERS, source, 0.3, phase)
