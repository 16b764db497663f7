"""Rays that run along an edge of the mesh on which the velocity is greater than on either side.

The gradient jumps at such a ridge, and bends rays away on both sides. One ray turns just short of
it, the next goes through, and they emerge far apart however close their take-off angles are. The
first arrivals between them graze the ridge, run along it, and leave it at a tangent to either side.

Those all have the same take-off angle, so a fan lends them the angles of the rays that cross the
ridge at less than `Shot.grazing`. The end of a ray then moves continuously with its angle. The time
is still exact for the path, and the small kink at the ridge makes it late only in second order.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxtomo.layered.shooting import segment
from jaxtomo.layered.shooting.medium import Medium
from jaxtomo.layered.shooting.segment import Cell, Index, Ray, Scalar, ray_sloth, slack, stretched
from jaxtomo.runtime.lockstep import either
from jaxtomo.runtime.primitives import choose

_ROUNDINGS = 8
"""A ray that has passed the triangles at a node is off its edge by less than so many `slack()`."""


class Crossing(NamedTuple):
    """The way of a ray through one cell."""

    cell: Cell
    """The cell as the ray feels it. On a ridge, that is without the gradient across the ray."""
    ray: Ray
    tau: Scalar
    onward: Index
    run: Scalar | None
    """The τ for which the ray will still follow a ridge. Its sign is the side to which it turns."""


def follow(medium: Medium, index: Index, free: Crossing, grazing: Scalar) -> Crossing:
    """Return the `free` crossing of the cell `index`, or else the one along a ridge."""
    cell, ray, run = free.cell, free.ray, free.run
    assert run is not None
    weights, speed = cell.barycentric(ray.x, ray.z), jnp.hypot(ray.px, ray.pz)
    # Of the three edges, only the one that is most nearly parallel to the ray can hold it.
    edge = None
    for corner, (nx, nz) in enumerate(zip(cell.by_x, cell.by_z, strict=True)):
        height = lax.rsqrt(nx**2 + nz**2)
        sine, middle = (nx * ray.px + nz * ray.pz) * height / speed, weights[corner - 1]
        middle *= 4 * weights[corner - 2]
        own = sine, nx * height, nz * height, weights[corner], height, middle
        own = *own, cell.neighbours[corner]
        edge = own if edge is None else choose(jnp.abs(sine) < jnp.abs(edge[0]), own, edge)
    assert edge is not None
    sine, nx, nz, weight, height, middle, neighbour = edge
    # The lent angles narrow to none at each node, since the next edge may be no ridge.
    lent, close = grazing * middle, _ROUNDINGS * slack()
    joins, stays = (sine > slack()) & (sine < lent), (run != 0) & (jnp.abs(sine) < close)

    def on_edge() -> Crossing:
        (ax, az), (bx, bz) = cell.acceleration, medium.cell(neighbour).acceleration
        is_ridge = (ax * nx + az * nz > 0) & (bx * nx + bz * nz < 0)
        # The first third of the lent angles go to ever longer runs that turn back, the second to
        # ever shorter ones that go through, and the last to rays that cross ever more steeply.
        part = 3 * (sine - slack()) / jnp.where(joins, lent - slack(), 1) - 1
        side = jnp.sign(nx * ray.pz - nz * ray.px)
        length = free.tau * jnp.maximum(1 / (jnp.abs(part) + slack()) - 1, 0)
        left = jnp.where(joins, side * jnp.copysign(length, part), run)
        lost = speed * sine * jnp.where(joins, jnp.minimum(2 - part, 1), 1)
        gap = weight * height
        bent = Ray(ray.x - gap * nx, ray.z - gap * nz, ray.px - lost * nx, ray.pz - lost * nz)
        size = jnp.sqrt(ray_sloth(cell, ray) / ray_sloth(cell, bent))
        bent = bent._replace(px=size * bent.px, pz=size * bent.pz)
        rate = (cell.gradient[0] * bent.px + cell.gradient[1] * bent.pz) / ray_sloth(cell, ray)
        along = rate * bent.px, rate * stretched(bent.pz, cell.anisotropy, 2)
        felt = cell._replace(gradient=choose(left != 0, along, cell.gradient))
        tau, onward = segment.leave(felt, bent)
        turns = jnp.abs(left), jnp.where(side * left > 0, index, neighbour), jnp.zeros(())
        passes = tau, onward, left - jnp.sign(left) * tau
        ridge = Crossing(felt, bent, *choose((left != 0) & (jnp.abs(left) < tau), turns, passes))
        return choose(is_ridge, ridge, free)

    return either((joins | stays) & (weight < close) & (neighbour >= 0), on_edge, lambda: free)
