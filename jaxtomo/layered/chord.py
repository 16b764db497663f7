"""The exact time along a straight line through the triangles of one layer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxtomo.layered.medium import Medium
from jaxtomo.layered.row import Row
from jaxtomo.layered.segment import Index, Scalar, slack

Point = tuple[Scalar, Scalar]


class Chord(NamedTuple):
    """Means over a straight line from a to b, with s going from 0 to 1."""

    slowness: Scalar
    gradient: Point
    """Of slowness."""
    moment: Point
    """Of s times that gradient."""
    cell: Index
    """The one that holds b."""
    row: Row | None


def walk_chord(
    medium: Medium, cell: Index, a: Point, b: Point, row: Row | None = None, weight: Scalar | float = 0
) -> Chord:
    """Integrate from `a`, which lies in `cell`, to `b`, in closed form cell by cell.

    `weight` times the derivatives of the mean slowness are added to `row`.
    """
    dx, dz = b[0] - a[0], b[1] - a[1]

    def cross(state: tuple[Scalar, Scalar, Index, Chord]) -> tuple[Scalar, Scalar, Index, Chord]:
        start, entering, steps, total = state
        here = medium.cell(total.cell)
        at_b, rates = here.barycentric(*b), here.rates(dx, dz)
        end, onward = jnp.ones(()), total.cell
        for final, rate, neighbour in zip(at_b, rates, here.neighbours, strict=True):
            leaves = (final < -slack()) & (rate < 0) & (neighbour >= 0)
            when = 1 - final / jnp.where(leaves, rate, -1)
            sooner = leaves & (when < end)
            end, onward = jnp.where(sooner, when, end), jnp.where(sooner, neighbour, onward)
        end = jnp.maximum(end, start)
        leaving = jnp.sqrt(here.sloth_at(a[0] + end * dx, a[1] + end * dz))

        # With u² linear between u0 and u1, the integrals of u, 1/2u and s/2u are rational.
        share, inverse = end - start, 1 / (entering + leaving)
        mean = 2 / 3 * (entering + leaving - entering * leaving * inverse)
        centre = start + share * (2 * entering + leaving) * inverse / 3
        pull = share * inverse
        gx, gz = here.gradient()
        row = total.row
        if row is not None:
            corners = zip(at_b, rates, strict=True)
            row = row.add_cell(here, tuple(weight * pull * (w - (1 - centre) * r) for w, r in corners))
        total = Chord(
            total.slowness + share * mean,
            (total.gradient[0] + pull * gx, total.gradient[1] + pull * gz),
            (total.moment[0] + pull * centre * gx, total.moment[1] + pull * centre * gz),
            onward,
            row,
        )
        return end, leaving, steps + 1, total

    zero = jnp.zeros(())
    slowness = jnp.sqrt(medium.cell(cell).sloth_at(*a))
    start = zero, slowness, jnp.int32(0), Chord(zero, (zero, zero), (zero, zero), cell, row)
    cells = len(medium.cells)
    return lax.while_loop(lambda state: (state[0] < 1) & (state[2] < cells), cross, start)[3]
