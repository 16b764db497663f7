"""One triangle crossing: the tracer against the same loop in numba, and two devices against one."""

from functools import partial

import common  # noqa: F401  # sets JAX up
import jax
import numba
import numpy as np
from benchmark.clock import race

import jaxtomo as jt
from jaxtomo.layered.forward.solve import Forward, model_state
from jaxtomo.layered.forward.survey import plan
from jaxtomo.layered.shooting.segment import FAR, slack
from jaxtomo.layered.shooting.trace import ARRIVED, trace
from jaxtomo.runtime import blocks, fusion, sharding


@numba.njit(inline="always", error_model="numpy")
def falling_root(a, b, c):
    c = max(c, 0.0)
    discriminant = b * b - 4 * a * c
    if discriminant <= 0:
        return FAR
    root = np.sqrt(discriminant)
    above, below = (2 * c, root - b) if b < 0 else (b + root, -2 * a)
    return above / below if below * FAR > above else FAR


@numba.njit(error_model="numpy")
def fan(cells, links, first, x0, z0, slowness, angles, margin):
    """The time at which each ray leaves the mesh, and the triangles crossed by all."""
    times, crossings = np.empty(len(angles)), 0
    for number, angle in enumerate(angles):
        x, z, px, pz = x0, z0, slowness * np.sin(angle), slowness * np.cos(angle)
        cell, time = first, 0.0
        while cell >= 0:
            ax, az, bx, bz = cells[cell, 2], cells[cell, 3], cells[cell, 4], cells[cell, 5]
            gx, gz, dx, dz = cells[cell, 9], cells[cell, 10], x - cells[cell, 0], z - cells[cell, 1]
            a1, b1, c1 = (ax * gx + az * gz) / 4, ax * px + az * pz, ax * dx + az * dz
            a2, b2, c2 = (bx * gx + bz * gz) / 4, bx * px + bz * pz, bx * dx + bz * dz
            t0 = falling_root(-a1 - a2, -b1 - b2, 1 - c1 - c2 + margin)
            t1, t2 = falling_root(a1, b1, c1 + margin), falling_root(a2, b2, c2 + margin)
            tau = min(t0, t1, t2)
            along, steepness = gx * px + gz * pz, gx * gx + gz * gz
            time += tau * (px * px + pz * pz + tau * (along / 2 + tau * steepness / 12))
            x, z = x + tau * (px + tau * gx / 4), z + tau * (pz + tau * gz / 4)
            px, pz = px + tau * gx / 2, pz + tau * gz / 2
            cell = links[cell, 3 if tau == t0 else 4 if tau == t1 else 5]
            crossings += 1
        times[number] = time
    return times, crossings


def main():
    mesh = jt.Mesh.lattice(np.linspace(0, 250, 251), np.linspace(0, 40, 33))
    model = jt.LayeredModel.from_mesh(
        mesh, lambda x, z: 4.5 + 0.1 * z + 0.1 * np.sin(x / 9 + z / 4)
    )
    forward = Forward.of(model, plan(model, jt.Picks((20.3, 0.4), (100, 0))))
    gathers = forward.survey.gathers
    shot = jax.tree.map(lambda leaf: leaf[gathers.used.argmax()], gathers.shot)
    medium, _ = jax.jit(Forward.medium)(forward, model_state(model, forward.frame))
    angles = np.random.default_rng(0).uniform(0.65, 1.3, 32768)

    def ray(shared, angle):
        return trace(*shared, angle, 4096)[1:3]

    one = jax.jit(
        partial(fusion.fused, lambda shared, a: blocks.map_items(partial(ray, shared), a))
    )
    many = jax.jit(partial(sharding.map_sharded, ray))
    everywhere = sharding.replicate(((medium, shot), angles))
    cell = medium.locate(np.int32(0), shot.x, shot.z)
    slowness = float(medium.cell(cell).sloth_at(shot.x, shot.z)) ** 0.5
    tables = np.array(medium.cells), np.array(medium.frame.links)
    yardstick = partial(
        fan, *tables, int(cell), float(shot.x), float(shot.z), slowness, angles, slack()
    )

    (theirs, crossings), (ours, outcome) = yardstick(), one((medium, shot), angles)
    assert np.all(outcome == ARRIVED)
    np.testing.assert_allclose(ours, theirs, rtol=1e-7)
    times = race(
        yardstick, lambda: one((medium, shot), angles), lambda: many(*everywhere), rounds=25
    )
    print(f"{crossings:,} crossings; ns each: {np.round(1e9 * times / crossings, 1)}")
    print(f"one device over numba: {times[1] / times[0]:.2f}")
    print(f"{jax.device_count()} devices are {times[1] / times[2]:.2f} times as fast as one")
