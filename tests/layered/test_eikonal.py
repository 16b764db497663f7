"""First arrivals against another program's."""

import numpy as np
import pytest

import jaxtomo as jt


def test_a_slow_zone_with_several_branches_and_a_shadow():
    fteikpy = pytest.importorskip("fteikpy", reason="fteikpy is in the extra `bench`")

    def velocity(x, z):
        return (800 + 22 * z) * (1 - 0.5 * np.exp(-(((x - 55) / 12) ** 2) - ((z - 10) / 6) ** 2))

    model = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((0, 100), (0, 40), 1.0), velocity)
    receivers = np.r_[np.c_[np.arange(20, 100, 2), np.zeros(40)], np.c_[np.full(15, 80), 2:32:2]]
    ours = jt.traveltimes(model, jt.Picks((10, 0), receivers))

    grid = velocity(*np.meshgrid(np.arange(0.025, 100, 0.05), np.arange(0.025, 40, 0.05)))
    theirs = fteikpy.Eikonal2D(grid, (0.05, 0.05)).solve((0, 10))(receivers[:, ::-1])
    assert np.sqrt(np.mean((ours / theirs - 1) ** 2)) < 1e-3
