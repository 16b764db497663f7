"""The paths that bending starts from, found as if the layers were parallel planes.

The paper bends from the straight line. The segment in a thin fast bed must then grow a hundredfold,
which takes Newton's method many steps. Snell's law gives its length by a search for one number.

Where slowness changes along the beds, a nearly level ray has a local minimum of time for each bed
or sequence of beds that it might run along, and bending stays in the one where it starts. So
dynamic programming chooses those beds.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.crosswell.forward.bundle import Bundle, PerRay, PerVertex, Stack
from jaxtomo.crosswell.polynomial import mean, value
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put

_MOST_ITERATIONS = 30

_GRAZING = 6.0
"""The tangent of the angle of incidence beyond which a ray runs along a bed.

Of values from 2 to 64, 6 and 8 left rays the least late against an exhaustive search.
"""

_PIECES = 8
"""The number of equal pieces in which a ray's run along the beds is given to them."""


class _Chord(NamedTuple):
    """The straight line between a ray's ends, resolved across the layers and along them."""

    start: tuple[PerRay, PerRay]
    across: tuple[PerRay, PerRay]
    """x and y of the part that is normal to the layers."""
    along: tuple[PerRay, PerRay]
    """x and y of the part that is parallel to the layers."""
    tangent: PerRay
    """The length of the parallel part over that of the normal part."""

    def at(self, across: Array, along: Array) -> tuple[Array, ...]:
        """Return x and y of the point that has covered these shares of the two parts."""
        return tuple(
            self.start[i] + across * self.across[i] + along * self.along[i] for i in (0, 1)
        )


def first_guess(stack: Stack, rays: Bundle) -> tuple[PerVertex, PerVertex]:
    """Guess x and y of each ray on each surface."""
    chord = _resolve(rays)
    across, along, run = _snell(stack, rays, chord)
    piece = run / _PIECES
    pieces = _choose_beds(stack, rays, chord, across, along, piece)

    def place(count: Array, carry: Any) -> Any:
        down, forward, left, points = carry
        layer = rays.span[0] + rays.span[1] - 1 - count
        points = tuple(
            put(points[axis], layer + 1, rays.held(layer + 1, axis, free))
            for axis, free in enumerate(chord.at(down, forward + left * piece))
        )
        left -= jnp.take_along_axis(get(pieces, layer), left[None], 0, mode="clip")[0]
        return down - get(across, layer), forward - get(along, layer), left, points

    points = tuple(put(jnp.zeros_like(across), rays.span[0], start) for start in chord.start)
    end = jnp.ones_like(run), 1 - run, jnp.full(run.shape, _PIECES, jnp.int32)
    return rays.sweep(place, (*end, points))[-1]


def _resolve(rays: Bundle) -> _Chord:
    dx, dy, dz = (end - start for start, end in zip(rays.upper, rays.lower, strict=True))
    sx, sy = rays.slope
    steep = 1 + sx * sx + sy * sy
    down = (dz - sx * dx - sy * dy) / steep
    along = dx + sx * down, dy + sy * down, dz - down
    square = sum(part * part for part in along) / greater(steep * down * down, 1e-24)
    tangent = jnp.sqrt(lesser(greater(square, 1e-8), 1e10))
    return _Chord(rays.upper[:2], (-sx * down, -sy * down), along[:2], tangent)


