"""B-splines on even knots (Duveneck, eq. 5).

Each coefficient belongs to the spline that is centred on its knot. Beyond the ends the
coefficients go on in a straight line, and so does the velocity: no ray can leave the model.
"""

from functools import cache
from math import comb, factorial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.polynomial import Polynomial
from scipy.interpolate import BSpline

from jaxtomo.runtime.compiler import in_full_precision
from jaxtomo.runtime.primitives import greater, lesser


def degrees(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the degrees in z and x. In 2-D, M's derivatives need smooth third derivatives."""
    return (3, 0) if shape[1] == 1 else (4, 4)


def margin(degree: int) -> int:
    """Count the coefficients that are added at each end to make the outermost piece straight."""
    return max(degree - 1, 0)


def extension(count: int, degree: int) -> Float[np.ndarray, "extended knot"]:
    """Return the matrix that adds the `margin` to `count` coefficients."""
    beyond = np.arange(1.0, margin(degree) + 1)
    after = np.zeros((len(beyond), count))
    if len(beyond):
        after[:, -2:] = np.c_[-beyond, 1 + beyond]
    return np.r_[after[::-1, ::-1], np.eye(count), after]


def breaks(count: int, degree: int) -> Float[np.ndarray, " join"]:
    """Return where the pieces of the extended splines join, in intervals from the first knot."""
    return np.arange(count + 2 * margin(degree) + degree + 1) - margin(degree) - (degree + 1) / 2


def cell_of(position: Array, count: int, degree: int) -> tuple[Int[Array, ""], Array]:
    """Return the first extended coefficient acting at `position`, and the fraction of its piece.

    `position` is counted in intervals from the first knot.
    """
    shifted = position + margin(degree) - (degree - 1) / 2
    cell = lesser(greater(jnp.floor(shifted), 0), count + 2 * margin(degree) - degree - 1)
    return cell.astype(jnp.int32), shifted - cell


def basis(fraction: Array, degree: int, spacing: Array) -> Float[Array, "order spline"]:
    """Evaluate the splines that act in a piece, and their first three derivatives."""
    total: Any = 0
    for coefficient in _pieces(degree)[::-1]:
        total = total * fraction + jnp.asarray(coefficient, fraction.dtype)
    per = 1 / spacing
    return total * jnp.stack([jnp.ones_like(per), per, per**2, per**3])[:, None]


@in_full_precision
def evaluate(coefficients: Float[Any, "z x"], down: Array, across: Array) -> Float[Array, ""]:
    """Evaluate a spline at one point, which is counted in intervals from the first knot."""
    shape, weights = coefficients.shape, []
    for position, count, degree in zip((down, across), shape, degrees(shape), strict=True):
        cell, fraction = cell_of(position, count, degree)
        acting = jnp.asarray(extension(count, degree))[cell + np.arange(degree + 1)]
        weights.append(basis(fraction, degree, jnp.ones(()))[0] @ acting)
    return weights[0] @ coefficients @ weights[1]


@cache
def _pieces(degree: int) -> Float[np.ndarray, "power order spline"]:
    table = np.zeros((degree + 1, 4, degree + 1))
    for spline in range(degree + 1):
        piece = Polynomial([0])
        for j in range(degree - spline + 1):
            power = Polynomial([degree - spline - j, 1]) ** degree
            piece += (-1) ** j * comb(degree + 1, j) / factorial(degree) * power
        for order in range(4):
            coefficients = piece.deriv(order).coef
            table[: len(coefficients), order, spline] = coefficients
    return table


def values(
    positions: Float[np.ndarray, " point"], count: int, degree: int, order: int = 0
) -> Float[np.ndarray, "point knot"]:
    """Return each coefficient's weight in the value, or in a derivative, at `positions`.

    The positions are counted in intervals from the first knot.
    """
    return BSpline(breaks(count, degree), extension(count, degree), degree)(positions, order)


def gram_root(count: int, degree: int, spacing: float, order: int) -> Float[np.ndarray, "row knot"]:
    """Return a square matrix R with |R c|² = ∫ (the derivative of this `order`)² (eq. B3)."""
    if count == 1:
        return np.full((1, 1), float(order == 0))
    joins = breaks(count, degree)
    starts = joins[(joins > -1) & (joins < count - 1)]
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    points = (starts[:, None] + (nodes + 1) / 2).ravel()
    rows = values(points, count, degree, order) / spacing**order
    weights = np.tile(weights, len(starts)) * spacing / 2
    return np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * rows, mode="r"))
