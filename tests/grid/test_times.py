import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxtomo as jt
from jaxtomo.grid import GridModel, Surface


def times(model, picks, **ends):
    return np.asarray(jt.traveltimes(model, picks, **ends))


def in_gradient(velocity, gradient, a, b):
    """The time between two points, along the arc of a circle."""
    size, squares = np.linalg.norm(gradient), np.sum((a - b) ** 2, axis=-1)
    return np.arccosh(1 + size**2 * squares / (2 * velocity(*a.T) * velocity(*b.T))) / size


def test_first_arrivals_in_a_tilted_gradient(grid, picks):
    def velocity(x, y, z):
        return 1300 + 1.5 * x - 1.0 * y + 12 * z

    found = times(GridModel(grid, velocity, 20.0), picks)[:120]
    exact = in_gradient(velocity, [1.5, -1, 12], picks.sources, picks.receivers)[:120]
    np.testing.assert_allclose(found, exact, rtol=5e-4)


def test_a_dipping_plane_in_uniform_ground(grid, picks):
    normal = np.array([-0.12, 0.06, 1])
    plane = Surface(grid.x, grid.y, lambda x, y: 10 + 0.12 * x - 0.06 * y)
    image = picks.sources + 2 * np.outer(10 - picks.sources @ normal, normal) / (normal @ normal)
    exact = np.where(
        picks.phase == "1.2", np.linalg.norm(picks.receivers - image, axis=1), picks.distance
    )
    np.testing.assert_allclose(times(GridModel(grid, 1500, plane), picks), exact / 1500, rtol=1e-6)


def test_a_flat_reflector_in_a_gradient(grid, picks):
    def velocity(x, y, z):
        return 1200 + 8 * z

    def reflected(a, b):
        def by_way_of(share):
            bounce = np.r_[(a + share * (b - a))[:2], 22]
            return sum(in_gradient(velocity, [8], end, bounce) for end in (a, b))

        return minimize_scalar(by_way_of, bounds=(0, 1)).fun

    exact = list(map(reflected, picks.sources[120:], picks.receivers[120:]))
    np.testing.assert_allclose(times(GridModel(grid, velocity, 22.0), picks)[120:], exact, 5e-4)


def test_the_earliest_of_several_reflections_is_found(grid, picks):
    trough = Surface(grid.x, grid.y, lambda x, y: 4 + 22 * np.exp(-(((x - 60) / 16) ** 2)) + 0 * y)
    x, y = np.meshgrid(np.arange(0, 120.1, 0.5), np.arange(0, 96.1, 0.5))
    points = np.c_[x.ravel(), y.ravel(), trough(x, y).ravel()]
    least = [
        sum(np.linalg.norm(points - end, axis=1) for end in pair).min()
        for pair in zip(picks.sources[120:], picks.receivers[120:], strict=True)
    ]
    np.testing.assert_allclose(times(GridModel(grid, 1.0, trough), picks)[120:], least, 2e-3)


def test_the_eikonal_field_leads_round_a_slow_wall(grid, picks):
    """The one-dimensional ray goes through the wall, and bending alone would leave it there."""
    x, y, _ = grid.nodes
    walled = GridModel(grid, np.where((x == 60) & (y < 70), 50.0, 1000.0), 25.0)
    a, b = picks.sources[:120], picks.receivers[:120]
    across = ((a[:, 0] - 60) * (b[:, 0] - 60) < 0) & (np.maximum(a[:, 1], b[:, 1]) < 60)
    across &= np.minimum(np.abs(a[:, 0] - 60), np.abs(b[:, 0] - 60)) > 8
    a, b = a[across], b[across]
    plan = sum(np.hypot(np.abs(end[:, 0] - 60) - 6, end[:, 1] - 72) for end in (a, b)) + 12
    assert across.sum() > 10
    found = times(walled, picks)[:120][across]
    np.testing.assert_allclose(found, np.hypot(plan, (a - b)[:, 2]) / 1000, rtol=0.03)
    assert np.all(found < picks.distance[:120][across] / 1000 + 0.9 * 6 / 50)


