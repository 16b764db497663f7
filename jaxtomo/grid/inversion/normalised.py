"""The paper's regularisation: damping and smoothing of normalised changes (eqs 12 to 14)."""

import math

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtomo.grid.forward.stencil import Shape
from jaxtomo.inverse.linear.cg import Vector
from jaxtomo.inverse.priors.penalty import Penalty


class Normalised(Penalty):
    """The damping and smoothing rows of eq. 14.

    A change of slowness divided by its deviation equals that of velocity, except for the sign. The
    unknowns beyond those of `shapes` are statics, which are damped with a factor of 1.
    """

    scale: Vector
    factors: Float[Array, "field 2"]
    """The weights of damping and smoothing, for the slowness and the reflector if they are free."""
    shapes: tuple[Shape, ...] = eqx.field(static=True)

    def rows(self, offset: Vector) -> Float[Array, " row"]:
        moves = self.scale > 0
        rest, rows = offset * moves / jnp.where(moves, self.scale, 1), []
        for shape, (damping, smoothing) in zip(self.shapes, self.factors, strict=True):
            field, rest = jnp.split(rest, [math.prod(shape)])
            rows += [damping * field, smoothing * _laplacian(field.reshape(shape)).ravel()]
        return jnp.concatenate([*rows, rest])

    def first_damping(self, suggested: float) -> float:
        """Limit the first damping to 10.

        These rows already constrain the step, and much more damping would stall the search.
        """
        return suggested / (1 + suggested / 10)

    def effort(self) -> tuple[float, int]:
        return 1e-4, 300


def _laplacian(field: Array) -> Array:
    """Apply the Laplacian of eq. 12 or eq. 13.

    At an edge the difference across it is left out, so that a constant dip costs nothing.
    """
    total = 0 * field
    for axis, size in enumerate(field.shape):
        if size > 2:
            widths = [(int(other == axis),) * 2 for other in range(field.ndim)]
            total -= jnp.pad(jnp.diff(field, 2, axis), widths)
    return total
