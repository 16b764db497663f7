"""The Fréchet derivatives of one pick, by ray perturbation theory (Duveneck, appendix A).

Eqs A1, A5 and A11 integrate a perturbation along the ray, weighted by the propagator from there
to the surface. Here the propagator's row for each attribute is carried back from the surface,
through the stages of the ray itself. So one sweep serves all coefficients, and the derivatives
are those of the traced attributes to rounding, however long the steps are.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.nip import spline
from jaxtomo.nip.forward.trace import Medium, Ray, Scalar, across_ray, emergent_sine, rates
from jaxtomo.runtime.primitives import greater, lesser

Propagator = Float[Array, "5 attribute"]
"""The derivatives of the attributes by the state of the ray, somewhere along it."""

PerAttribute = Float[Array, " attribute"]

_RADIAN = np.degrees(1).item()


class Perturbation(NamedTuple):
    """The derivatives by `width` columns of coefficients from `first` on, and by x, z and dip."""

    by_velocity: Float[Array, "attribute z width"]
    by_point: Float[Array, "attribute 3"]
    first: Int[Array, ""]


class _Sweep(NamedTuple):
    rows: tuple[Propagator, Propagator, Propagator]
    """The derivatives by the three states that the Runge-Kutta scheme carries."""
    by_surface: PerAttribute
    by_depth: PerAttribute
    by_velocity: Float[Array, "z x attribute"]


def perturb(
    medium: Medium, ray: Ray, point: Float[Array, " 3"], v0: Scalar, width: int
) -> Perturbation:
    depth, (down, across) = point[1], spline.degrees(medium.shape)
    first, _ = window(medium, ray, width)

    def stage(sweep: _Sweep, here: tuple[Array, Ray]) -> tuple[_Sweep, None]:
        (share, weight, onward, ends), (state, velocity) = here
        by_next, by_base, by_total = sweep.rows
        by_base = by_base + by_next
        by_total = by_total + ends * by_base
        by_change = onward * by_next + weight * by_total
        by_rate, u = depth * by_change, state[1]
        by_value, by_slope, by_curve = _kernels(by_rate, state, velocity)
        kernels = by_value + sweep.by_surface, by_slope, by_curve

        def response(change: Array) -> Array:
            """Return the response to a velocity change with these derivatives.

            These are ΔB and ΔS1 of eqs A1 and A6.
            """
            terms = change[0, 0], *across_ray(change, u)
            return sum((a[..., None] * b for a, b in zip(terms, kernels, strict=True)), 0 * u)

        # A ray that is moved meets the velocity's own derivatives as a change: ΔS2 of eq. A7.
        by_x, by_z = response(velocity[:, 1:]), response(velocity[1:])
        by_state = jnp.stack([by_x, *_paraxial(by_rate, kernels, state, velocity)])
        longer = (rates(state, velocity)[:, None] * by_change).sum(axis=0)

        (row, in_z), (column, in_x) = medium.splines(0, share * depth), medium.splines(1, state[0])
        patch = response(in_z[:3, None, :, None] * in_x[None, :3, None, :])
        return _Sweep(
            (by_state, (1 - ends) * by_base, by_total),
            jnp.zeros_like(by_z),
            sweep.by_depth + share * by_z + longer,
            _add_at(sweep.by_velocity, (row, column - first, jnp.int32(0)), patch),
        ), None

    at_surface, by_surface = _emergence(ray, v0)
    zeros = jnp.zeros_like(at_surface)
    empty = jnp.zeros((len(medium.extended), width + 2 * spline.margin(across), 4), depth.dtype)
    sweep = _Sweep((zeros, zeros, at_surface), by_surface, zeros[0], empty)
    sweep, _ = lax.scan(stage, sweep, (jnp.asarray(medium.stages, depth.dtype), ray), reverse=True)

    by_start = sum(sweep.rows, zeros)
    by_dip = by_start[1] * (1 + ray.state[0, 1] ** 2) / _RADIAN
    by_velocity = _fold(_fold(sweep.by_velocity, down).swapaxes(0, 1), across).T
    by_point = jnp.stack([by_start[0], sweep.by_depth, by_dip], axis=1)
    return Perturbation(by_velocity, by_point, first)


def _kernels(by_rate: Propagator, state: Array, velocity: Array) -> tuple[PerAttribute, ...]:
    """Return the derivatives of the attributes by v and the `across_ray` terms at one stage."""
    _, by_u, by_time, by_q, by_p = by_rate
    _, u, _, q, p = state
    slowness, secant = 1 / velocity[0, 0], jnp.sqrt(1 + u**2)
    slope, curve = across_ray(velocity, u)
    by_slope = by_u * (-(1 + u**2) * slowness)
    by_curve = by_p * (-q * slowness**2 / secant)
    divided = by_slope * slope + by_time * (secant * slowness) + by_curve * (2 * curve)
    return by_q * (secant * p) - divided * slowness, by_slope, by_curve


def _paraxial(
    by_rate: Propagator, kernels: tuple[PerAttribute, ...], state: Array, velocity: Array
) -> tuple[PerAttribute, ...]:
    """Return the derivatives of the attributes by u, time, Q and P, through one stage's rates."""
    (by_x, _, by_time, by_q, by_p), (_, by_slope, by_curve) = by_rate, kernels
    _, u, _, _, p = state
    v, secant = velocity[0, 0], jnp.sqrt(1 + u**2)
    slope, curve = across_ray(velocity, u)
    tilt = u / (1 + u**2)
    by_u = (
        by_x
        + by_slope * (velocity[1, 0] + 2 * tilt * slope)
        + (by_time / v + by_q * (v * p)) * (tilt * secant)
        + by_curve * (2 * (velocity[1, 1] + u * velocity[2, 0]) - tilt * curve)
    )
    return by_u, jnp.zeros_like(by_u), by_p * (-curve / (secant * v**2)), by_q * (secant * v)