def _snell(stack: Stack, rays: Bundle, chord: _Chord) -> tuple[PerVertex, PerVertex, PerRay]:
    """Apply Snell's law, with each layer's mean slowness between the ends of a ray.

    Returns:
        Each layer's share of the chord's part across the layers, its share of the part along them,
        and the rest of that part. The rest is what a ray covers by being flatter than `_GRAZING`.
        It is zero if slowness does not change along the beds, since Snell's law is then exact.
    """
    (x0, y0, z0), (x1, y1, z1), wanted = rays.upper, rays.lower, chord.tangent
    zeros, zero = jnp.zeros((len(stack.surfaces), len(x0))), jnp.zeros_like(x0)

    def cross(layer: Array, carry: Any) -> Any:
        before, least, shares, slownesses = carry
        base = get(stack.surfaces, layer + 1)
        above, below = value(base, x0, y0) - z0, z1 - value(base, x1, y1)
        after = jnp.where(layer < rays.last, above / greater(above + below, 1e-20), 1)
        after = jnp.where(layer < rays.first, 0, lesser(greater(after, before), 1.0))
        slowness = mean(get(stack.slowness, layer), x0, y0, x1, y1)
        slowness = jnp.where(after > before, greater(slowness, 1e-6), 1e6)
        shares, slownesses = put(shares, layer, after - before), put(slownesses, layer, slowness)
        return after, lesser(least, slowness), shares, slownesses

    _, least, shares, slownesses = rays.sweep(cross, (zero, zero + 1e6, zeros, zeros))

    def reach(layer: Array, tangent: PerRay) -> tuple[PerRay, PerRay]:
        """Return the distance along a layer for a `tangent` in the fastest, and its derivative."""
        slowness = get(slownesses, layer)
        inverse = 1 / (slowness * slowness + (slowness - least) * (slowness + least) * tangent**2)
        part = stack.stretched(layer, get(shares, layer)) * least * jnp.sqrt(inverse)
        return part * tangent, part * slowness * slowness * inverse

    def improve(carry: Any) -> Any:
        def add(layer: Array, sums: tuple[PerRay, PerRay]) -> tuple[PerRay, PerRay]:
            part, slope = reach(layer, tangent)
            return sums[0] + part, sums[1] + slope

        # The reach is concave in the tangent, so Newton's method closes in from below.
        iterations, _, tangent, _ = carry
        total, slope = rays.sweep(add, (zero, zero))
        total = jnp.where(rays.last > rays.first, total, wanted)
        return iterations + 1, tangent, tangent + (wanted - total) / greater(slope, 1e-20), total

    def unfinished(carry: Any) -> Array:
        short = jnp.any(carry[3] < (1 - 1e-5) * wanted)
        return short & (carry[0] < _MOST_ITERATIONS)

    _, tangent, _, total = lax.while_loop(unfinished, improve, (0, wanted, wanted, zero))
    grazes = (tangent > _GRAZING) & (rays.last > rays.first) & jnp.any(stack.slowness[:, 1:] != 0)
    tangent, scale = jnp.where(grazes, _GRAZING, tangent), 1 / greater(total, 1e-20)

    def share(layer: Array, carry: Any) -> Any:
        part = scale * reach(layer, tangent)[0]
        return put(carry[0], layer, part), carry[1] - part

    along, rest = rays.sweep(share, (zeros, zero + 1))
    return shares, along, jnp.where(grazes, rest, 0)


def _choose_beds(
    stack: Stack, rays: Bundle, chord: _Chord, across: PerVertex, along: PerVertex, piece: PerRay
) -> Int[Array, "surface used ray"]:
    """Give the pieces of each ray's run to the layers in the way that takes the least time.

    Returns:
        How many pieces a layer takes on the quickest path that has used so many by its base.
    """
    used, zero = np.arange(_PIECES + 1)[:, None], jnp.zeros_like(piece)

    def padded(table: Float[Array, "used ray"], fill: float) -> Array:
        return jnp.pad(table, ((_PIECES, 0), (0, 0)), constant_values=fill)

    def descend(layer: Array, carry: Any) -> Any:
        down, forward, time, pieces = carry
        height, width = get(across, layer), get(along, layer)
        middles = chord.at(down + height / 2, forward + width / 2 + used * piece)
        slowness = greater(value(get(stack.slowness, layer), *middles), 1e-6)
        rise = stack.stretched(layer, height) / chord.tangent
        # These lengths are for each piece taken. Beyond its ends, a ray can take none.
        length = jnp.sqrt(rise**2 + (width + used * piece) ** 2) / np.maximum(used, 1)
        inside = (layer >= rays.first) & (layer <= rays.last)
        length = jnp.where(inside | (used == 0), length, jnp.inf)
        time, slowness, length = materialise((padded(time, jnp.inf), padded(slowness, 1), length))
        base = slowness[_PIECES:]
        best, total = (time[_PIECES:] + base * length[0], jnp.zeros(base.shape, jnp.int8)), base / 2
        for count in range(1, _PIECES + 1):
            # The trapezoidal rule sums the slowness over `count` pieces.
            before = slice(_PIECES - count, -count)
            trial = time[before] + (total + slowness[before] / 2) * length[count]
            best, total = choose(trial < best[0], (trial, count), best), total + slowness[before]
        return down + height, forward + width, best[0], put(pieces, layer, best[1])

    pieces = jnp.zeros((len(across), _PIECES + 1, len(piece)), jnp.int8)
    start = zero, zero, jnp.where(used == 0, zero, jnp.inf), pieces
    stop = jnp.where(jnp.any(piece > 0), rays.span[1], 0)
    return lax.fori_loop(rays.span[0], stop, descend, start)[-1]
