"""Cubic polynomials in x and y (Washbourne et al. 2002, eq. 1).

Models hold the ten Chebyshev coefficients. Rays are traced with the same polynomials written in
powers, in the same order: 1, x, y, xy, x², y², x²y, xy², x³, y³. Coefficients lie along the leading
axis, and NumPy arguments give NumPy results.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.runtime.constant import namespace

TERMS = 10
POWERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (3, 0), (0, 3)])
"""The degree of each term in x and in y."""
IN_SECTION = POWERS[:, 1] == 0
"""Which terms a planar model has: those that do not change with y."""

_CHEBYSHEV = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-1, 0, 2, 0], [0, -3, 0, 4]])


def chebyshev(u: Any, v: Any) -> Float[np.ndarray, "*point 10"]:
    """Evaluate the ten Chebyshev terms, at coordinates that run from -1 to 1."""
    xp = namespace(u, v)

    def terms(t: Any) -> Any:
        second = 2 * t * t - 1
        return xp.stack([xp.ones_like(t), t, second, 2 * t * second - t], axis=-1)

    along, across = (terms(xp.asarray(axis, float)) for axis in xp.broadcast_arrays(u, v))
    return along[..., POWERS[:, 0]] * across[..., POWERS[:, 1]]


def to_powers(aspect: float) -> Float[np.ndarray, "10 10"]:
    """Return each Chebyshev term as coefficients of powers, where u = x and v = y / `aspect`."""
    i, j = POWERS.T
    return _CHEBYSHEV[np.ix_(i, i)] * _CHEBYSHEV[np.ix_(j, j)] / aspect**j


class Local(NamedTuple):
    """A polynomial's value at a point, and its first and second derivatives."""

    value: Any
    x: Any
    y: Any
    xx: Any
    xy: Any
    yy: Any


def value(c: Any, x: Any, y: Any) -> Any:
    """Evaluate the polynomial whose coefficients of powers are `c`."""
    in_x = c[1] + x * (c[4] + x * c[8] + y * c[6]) + y * (c[3] + y * c[7])
    return c[0] + x * in_x + y * (c[2] + y * (c[5] + y * c[9]))


def local(c: Any, x: Any, y: Any) -> Local:
    """Evaluate a polynomial and its first and second derivatives."""
    return Local(
        value(c, x, y),
        c[1] + x * (2 * c[4] + 3 * c[8] * x + 2 * c[6] * y) + y * (c[3] + c[7] * y),
        c[2] + y * (2 * c[5] + 3 * c[9] * y + 2 * c[7] * x) + x * (c[3] + c[6] * x),
        2 * c[4] + 6 * c[8] * x + 2 * c[6] * y,
        c[3] + 2 * c[6] * x + 2 * c[7] * y,
        2 * c[5] + 6 * c[9] * y + 2 * c[7] * x,
    )


def mean_powers(x0: Any, y0: Any, x1: Any, y1: Any) -> tuple[Any, ...]:
    """Return the exact mean of each power along a straight line (eq. A-7)."""
    x, y, dx, dy = (x0 + x1) / 2, (y0 + y1) / 2, x1 - x0, y1 - y0
    xx, xy, yy = dx * dx * (1 / 12), dx * dy * (1 / 12), dy * dy * (1 / 12)
    return (
        1.0,
        x,
        y,
        x * y + xy,
        x * x + xx,
        y * y + yy,
        (x * x + xx) * y + 2 * x * xy,
        (y * y + yy) * x + 2 * y * xy,
        x * (x * x + 3 * xx),
        y * (y * y + 3 * yy),
    )


def mean(c: Any, x0: Any, y0: Any, x1: Any, y1: Any) -> Any:
    """Return the mean of a polynomial along a straight line."""
    return sum(c[term] * power for term, power in enumerate(mean_powers(x0, y0, x1, y1)))
