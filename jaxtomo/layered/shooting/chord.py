"""The exact time along straight lines through the triangles of one layer."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxtomo.layered.shooting.segment import FAR, Cell, Index, Scalar, slack
from jaxtomo.runtime.primitives import greater, lesser

Point = tuple[Scalar, Scalar]


class Passage(NamedTuple):
    """The part of a line from a to b that lies in one cell, with s going from 0 at a to 1 at b."""

    end: Scalar
    """The value of s at which the line leaves the cell."""
    leaves: Bool[Array, ""]
    """Whether it does so before b. This is known sooner than `end`, which needs a division."""
    onward: Index
    """The next cell, or the same one if it holds b."""
    slowness: Scalar
    """∫ u ds, where u is the slowness."""
    by_sloth: Scalar
    """∫ ds / 2u, which is the derivative of `slowness` by the squared slowness."""
    centre: Scalar
    """The mean of s, weighted as in `by_sloth`."""
    entering: Scalar
    leaving: Scalar
    """The slowness at its two ends."""


def pass_through(cell: Cell, index: Index, a: Point, b: Point, start: Scalar) -> Passage:
    """Integrate in closed form from s = `start` across `cell`, which is cell number `index`."""
    dx, dz = b[0] - a[0], b[1] - a[1]
    finals, rates = cell.barycentric(*b), cell.rates(dx, dz)
    # Each `where` picks between cheap values on one comparison, or it would compile to a branch.
    margins = [
        greater(final + (slack() + FAR * (neighbour < 0)), rate)
        for final, rate, neighbour in zip(finals, rates, cell.neighbours, strict=True)
    ]
    beyond = [
        jnp.where(margin < 0, final, 0) / lesser(rate, -1e-30)
        for margin, final, rate in zip(margins, finals, rates, strict=True)
    ]
    most, leaves = reduce(greater, beyond), reduce(lesser, margins) < 0
    onward = jnp.where(leaves, cell.neighbour([share >= most for share in beyond]), index)
    end = greater(1 - most, start)
    first, last = (jnp.sqrt(cell.sloth_at(a[0] + s * dx, a[1] + s * dz)) for s in (start, end))
    # With u² linear, the integrals are rational in the slowness at the two ends.
    share, inverse = end - start, 1 / (first + last)
    mean = 2 / 3 * (first + last - first * last * inverse)
    centre = start + share * (2 * first + last) * inverse * (1 / 3)
    return Passage(end, leaves, onward, share * mean, share * inverse, centre, first, last)
