"""A path as a polyline with a vertex wherever it passes from one leg to the next."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.layered.shooting.chord import Point
from jaxtomo.layered.shooting.segment import Index, Scalar
from jaxtomo.runtime.lockstep import fill_rows
from jaxtomo.runtime.primitives import get, lesser

Values = Float[Array, " vertex"]

_KEPT_VERTICES = 64
"""An `Outline` has room for so many vertices, besides one for each leg."""


class Path(NamedTuple):
    """A polyline from a source to a receiver. Segment i joins vertices i and i + 1."""

    marks: Int[Array, " leg+1"]
    """The vertex at which each leg begins; the receiver's, for legs beyond the last.

    Those between two legs are called joints.
    """
    x: Values
    z: Values

    @property
    def segments(self) -> Index:
        return self.marks[-1]

    def point(self, vertex: Index) -> Point:
        return get(self.x, vertex), get(self.z, vertex)

    def at_ends(self, values: Values, leg: Index) -> tuple[Scalar, Scalar]:
        """Return the `values` of the first and of the last vertex of a leg."""
        return get(values, get(self.marks, leg)), get(values, get(self.marks, leg + 1))

    def leg_of(self, vertex: Index) -> Index:
        """Return the leg of the segment that follows `vertex`, or else the last leg."""
        return run_of(self.marks, lesser(vertex, self.segments - 1))


def run_of(marks: Int[Array, " run+1"], index: Index) -> Index:
    """Return which of the runs that begin at `marks` holds `index`."""
    return jnp.int32(0) + sum((index >= mark).astype(jnp.int32) for mark in marks[1:-1])


class Outline(NamedTuple):
    """A path as it is kept between two bendings, with fewer vertices if it had many."""

    marks: Int[Array, "*anchor leg+1"]
    """As in `Path`. They are all zero where there is no path."""
    points: Float[Array, "*anchor 2 vertex"]
    """The x and z of each vertex relative to the source, for which single precision will do."""
    parts: Int[Array, "*anchor leg"]
    """Into how many parts each leg is to be divided."""

    @classmethod
    def empty(cls, legs: int) -> "Outline":
        points = jnp.zeros((2, _KEPT_VERTICES + legs), jnp.float32)
        return cls(jnp.zeros(legs + 1, jnp.int32), points, jnp.zeros(legs, jnp.int32))

    @classmethod
    def of(cls, path: Path, parts: Int[Array, " leg"]) -> "Outline":
        """Keep the joints of `path`, and as many of its other vertices as there is room for."""
        own, (x, z) = path.marks - path.marks[0], path.point(path.marks[0])
        begun = jnp.minimum(np.arange(len(own), dtype=np.int32), jnp.sum(own < own[-1], dtype="i4"))
        thinned = begun + own * (_KEPT_VERTICES - 1) // jnp.maximum(own[-1], 1)
        marks = jnp.where(own[-1] < _KEPT_VERTICES, own, thinned)

        def kept(vertex: Index) -> Float[Array, " 2"]:
            leg = run_of(marks, lesser(vertex, marks[-1] - 1))
            (a, b), (first, last) = ((get(m, leg), get(m, leg + 1)) for m in (marks, path.marks))
            point = path.point(first + (vertex - a) * (last - first) // jnp.maximum(b - a, 1))
            return jnp.array([point[0] - x, point[1] - z], jnp.float32)

        points = fill_rows(kept, 0, marks[-1] + 1, cls.empty(len(parts)).points.T)
        return cls(marks, points.T, parts)

    def path(self, source: Point, receiver: Point, vertices: int) -> Path:
        """Return the path between these ends, with room for so many `vertices`."""
        offsets = jnp.pad(self.points.astype(float), [(0, 0), (0, vertices - self.points.shape[1])])
        inside = np.arange(vertices) < self.marks[-1]
        ends = zip(source, offsets, receiver, strict=True)
        return Path(self.marks, *(jnp.where(inside, a + offset, b) for a, offset, b in ends))