def test_a_ray_does_not_cross_the_air_over_a_valley(grid, picks):
    valley = Surface(grid.x, grid.y, lambda x, y: -0.4 * np.abs(x - 60) + 0 * y)
    model = GridModel(jt.grid.Grid(grid.x, grid.y, grid.z, valley), 1000, 20.0)
    a, b = (np.c_[end[:, :2], valley(*end.T[:2])] for end in (picks.sources, picks.receivers))
    unfolded = np.hypot((a - b)[:, 0] * np.hypot(1, 0.4), (a - b)[:, 1])
    found = times(model, picks.changed(sources=a, receivers=b))
    np.testing.assert_allclose(found[:120], unfolded[:120] / 1000, rtol=0.01)


def test_reciprocity(model, picks):
    # With as many receivers as sources, the eikonal fields are those of the sources both ways.
    there = picks.changed(receivers=picks.receivers[np.arange(240) % 6])
    back = there.changed(sources=there.receivers, receivers=there.sources)
    np.testing.assert_allclose(times(model, back), times(model, there), rtol=1e-4)


def test_units_and_map_coordinates_do_not_matter(model, picks):
    shift, grid = np.array([500_000, 5_000_000, -300]), model.grid
    x, y = grid.x * 1e3 + shift[0], grid.y * 1e3 + shift[1]
    ground, dome = (
        Surface(x, y, s.depth * 1e3 + shift[2]) for s in (grid.surface, model.reflector)
    )
    far = GridModel(jt.grid.Grid(x, y, grid.z * 1e3, ground), model.velocity * 1e9, dome)
    ends = {name: getattr(picks, name) * 1e3 + shift for name in ("sources", "receivers")}
    np.testing.assert_allclose(times(far, picks.changed(**ends)) * 1e6, times(model, picks), 1e-5)


def test_a_sensor_below_the_reflector_has_no_reflection(start, picks):
    shallow = Surface(start.grid.x, start.grid.y, start.grid.surface.depth + 5)
    model = replace(start, reflector=shallow)
    below = [end[:, 2] > shallow(*end.T[:2]) for end in (picks.sources, picks.receivers)]
    lost = (below[0] | below[1]) & (picks.phase == "1.2")
    assert lost.any()
    np.testing.assert_array_equal(np.isinf(times(model, picks)), lost)
    changes = np.asarray(jt.frechet(model, picks).mv(model.parameters))
    np.testing.assert_array_equal(changes == 0, lost)


def test_a_sensor_just_above_the_ground_is_lowered(model, picks, caplog):
    raised = picks.changed(receivers=picks.receivers - [0, 0, 0.01])
    with caplog.at_level(logging.WARNING, "jaxtomo"):
        np.testing.assert_allclose(times(model, raised), times(model, picks), atol=1.1e-5)
    assert "18 of 20 receivers lie just above" in caplog.text


@pytest.mark.parametrize("move", [[-50, 0, 0], [0, 70, 0], [0, 0, -3], [0, 0, 60]])
def test_a_sensor_outside_is_refused(model, picks, move):
    with pytest.raises(jt.InputError, match=r"receiver at x = .* outside the grid, which spans"):
        times(model, picks.changed(receivers=picks.receivers + move))


def test_what_the_model_cannot_give_is_refused(model, picks):
    with pytest.raises(jt.InputError, match="120 picks are reflections, but the model has no"):
        times(replace(model, reflector=None), picks)
    with pytest.raises(jt.InputError, match=r"no phase '2\.1'"):
        times(model, picks.changed(phase="2.1"))
    with pytest.raises(jt.InputError, match="have no y"):
        times(model, jt.Picks([1, 0], [9, 0]))
    with pytest.raises(jt.InputError, match="one point or one for each of"):
        times(model, picks, sources=np.zeros((3, 3)))
