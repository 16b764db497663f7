"""Rays that are traced together, and the first guess of their paths.

A bundle's arrays have a row for each surface and a column for each ray. All its rays are in the
same layer at once, so that coefficients are scalars and the work vectorises. Above its upper end
and below its lower end, a ray's vertices rest at those ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.crosswell.polynomial import mean, value
from jaxtomo.runtime.primitives import get, greater, lesser, put

WIDTH = 32
"""The number of rays in a bundle."""

PerRay = Float[Array, " ray"]
PerVertex = Float[Array, "surface ray"]

_MOST_ITERATIONS = 30


class Stack(NamedTuple):
    """The model as coefficients of powers, in units of its size and of its typical slowness."""

    surfaces: Float[Array, "surface 10"]
    slowness: Float[Array, "layer 10"]
    anisotropy: Float[Array, " layer"] | None = None

    def stretched(self, layer: Array, vertical: Any) -> Any:
        """Multiply depths and their slopes by a layer's anisotropy, which makes it isotropic."""
        if self.anisotropy is None:
            return vertical
        ratio = get(self.anisotropy, layer)
        return jax.tree.map(lambda values: values * ratio, vertical)


class Bundle(NamedTuple):
    """A bundle's rays, in the tracer's coordinates.

    Attributes:
        upper: x, y and z of the end that is in the higher layer.
        lower: x, y and z of the end that is in the lower layer.
        first: The layer of `upper`, from 0. It is large where there is no ray.
        last: The layer of `lower`, from 0. It is negative where there is no ray.
        slope: The slope of the layering between the ends, along x and y.
        span: The least of `first`, and one more than the greatest of `last`.
    """

    upper: tuple[PerRay, PerRay, PerRay]
    lower: tuple[PerRay, PerRay, PerRay]
    first: Int[Array, " ray"]
    last: Int[Array, " ray"]
    slope: tuple[PerRay, PerRay]
    span: tuple[Int[Array, ""], Int[Array, ""]]

    def sweep(self, body: Callable[[Array, Any], Any], start: Any) -> Any:
        """Run `body(layer, carry)` for the layers of all the rays, from the top down."""
        return lax.fori_loop(*self.span, body, start)

    def held(self, surface: Array, axis: int, free: PerRay) -> PerRay:
        """Return one coordinate on `surface`: `free` between a ray's ends, or else the end's."""
        below = jnp.where(surface > self.last, self.lower[axis], free)
        return jnp.where(surface <= self.first, self.upper[axis], below)


def first_guess(stack: Stack, rays: Bundle) -> tuple[PerVertex, PerVertex]:
    """Guess x and y on each surface by Snell's law, as if layers were parallel, plane and uniform.

    The paper bends from the straight line. The segment in a thin fast bed must then grow a
    hundredfold, which takes Newton's method many steps; here it costs a search for one number.
    """
    (x0, y0, z0), (x1, y1, z1) = rays.upper, rays.lower
    dx, dy, dz = x1 - x0, y1 - y0, z1 - z0
    zeros, zero = jnp.zeros((len(stack.surfaces), len(dx))), jnp.zeros_like(dx)

    def cross(layer: Array, carry: Any) -> Any:
        before, least, shares, slownesses = carry
        base = get(stack.surfaces, layer + 1)
        above, below = value(base, x0, y0) - z0, z1 - value(base, x1, y1)
        after = jnp.where(layer < rays.last, above / greater(above + below, 1e-20), 1)
        after = jnp.where(layer < rays.first, 0, lesser(greater(after, before), 1.0))
        # A ray may run most of its way in one bed, so each is judged by its mean between the ends.
        slowness = mean(get(stack.slowness, layer), x0, y0, x1, y1)
        slowness = jnp.where(after > before, greater(slowness, 1e-6), 1e6)
        shares, slownesses = put(shares, layer, after - before), put(slownesses, layer, slowness)
        return after, lesser(least, slowness), shares, slownesses

    _, least, shares, slownesses = rays.sweep(cross, (zero, zero + 1e6, zeros, zeros))

    sx, sy = rays.slope
    steep = 1 + sx * sx + sy * sy
    down = (dz - sx * dx - sy * dy) / steep
    along = dx + sx * down, dy + sy * down, dz - down
    wanted = sum(part * part for part in along) / greater(steep * down * down, 1e-24)
    wanted = jnp.sqrt(lesser(greater(wanted, 1e-8), 1e10))

    def reach(layer: Array, tangent: PerRay) -> tuple[PerRay, PerRay]:
        """Return the distance along a layer for a `tangent` in the fastest, and its derivative."""
        slowness = get(slownesses, layer)
        inverse = 1 / (slowness * slowness + (slowness - least) * (slowness + least) * tangent**2)
        part = stack.stretched(layer, get(shares, layer)) * least * jnp.sqrt(inverse)
        return part * tangent, part * slowness * slowness * inverse

    def improve(carry: Any) -> Any:
        def add(layer: Array, sums: tuple[PerRay, PerRay]) -> tuple[PerRay, PerRay]:
            part, slope = reach(layer, tangent)
            return sums[0] + part, sums[1] + slope

        # The reach is concave in the tangent, so Newton's method closes in from below.
        iterations, _, tangent, _ = carry
        total, slope = rays.sweep(add, (zero, zero))
        total = jnp.where(rays.last > rays.first, total, wanted)
        return iterations + 1, tangent, tangent + (wanted - total) / greater(slope, 1e-20), total

    def unfinished(carry: Any) -> Array:
        short = jnp.any(carry[3] < (1 - 1e-5) * wanted)
        return short & (carry[0] < _MOST_ITERATIONS)

    _, tangent, _, total = lax.while_loop(unfinished, improve, (0, wanted, wanted, zero))
    scale = 1 / greater(total, 1e-20)

    def place(layer: Array, carry: Any) -> Any:
        share, run, x, y = carry
        share, run = share + get(shares, layer), run + scale * reach(layer, tangent)[0]
        x = put(x, layer + 1, rays.held(layer + 1, 0, x0 + share * dx + (run - share) * along[0]))
        y = put(y, layer + 1, rays.held(layer + 1, 1, y0 + share * dy + (run - share) * along[1]))
        return share, run, x, y

    top = rays.span[0]
    return rays.sweep(place, (zero, zero, put(zeros, top, x0), put(zeros, top, y0)))[2:]
