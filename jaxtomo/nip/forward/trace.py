"""Kinematic and dynamic tracing of one normal ray, from its reflection point up to the surface.

A normal ray never turns, so height is the variable of integration, and a fixed number of
Runge-Kutta steps ends exactly at z = 0. The ray's state is x, its slope u = dx / d height, the
one-fraction time, and Q and P of a point source (Duveneck, eqs 3 and A3).
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.core.status import Status
from jaxtomo.nip import spline

STEEPEST = 85.0
"""The angle from the vertical, in degrees, beyond which a ray counts as turned."""

Scalar = Float[Array, ""]


class Medium(eqx.Module):
    """The velocity, with x counted from the first knot."""

    extended: Float[Array, "z x"]
    top: Scalar
    spacing: Float[Array, " 2"]
    shape: tuple[int, int] = eqx.field(static=True)

    @classmethod
    def of(cls, velocity: Float[Array, "z x"], top: Array, spacing: Array) -> "Medium":
        rows, columns = velocity.shape
        down, across = map(spline.extension, velocity.shape, spline.degrees(velocity.shape))
        extended = jnp.einsum("ik,kl,jl->ij", down, velocity, across, precision="highest")
        return cls(extended, top, spacing, (rows, columns))

    @property
    def stages(self) -> Float[np.ndarray, "stage 4"]:
        """The stages of the classic Runge-Kutta scheme, and a last one at the surface.

        There are two steps or more to a knot. The columns are the depth, the weight in the step and
        the distance to the next stage, all as fractions of the reflection point's depth; and
        whether the stage ends a step.
        """
        steps = max(24, 2 * self.shape[0] - 4)
        depth = 1 - (np.arange(steps)[:, None] + [0, 0.5, 0.5, 1]).ravel() / steps
        rest = np.array([[1 / 6, 1 / 3, 1 / 3, 1 / 6], [0.5, 0.5, 1, 0], [0, 0, 0, steps]]) / steps
        return np.r_[np.c_[depth, np.tile(rest, steps).T], np.zeros((1, 4))]

    def splines(self, axis: int, position: Array) -> tuple[Int[Array, ""], Array]:
        """Return the first extended coefficient and `spline.basis`, along z (0) or x (1)."""
        degree, spacing = spline.degrees(self.shape)[axis], self.spacing[axis]
        position = position if axis else position - self.top
        cell, fraction = spline.cell_of(position / spacing, self.shape[axis], degree)
        return cell, spline.basis(fraction, degree, spacing)

    def derivatives(self, x: Array, z: Array) -> Float[Array, "4 4"]:
        """Return the velocity's derivatives: [i, j] is taken i times by z and j times by x."""
        (row, down), (column, across) = self.splines(0, z), self.splines(1, x)
        size = down.shape[1], across.shape[1]
        patch = lax.dynamic_slice(self.extended, (row, column), size, allow_negative_indices=False)
        along = (patch[:, None] * across).sum(axis=2)
        return (down[:, :, None] * along).sum(axis=1)


class Ray(NamedTuple):
    """The state, and `Medium.derivatives`, at every stage."""

    state: Float[Array, "stage 5"]
    velocity: Float[Array, "stage 4 4"]


def rates(state: Float[Array, " 5"], velocity: Float[Array, "4 4"]) -> Float[Array, " 5"]:
    """Evaluate the ray equations and the dynamic ray tracing system, per unit of height."""
    _, u, _, q, p = state
    v, secant = velocity[0, 0], jnp.sqrt(1 + u**2)
    slope, curve = across_ray(velocity, u)
    return jnp.stack(
        [u, -(1 + u**2) * slope / v, secant / v, secant * v * p, -curve * q / (secant * v**2)]
    )


def across_ray(velocity: Float[Array, "i j"], u: Array) -> tuple[Array, Array]:
    """Return v_q and v_qq, times the first and the second power of the secant."""
    slope = velocity[0, 1] + u * velocity[1, 0]
    return slope, velocity[0, 2] + u * (2 * velocity[1, 1] + u * velocity[2, 0])


def trace(medium: Medium, point: Float[Array, " 3"]) -> Ray:
    x, depth, dip = point

    def stage(carried: tuple[Array, ...], scheme: Array) -> tuple[tuple[Array, ...], Ray]:
        state, base, total = carried
        share, weight, onward, ends = scheme
        velocity = medium.derivatives(state[0], share * depth)
        change = depth * rates(state, velocity)
        total = total + weight * change
        base = jnp.where(ends > 0.5, total, base)
        return (base + onward * change, base, total), Ray(state, velocity)

    zero = jnp.zeros_like(x)
    start = jnp.stack([x, jnp.tan(jnp.radians(dip)), zero, zero, zero + 1])
    return lax.scan(stage, (start,) * 3, jnp.asarray(medium.stages, x.dtype))[1]


def emergent(ray: Ray, v0: Scalar) -> Float[Array, " 4"]:
    """Return t0, M, the angle and x, as a stack with the near-surface velocity `v0` finds them.

    A stack measures sin(angle) / v0 and M cos²(angle), whatever `v0` it assumes. So these are
    kept, and where `v0` is the model's own, the angle is the ray's and M = P / Q.
    """
    x, u, time, q, p = ray.state[-1]
    sine = emergent_sine(ray, v0)
    m = p / (q * (1 + u**2) * (1 - sine**2))
    return jnp.stack([2 * time, m, jnp.degrees(jnp.arcsin(sine)), x])


def emergent_sine(ray: Ray, v0: Scalar) -> Scalar:
    u = ray.state[-1, 1]
    return v0 / ray.velocity[-1, 0, 0] * u / jnp.sqrt(1 + u**2)


def status_of(ray: Ray, point: Float[Array, " 3"], v0: Scalar) -> Int[Array, ""]:
    steep = jnp.abs(ray.state[:, 1]) < np.tan(np.radians(STEEPEST)).item()
    checks = (
        (jnp.all(steep) & (jnp.abs(point[2]) < STEEPEST), Status.TURNED),
        (jnp.all(ray.velocity[:, 0, 0] > 0) & (point[1] > 0), Status.UNREACHED),
        (jnp.all(ray.state[1:, 3] > 0), Status.CAUSTIC),
        (jnp.abs(emergent_sine(ray, v0)) < 1, Status.BAD_ANGLE),
    )
    status = jnp.int32(Status.OK)
    for passed, failure in checks[::-1]:
        status = jnp.where(passed, status, jnp.int32(failure))
    return status