def _emergence(ray: Ray, v0: Scalar) -> tuple[Propagator, PerAttribute]:
    """Return the derivatives of `emergent` by the last state (eqs A4 and A9), and by v there."""
    _, u, _, q, p = ray.state[-1]
    v, sine, zero = ray.velocity[-1, 0, 0], emergent_sine(ray, v0), jnp.zeros_like(u)
    squared = 1 - sine**2
    by_p = 1 / (q * (1 + u**2) * squared)
    m = p * by_p
    by_sine = jnp.stack([zero, 2 * m * sine / squared, _RADIAN / jnp.sqrt(squared), zero])
    time, curvature, _, position = jnp.eye(4, dtype=u.dtype)
    by_u = by_sine * v0 / (v * (1 + u**2) ** 1.5) - curvature * 2 * m * u / (1 + u**2)
    rows = jnp.stack([position, by_u, 2 * time, -curvature * m / q, curvature * by_p])
    return rows, -by_sine * sine / v


def window(medium: Medium, ray: Ray, width: int) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """Return the first of `width` columns of coefficients for a ray, and whether they suffice."""
    count, degree = medium.shape[1], spline.degrees(medium.shape)[1]
    x = ray.state[:, 0] / medium.spacing[1]
    left, right = (spline.cell_of(end, count, degree)[0] for end in (x.min(), x.max()))
    first = lesser(greater(left - spline.margin(degree), 0), count - width)
    last = lesser(right + degree - spline.margin(degree), count - 1)
    return first, last < first + width


def _add_at(array: Array, corner: tuple[Array, ...], patch: Array) -> Array:
    total = lax.dynamic_slice(array, corner, patch.shape, allow_negative_indices=False) + patch
    return lax.dynamic_update_slice(array, total, corner, allow_negative_indices=False)


def _fold(array: Float[Array, "extended a b"], degree: int) -> Float[Array, "knot a b"]:
    """Apply the transpose of `spline.extension`, as sums: a kernel cannot hold a matrix product."""
    margin = spline.margin(degree)
    count = len(array) - 2 * margin
    matrix, total = spline.extension(count, degree), array[margin : margin + count]
    for beyond in (*range(margin), *range(margin + count, len(array))):
        total = total + jnp.asarray(matrix[beyond, :, None, None], array.dtype) * array[beyond]
    return total
