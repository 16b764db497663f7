"""The paper's regularisation: damping and smoothing of normalised changes (eqs 12 to 14)."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.grid.forward.stencil import Shape
from jaxtomo.inverse.cg import Vector
from jaxtomo.inverse.priors.penalty import Penalty


class Normalised(Penalty):
    """The rows below the data's in eq. 14.

    A change of slowness over its deviation is, but for the sign, that of velocity over its own.
    Unknowns beyond those of `shapes` are statics, which are damped with a factor of 1.
    """

    scale: Vector
    factors: Float[Array, "field 2"]
    """Damping and smoothing, for the slowness and the reflector as far as they are free."""
    shapes: tuple[Shape, ...] = eqx.field(static=True)

    def rows(self, offset: Vector) -> Float[Array, " row"]:
        moves = self.scale > 0
        rest, rows = offset * moves / jnp.where(moves, self.scale, 1), []
        for shape, (damping, smoothing) in zip(self.shapes, self.factors, strict=True):
            field, rest = jnp.split(rest, [math.prod(shape)])
            rows += [damping * field, smoothing * _laplacian(field.reshape(shape)).ravel()]
        return jnp.concatenate([*rows, rest])

    def first_damping(self, suggested: float) -> float:
        """At most 10. These rows are firm already, and much more would stall the search."""
        return suggested / (1 + suggested / 10)

    def effort(self) -> tuple[float, int]:
        return 1e-4, 300


def _laplacian(field: Array) -> Array:
    """Eq. 12, or eq. 13. At an edge the difference across it is left out, so that a dip is free."""
    total = 0 * field
    for axis, size in enumerate(field.shape):
        if size > 2:
            widths = [(int(other == axis),) * 2 for other in range(field.ndim)]
            total -= jnp.pad(jnp.diff(field, 2, axis), widths)
    return total
