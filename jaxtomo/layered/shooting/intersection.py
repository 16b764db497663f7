"""Where a ray meets a curve or a straight line, and Snell's law (Trinks et al. 2005, eqs 6-9).

A curve is an interface or a floating reflector. It is made of cubic pieces.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.layered.shooting import segment
from jaxtomo.layered.shooting.medium import Medium, Piece
from jaxtomo.layered.shooting.segment import (
    FAR,
    Cell,
    Index,
    Ray,
    Scalar,
    falling_root,
    slack,
    stretched,
)
from jaxtomo.runtime.lockstep import short_loop
from jaxtomo.runtime.primitives import get, greater, lesser


class Line(NamedTuple):
    """A streamer or a well: the points where `nx * x + nz * z` equals `offset`.

    With a zero normal, it stands for no line.
    """

    nx: Scalar
    nz: Scalar
    offset: Scalar

    def facing(self, ray: Ray) -> "Line":
        """Return the same line, with its normal towards the side on which the ray starts."""
        gap = self.nx * ray.x + self.nz * ray.z - self.offset
        side = jnp.where(jnp.abs(gap) > slack(), gap, self.nx * ray.px + self.nz * ray.pz)
        return Line._make(jnp.where(side < 0, -value, value) for value in self)


def meet_line(cell: Cell, ray: Ray, line: Line) -> Scalar:
    """Return the τ at which the ray crosses `line` against its normal, or `FAR`."""
    gx, gz = cell.acceleration
    return falling_root(
        (line.nx * gx + line.nz * gz) / 4,
        line.nx * ray.px + line.nz * ray.pz,
        line.nx * ray.x + line.nz * ray.z - line.offset,
    )


def meet_curve(
    medium: Medium, cell: Cell, ray: Ray, curve: Index, side: Scalar, limit: Scalar
) -> tuple[Scalar, Index]:
    """Return the first τ up to `limit` at which the ray meets `curve`, or `FAR`, and the piece.

    `side` is 1 for a ray below the curve and -1 for one above. A floating reflector lets rays
    through where it is inactive, and from below.
    """
    first, last = get(medium.frame.piece_range, curve)
    floating = curve > medium.frame.layers
    gx, _ = cell.acceleration

    def search(state: tuple[Scalar, Index, Scalar, Array]) -> tuple[Scalar, Index, Scalar, Array]:
        start, index, _, _ = state
        piece, here = medium.piece(index), segment.advance(cell, ray, start)
        to_left = falling_root(gx / 4, here.px, here.x - piece.left + slack() / 1000)
        to_right = falling_root(-gx / 4, -here.px, piece.right - here.x + slack() / 1000)
        to_left = jnp.where(index > first, to_left, FAR)
        to_right = jnp.where(index < last, to_right, FAR)
        span = lesser(lesser(to_left, to_right), limit - start)
        tau = _meet_piece(cell, here, piece, side, span, medium.frame.curved)
        passes = floating & (~piece.active | (here.z > piece.depth(here.x) + slack()))
        met = (tau <= span) & ~passes
        next_piece = index + jnp.where(to_left < to_right, -1, 1)
        end, index = start + span, jnp.where(met, index, next_piece)
        return end, index, jnp.where(met, start + tau, FAR), met | ~(span < limit - start)

    start = jnp.zeros(()), medium.find_piece(curve, ray.x), jnp.full((), FAR), jnp.array(False)
    _, index, tau, _ = short_loop(lambda state: ~state[3], search, start)
    return tau, index


def _meet_piece(
    cell: Cell, ray: Ray, piece: Piece, side: Scalar, span: Scalar, curved: bool
) -> Scalar:
    """Return the τ up to `span` at which the ray meets one piece, or `FAR`.

    The root is exact if no piece is `curved`. Otherwise Newton's method finds it, and bisects
    whenever a step would leave the bracket.
    """

    def gap(tau: Scalar) -> tuple[Scalar, Scalar]:
        at = segment.advance(cell, ray, tau)
        return side * (at.z - piece.depth(at.x)), side * (at.pz - piece.slope(at.x) * at.px)

    c, b = gap(jnp.zeros(()))
    gx, gz = cell.acceleration
    a = side * (gz - piece.slope(ray.x) * gx) / 4
    if not curved:
        return falling_root(a, b, c)

    # The parabola with the right start, slope and end tells where a grazing ray comes closest.
    long = span > slack()
    at_end = gap(span)[0]
    a = jnp.where(long, (at_end - c - b * span) / jnp.where(long, span, 1) ** 2, a)
    guess = falling_root(a, b, c)
    lowest = jnp.where((a > 0) & (-b < 2 * a * span), -b / jnp.where(a > 0, 2 * a, 1), span)
    high = jnp.where(at_end < lesser(c, 0), span, greater(lowest, 0))
    # Rounding must not put a ray that is leaving the curve behind it.
    bracketed = (gap(high)[0] < lesser(c, 0)) & ((b < 0) | (high > slack()))

    def refine(state: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        low, high, tau, _, count = state
        value, rate = gap(tau)
        low, high = jnp.where(value > 0, tau, low), jnp.where(value > 0, high, tau)
        newton = tau - value / jnp.where(rate < 0, rate, -1)
        safe = (rate < 0) & (newton >= low - slack()) & (newton <= high + slack())
        return low, high, jnp.where(safe, newton, (low + high) / 2), jnp.abs(value), count + 1

    at_once = (c <= 0) & (b < 0)

    def unfinished(state: tuple[Scalar, ...]) -> Bool[Array, ""]:
        *_, residual, count = state
        return bracketed & ~at_once & (residual > slack() / 100) & (count < 50)

    start = jnp.zeros(()), high, lesser(guess, high), jnp.ones(()), jnp.zeros(())
    tau = lax.while_loop(unfinished, refine, start)[2]
    return jnp.where(at_once, 0, jnp.where(bracketed, lesser(tau, span), FAR))


def snell(
    ray: Ray,
    slope: Scalar,
    sloth: Scalar,
    reflect: Bool[Array, ""],
    anisotropy: tuple[Scalar | None, Scalar | None] = (None, None),
) -> tuple[Ray, Bool[Array, ""]]:
    """Return the reflected or refracted ray, and whether it exists.

    The curve has the slope dz/dx = `slope`, and `sloth` is the squared slowness of the outgoing
    wave. The slowness along the curve is conserved, so no ray exists beyond the critical angle.
    `anisotropy` is that of the incident and of the outgoing wave.
    """
    norm = lax.rsqrt(1 + slope**2)
    nx, nz = -slope * norm, norm
    incident, across = (ray.px * nx + stretched(ray.pz, one, -2) * nz for one in anisotropy)
    # A multiple of the normal takes the incident slowness on to the outgoing wave's ellipse.
    width = 1 if anisotropy[1] is None else nx**2 + (nz / anisotropy[1]) ** 2
    square = width * sloth - stretched(ray.px * nz - ray.pz * nx, anisotropy[1], -1) ** 2
    exists = square > 0
    onward = jnp.sqrt(jnp.where(exists, square, 1))
    change = (jnp.where((incident > 0) == reflect, -onward, onward) - across) / width
    return ray._replace(px=ray.px + change * nx, pz=ray.pz + change * nz), exists
