"""Rays that are traced together.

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

from jaxtomo.runtime.primitives import get

WIDTH = 32
"""The number of rays in a bundle."""

PerRay = Float[Array, " ray"]
PerVertex = Float[Array, "surface ray"]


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
