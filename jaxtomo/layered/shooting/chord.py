"""The exact time along straight lines through the triangles of one layer."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxtomo.layered.shooting.segment import FAR, Cell, Index, Scalar, slack
from jaxtomo.runtime.primitives import greater, lesser

Point = tuple[Scalar, Scalar]


class Passage(NamedTuple):
    """The part of a line from a to b that lies in one cell, with s going from 0 at a to 1 at b."""

    end: Scalar
    """The value of s at which the line leaves the cell."""
    onward: Index
    """The next cell, or the same one if it holds b."""
    slowness: Scalar
    """∫ u ds, where u is the slowness."""
    by_sloth: Scalar
    """∫ ds / 2u, which is the derivative of `slowness` by the squared slowness."""
    centre: Scalar
    """The mean of s, weighted as in `by_sloth`."""


def pass_through(cell: Cell, index: Index, a: Point, b: Point, start: Scalar) -> Passage:
    """Integrate in closed form from s = `start` across `cell`, which is cell number `index`."""
    dx, dz = b[0] - a[0], b[1] - a[1]
    sides = zip(cell.barycentric(*b), cell.rates(dx, dz), cell.neighbours, strict=True)
    # Each `where` picks between cheap values on one comparison, or it would compile to a branch.
    beyond = [
        jnp.where(greater(final + slack() + FAR * (neighbour < 0), rate) < 0, final, 0)
        / lesser(rate, -1e-30)
        for final, rate, neighbour in sides
    ]
    most = greater(greater(beyond[0], beyond[1]), beyond[2])
    onward = jnp.where(most > 0, cell.neighbour([share >= most for share in beyond]), index)
    end = greater(1 - most, start)
    first, last = (jnp.sqrt(cell.sloth_at(a[0] + s * dx, a[1] + s * dz)) for s in (start, end))
    # With u² linear, the integrals are rational in the slowness at the two ends.
    share, inverse = end - start, 1 / (first + last)
    mean = 2 / 3 * (first + last - first * last * inverse)
    centre = start + share * (2 * first + last) * inverse * (1 / 3)
    return Passage(end, onward, share * mean, share * inverse, centre)
