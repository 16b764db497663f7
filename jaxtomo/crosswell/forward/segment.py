"""The time along one straight segment, with its derivatives by both ends (appendix A).

Each end slides on its surface, so that it has two coordinates. Vectors and 2 × 2 matrices are
tuples of arrays over rays, which keeps all work elementwise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxtomo.crosswell.polynomial import Local, local
from jaxtomo.runtime.primitives import greater

Pair = tuple[Any, Any]
Symmetric = tuple[Any, Any, Any]
"""The xx, xy and yy entries of a symmetric matrix."""

SHORTEST = 1e-12
"""The length, relative to the model's size, below which a segment has no direction."""


class Vertex(NamedTuple):
    x: Any
    y: Any
    z: Local


class Segment(NamedTuple):
    """The time, and its gradient and Hessian with respect to the top end and the base end."""

    time: Any
    by_top: Pair
    by_base: Pair
    top_top: Symmetric
    base_base: Symmetric
    top_base: tuple[Pair, Pair]
    stretch: tuple[Pair, Pair]
    """The gradient of the logarithm of the length, with respect to each end."""


def segment(slowness: Any, top: Vertex, base: Vertex, materialise: Callable[[Any], Any]) -> Segment:
    """Compute a segment's time and derivatives, for `slowness` as coefficients of powers.

    `materialise` must return its argument's values unchanged. It is applied to the terms that
    several results share.
    """
    dx, dy, dz = base.x - top.x, base.y - top.y, base.z.value - top.z.value
    length = jnp.sqrt(greater(dx * dx + dy * dy + dz * dz, SHORTEST**2))
    inverse = 1 / length
    ex, ey, ez = dx * inverse, dy * inverse, dz * inverse
    p, q = (top.z.x, top.z.y), (base.z.x, base.z.y)
    a, b = (-ex - ez * p[0], -ey - ez * p[1]), (ex + ez * q[0], ey + ez * q[1])

    # The mean of a cubic is its value at the middle, plus 1/24 of its second difference.
    c = slowness
    middle = local(c, (top.x + base.x) / 2, (top.y + base.y) / 2)
    second = middle.xx, middle.xy, middle.yy
    third = (
        6 * c[8] * dx + 2 * c[6] * dy,
        2 * (c[6] * dx + c[7] * dy),
        2 * c[7] * dx + 6 * c[9] * dy,
    )
    bow, skew = (times(matrix, (dx * (1 / 12), dy * (1 / 12))) for matrix in (second, third))
    s = middle.value + (bow[0] * dx + bow[1] * dy) / 2
    shared = middle.x / 2 + skew[0] / 4, middle.y / 2 + skew[1] / 4
    sa, sb = (shared[0] - bow[0], shared[1] - bow[1]), (shared[0] + bow[0], shared[1] + bow[1])
    a, b, s, sa, sb, second = materialise((a, b, s, sa, sb, second))
    stiffness = s * inverse

    def own(slope: Pair, dl: Pair, ds: Pair, z: Local, sign: float) -> Symmetric:
        xx, xy, yy = (
            stiffness * ((i == j) + slope[i] * slope[j] - dl[i] * dl[j])
            + sign * s * ez * (z.xx, z.xy, z.yy)[i + j]
            + dl[i] * ds[j]
            + ds[i] * dl[j]
            + length * (second[i + j] * (1 / 3) + third[i + j] * (sign / 12))
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        return xx, xy, yy

    def mixed(i: int, j: int) -> Any:
        straight = stiffness * ((i == j) + p[i] * q[j] + a[i] * b[j])
        return a[i] * sb[j] + sa[i] * b[j] + length * second[i + j] * (1 / 6) - straight

    return Segment(
        s * length,
        (s * a[0] + length * sa[0], s * a[1] + length * sa[1]),
        (s * b[0] + length * sb[0], s * b[1] + length * sb[1]),
        own(p, a, sa, top.z, -1),
        own(q, b, sb, base.z, 1),
        ((mixed(0, 0), mixed(0, 1)), (mixed(1, 0), mixed(1, 1))),
        ((a[0] * inverse, a[1] * inverse), (b[0] * inverse, b[1] * inverse)),
    )


def times(matrix: Symmetric, vector: Pair) -> Pair:
    return dot(matrix[:2], vector), dot(matrix[1:], vector)


def dot(a: Pair, b: Pair) -> Any:
    return a[0] * b[0] + a[1] * b[1]
