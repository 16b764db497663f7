"""Meshes, interfaces, topography and starting profiles: all host code."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxtomo as jt
from jaxtomo.core.depth_profile import from_refractions, from_transmissions
from jaxtomo.layered.forward.solve import model_state
from jaxtomo.layered.inversion.order import Order
from jaxtomo.layered.inversion.refine import refine
from jaxtomo.layered.model.hang import graded, mesh_below
from jaxtomo.layered.model.profile import Profile
from jaxtomo.layered.model.topography import surface_points
from jaxtomo.layered.shooting.frame import build_frame

quick = settings(max_examples=20, derandomize=True, deadline=None)
seeds = st.integers(0, 10_000).map(np.random.default_rng)


@quick
@given(seeds)
def test_interpolation_reproduces_a_plane(rng):
    mesh = jt.Mesh(np.r_[rng.uniform(0, 1, (60, 2)), [(0, 0), (0, 1), (1, 0), (1, 1)]], aspect=3)
    points = rng.uniform(0, 1, (200, 2))
    np.testing.assert_allclose(
        mesh.interpolate(mesh.nodes @ [2, -3], points), points @ [2, -3], atol=1e-9
    )


@quick
@given(seeds)
def test_refining_conforms_and_changes_no_value(rng):
    mesh = jt.Mesh.equilateral((0, 8), (0, 5), 1)
    values, points = rng.normal(size=len(mesh.nodes)), rng.uniform(0, 5, (100, 2))
    fine, finer_values = mesh, values
    for _ in range(2):
        fine, parents = refine(fine, rng.random(len(fine.triangles)) < 0.2)
        finer_values = finer_values[parents].mean(axis=1)
    assert fine.area.sum() == pytest.approx(40)
    ends, sides = fine.sides
    rim = fine.nodes[ends[sides[fine.neighbours < 0]]]
    assert np.linalg.norm(rim[:, 0] - rim[:, 1], axis=1).sum() == pytest.approx(26)
    np.testing.assert_allclose(
        fine.interpolate(finer_values, points), mesh.interpolate(values, points), atol=1e-9
    )


def test_figure_1_a_crossed_triangle_becomes_four_and_its_neighbour_two():
    height = np.sqrt(3)
    mesh = jt.Mesh([(0, 0), (2, 0), (1, height), (1, -height)], [(0, 1, 2), (0, 1, 3)])
    fine, _ = refine(mesh, np.array([True, False]))
    sides = np.sort(np.linalg.norm(fine.corners - np.roll(fine.corners, 1, axis=1), axis=2))
    np.testing.assert_allclose(sides, [[1, 1, 1]] * 4 + [[1, height, 2]] * 2)


@quick
@given(seeds)
def test_a_mesh_below_the_surface_covers_rough_ground(rng):
    x = np.linspace(0, 100, 60)
    surface = jt.Interface(x, np.cumsum(rng.normal(0, 1.5, 60)), kinks=True)
    mesh, _ = mesh_below(surface, np.linspace(0, 100, 17), graded(0.5, 30, 1.2))
    assert mesh.locate(np.c_[x, surface(x)])[1].min() > -1e-9


@pytest.mark.parametrize(
    ("nodes", "message"),
    [([(0, 0), (1, 1), (2, 2)], "not in line"), ([(0, 0), (1, 0), (0, 1), (1, 0)], "two nodes at")],
)
def test_bad_nodes_are_refused(nodes, message):
    with pytest.raises(jt.InputError, match=message):
        jt.Mesh(nodes)


def test_an_interface_is_smooth_but_for_its_kinks():
    x, inner = np.array([0, 1, 2.5, 3, 5, 6]), np.linspace(1, 5, 50)
    np.testing.assert_allclose(jt.Interface(x, x**2)(inner), inner**2)
    np.testing.assert_allclose(jt.Interface(x, x**2, kinks=True)(inner), np.interp(inner, x, x**2))
    tent = jt.Interface(x, np.abs(x - 3), kinks=x == 3, fixed=x > 4, active=x[1:] != 5)
    dense = tent.densified(0.3)
    assert np.diff(dense.x).max() == pytest.approx(0.3)
    np.testing.assert_allclose(dense(inner), np.abs(inner - 3), atol=1e-12)
    np.testing.assert_array_equal(dense.fixed, dense.x >= 5)
    np.testing.assert_array_equal(~dense.active, (dense.x[:-1] >= 3) & (dense.x[1:] <= 5))


@settings(quick, max_examples=5)
@given(seeds)
def test_crossed_interfaces_are_put_back_in_order(rng):
    x = np.linspace(0, 10, 21)
    curves = [jt.Interface(x, 1.0, fixed=True), jt.Interface(x, 1.2), jt.Interface(x[::2], 1.4), 3]
    model = jt.layer_cake((0, 10), curves, [1, 2, 3, 4])
    frame = build_frame(model)
    state = model_state(model, frame)
    free = frame.nodes + 2 + 21 + np.arange(21 + 11)
    state[free] += rng.normal(0, 0.3, len(free))
    restored = np.asarray(jax.jit(Order.restore)(Order.of(model, frame), state))
    assert set(np.flatnonzero(restored != state)) <= set(free)
    fine = np.linspace(0, 10, 2001)
    upper = curves[1].changed(depth=restored[free[:21]])(fine)
    lower = curves[2].changed(depth=restored[free[21:]])(fine)
    assert min(np.min(upper - 1), np.min(lower - upper)) > -1e-5


def survey(sources, receivers):
    sources, receivers = np.array(sources, float), np.array(receivers, float)
    return jt.Picks(np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1)))


def test_buried_shots_and_boreholes_do_not_define_the_surface():
    x = np.arange(0.0, 50, 5)
    ground = np.c_[x, -0.5 * x]
    shots = [(at, 0.4 - 0.5 * at) for at in (2.5, 22.5, 42.5)]
    well = [(31 + 0.1 * z, z) for z in range(-5, 20, 2)]
    np.testing.assert_array_equal(surface_points(survey(shots, [*ground, *well])), ground)
    on_ground = [(-10, 3), (12.5, -6.6), (22.5, -11)]
    found = surface_points(survey([*on_ground, (32.5, -10)], ground))
    assert sorted(map(tuple, found)) == sorted([*map(tuple, ground), *on_ground])
    assert surface_points(survey([(0, z) for z in range(5)], well)) is None


def test_depth_profiles_recover_a_gradient():
    distance = np.linspace(2, 100, 200)
    profile = from_refractions(distance, 2 / 40 * np.arcsinh(40 * distance / 1000))
    np.testing.assert_allclose(profile.velocity, 500 + 40 * profile.depth, rtol=0.03)
    depths = np.random.default_rng(0).uniform(0, 50, (2, 200))
    distance = np.hypot(20, depths[0] - depths[1])
    time = 2 / 10 * np.arcsinh(10 * distance / (2 * np.sqrt(np.prod(500 + 10 * depths, axis=0))))
    profile = from_transmissions(distance, time, depths)
    np.testing.assert_allclose(profile.velocity, 500 + 10 * profile.depth, rtol=0.03)


def test_a_line_in_map_coordinates_is_projected_and_an_area_refused():
    along = np.arange(0.0, 100, 10)
    points = np.c_[4e5 + 0.6 * along, 5e6 + 0.8 * along, -along / 10]
    picks = jt.Picks(points[0], points)
    section = Profile.through(picks).project(picks)
    np.testing.assert_allclose(section.receivers, np.c_[along, -along / 10], atol=1e-7)
    assert "offline" in section.notes[-1]
    picks = jt.Picks(points[3] + [40, -30, 0], points)
    with pytest.raises(jt.InputError, match="3-D"):
        Profile.through(picks).project(picks)
