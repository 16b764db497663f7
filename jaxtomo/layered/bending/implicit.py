"""How a bent path changes with the model and its ends, by the implicit function theorem.

The forces along the rails of its free vertices stay zero. A vertex in contact stays on its curve.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxtomo.layered.bending.bend import Bent
from jaxtomo.layered.bending.divide import Course, apart
from jaxtomo.layered.bending.integrate import path_row
from jaxtomo.layered.bending.newton import gradient, time_segments
from jaxtomo.layered.bending.path import Path, Values
from jaxtomo.layered.shooting.paraxial import EXTRA, Change, Inputs, Slopes
from jaxtomo.layered.shooting.route import NONE
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.lockstep import fill_rows
from jaxtomo.runtime.primitives import choose, get
from jaxtomo.runtime.tridiagonal import solve_rows


class Stationary(NamedTuple):
    """A path of least time, with the Hessian of its time by the moves of its vertices."""

    path: Path
    contact: Int[Array, " vertex"]
    free: Bool[Array, " vertex"]
    bands: Array
    """The Hessian times the three vectors that are 1 at every third vertex."""

    @classmethod
    def of(cls, course: Course, bent: Bent, at: Inputs) -> "Stationary":
        own = cls(bent.path, bent.step.contact, bent.step.free, jnp.zeros(()))
        size = len(bent.path.x)

        def band(moves: Values) -> Values:
            return jax.jvp(lambda one: own.slopes(course, at, one)[0], (0 * moves,), (moves,))[1]

        return own._replace(bands=lax.map(band, 1.0 * (np.arange(size) % 3 == np.c_[:3])))

    def slopes(
        self, course: Course, at: Inputs, moves: Values
    ) -> tuple[Values, Values, Path, tuple]:
        """Move the vertices. Return the time's derivatives by the moves and by their depths.

        The path and the slowness vectors at its ends follow.
        """
        course, old = course._replace(medium=at.fill(course.medium)), self.path

        def place(index: Index) -> tuple[tuple[Scalar, Scalar], tuple[Scalar, Scalar]]:
            (ax, az), (bx, bz), (x, z) = map(old.point, (index - 1, index + 1, index))
            curve, move = get(self.contact, index), get(moves, index) * get(self.free, index)
            sideways = (curve != NONE) | (jnp.abs(bz - az) > jnp.abs(bx - ax))
            x, z = x + move * sideways, z + move * ~sideways
            piece = course.medium.piece_at(jnp.maximum(curve, 0), x)
            free = (x, z), (1.0 * sideways, 1.0 * ~sideways)
            return choose(curve == NONE, free, ((x, piece.depth(x)), (1.0, piece.slope(x))))

        first = np.arange(len(moves)) == 0
        ends = tuple(jnp.where(first, a, b) for a, b in zip(at.source, at.receiver, strict=True))
        points, rails = fill_rows(place, 1, old.segments, (ends, (0 * moves,) * 2))
        path = Path(old.marks, *points)
        segments = time_segments(course, path)
        by_x, by_z = fill_rows(lambda i: gradient(segments, i), 1, old.segments, (0 * moves,) * 2)
        vectors = (
            segments.one(jnp.int32(0)).slowness_at(0),
            segments.one(old.segments - 1).slowness_at(1),
        )
        # The ends of a leg of no length stay together.
        tied = jnp.where(
            (segments.length < apart() / 10) & (np.arange(len(moves)) < old.segments),
            jnp.diff(moves, append=0) / apart(),
            0,
        )
        return by_x * rails[0] + by_z * rails[1] + jnp.roll(tied, 1) - tied, by_z, path, vectors

    def change(self, course: Course, at: Inputs, change: Inputs, capacity: int) -> Change:
        """Follow a `change` with the path."""
        still = jnp.zeros_like(self.path.x)
        pull = jax.jvp(lambda at: self.slopes(course, at, still)[0], (at,), (change,))[1]

        def row(index: Index) -> tuple[Scalar, ...]:
            entries = [get(get(self.bands, (index + k) % 3), index) for k in (0, 2, 1)]
            return choose(
                get(self.free, index), (*entries, -get(pull, index)), (1.0, 0.0, 0.0, 0.0)
            )

        def first_derivatives(at: Inputs, moves: Values) -> tuple[Slopes, Array]:
            _, by_depth, path, vectors = self.slopes(course, at, moves)
            own = course._replace(medium=at.fill(course.medium))
            columns, values, _ = path_row(own, path, self.contact, by_depth, capacity)[1].finish()
            return Slopes(jnp.pad(values, (0, EXTRA)), *map(jnp.array, vectors)), jnp.pad(
                columns, (0, EXTRA)
            )

        moves = solve_rows(row, self.path.segments, len(still))
        slopes, changes, columns = jax.jvp(
            first_derivatives, (at, still), (change, moves), has_aux=True
        )
        return columns, slopes, changes
