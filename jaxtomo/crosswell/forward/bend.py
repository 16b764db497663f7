"""Two-point bending of a bundle of rays by Newton's method (appendix A, eq. A-10).

The Hessian is tridiagonal in 2 × 2 blocks. One sweep down the layers builds and eliminates it, and
one sweep up gives the step. Each ray crosses each surface between its ends once.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxtomo.crosswell.forward.bundle import Bundle, PerRay, PerVertex, Stack
from jaxtomo.crosswell.forward.guess import first_guess
from jaxtomo.crosswell.forward.segment import SHORTEST, Pair, Symmetric, Vertex, dot, segment, times
from jaxtomo.crosswell.polynomial import Local, local, mean, value
from jaxtomo.runtime.fusion import materialise
from jaxtomo.runtime.primitives import choose, get, greater, lesser, put

_MOST_STEPS = 60
_SHRINK = 0.7
"""The most of its length that a segment may lose in a step. Newton's method overshoots there."""
_FARTHEST = 0.5
"""The farthest that a vertex may move in a step, in half widths of the model."""


class Paths(NamedTuple):
    """Only the rows of the bundle's span hold vertices; lengths are zero elsewhere."""

    time: PerRay
    x: PerVertex
    y: PerVertex
    length: PerVertex
    """The length in each layer, with depth stretched by any anisotropy."""
    by_anisotropy: PerVertex | None
    """The derivative of the time by each layer's anisotropy, if there is any."""


class _Row(NamedTuple):
    """What the sweep down leaves for the sweep up, at one surface or for all."""

    point: Pair
    moved: Pair
    """How far the step on trial moves the vertex."""
    own_step: Pair
    """Minus the next step, if the vertex below stayed."""
    coupling: tuple[Pair, Pair]
    """The change in `own_step` as the vertex below moves along x, and along y."""
    stretch: Pair


class _Search(NamedTuple):
    point: tuple[PerVertex, PerVertex]
    step: tuple[PerVertex, PerVertex]
    share: PerRay
    """The share of the step that is tried next."""
    time: PerRay
    done: Bool[Array, " ray"]
    rows: _Row
    count: Any


def bend(stack: Stack, rays: Bundle) -> Paths:
    """Find the direct rays. A time is infinite if the slowness on the way is not positive."""
    x, y = first_guess(stack, rays)
    zeros, zero = jnp.zeros_like(x), jnp.zeros_like(x[0])
    pair = zeros, zeros
    rows = _Row(pair, pair, pair, (pair, pair), pair)
    search = _Search((x, y), pair, zero, zero + 1e30, rays.last <= rays.first, rows, 0)
    search = lax.while_loop(
        lambda search: ~jnp.all(search.done) & (search.count < _MOST_STEPS),
        lambda search: _iterate(stack, rays, search),
        search,
    )
    # The last step of a ray that has converged is safe without a trial.
    share = jnp.where(search.done, search.share, 0)

    def measure(layer: Array, carry: Any) -> Any:
        (x0, y0, z0), paths = carry
        x1, y1 = (
            get(at, layer + 1) + share * get(step, layer + 1)
            for at, step in zip(search.point, search.step, strict=True)
        )
        z1 = rays.held(layer + 1, 2, value(get(stack.surfaces, layer + 1), x1, y1))
        rise = stack.stretched(layer, z1 - z0)
        square = (x1 - x0) ** 2 + (y1 - y0) ** 2 + rise**2
        length = jnp.where(square > SHORTEST**2, jnp.sqrt(greater(square, SHORTEST**2)), 0)
        own = get(stack.slowness, layer)
        slowness = mean(own, x0, y0, x1, y1)
        points = (x0, y0), ((x0 + x1) / 2, (y0 + y1) / 2), (x1, y1)
        positive = reduce(lesser, [value(own, *point) for point in points], slowness) > 0
        time = jnp.where(positive | (length == 0), paths.time + slowness * length, jnp.inf)
        tables = put(paths.x, layer + 1, x1), put(paths.y, layer + 1, y1)
        if (by_ratio := paths.by_anisotropy) is not None:
            by_ratio = put(by_ratio, layer, slowness * rise * (z1 - z0) / greater(length, SHORTEST))
        return (x1, y1, z1), Paths(time, *tables, put(paths.length, layer, length), by_ratio)

    x, y = (put(zeros, rays.span[0], start) for start in rays.upper[:2])
    start = Paths(zero, x, y, zeros, None if stack.anisotropy is None else zeros)
    return rays.sweep(measure, (rays.upper, start))[1]


def _iterate(stack: Stack, rays: Bundle, search: _Search) -> _Search:
    """Try the step. Where it gains, find the next; elsewhere shorten it."""
    time, decrement, rows = _eliminate(stack, rays, search)
    zero, eps = jnp.zeros_like(time), jnp.finfo(time.dtype).eps
    gains = (time < search.time * (1 + 8 * eps)) & (time > 0)

    def substitute(count: Array, carry: Any) -> Any:
        below, excess, point, step = carry
        layer = rays.span[0] + rays.span[1] - 1 - count
        row = jax.tree.map(lambda table: get(table, layer), rows)
        dx, dy = (
            -row.own_step[i] - row.coupling[0][i] * below[0] - row.coupling[1][i] * below[1]
            for i in range(2)
        )
        shrinks = dot(row.stretch, (dx - below[0], dy - below[1])) * (1 / _SHRINK)
        excess = greater(excess, greater(shrinks, (jnp.abs(dx) + jnp.abs(dy)) * (1 / _FARTHEST)))
        back = row.point[0] - row.moved[0], row.point[1] - row.moved[1]
        taken = choose(gains, (row.point, (dx, dy)), (back, row.moved))
        point, step = jax.tree.map(lambda table, new: put(table, layer, new), (point, step), taken)
        return (dx, dy), excess, point, step

    _, excess, point, step = rays.sweep(
        substitute, ((zero, zero), zero + 1, search.point, search.step)
    )
    # Convergence is quadratic, so the step that is still to come leaves about the square of this.
    settled = gains & (decrement < max(1e-8, 4 * eps) * time) & (excess <= 1)
    stuck = ~gains & (search.share < 1e-4)
    share = jnp.where(gains, 1 / excess, 0.25)
    return _Search(
        point,
        step,
        share,
        jnp.where(gains, time, search.time),
        search.done | settled | stuck,
        rows,
        search.count + 1,
    )


def _eliminate(stack: Stack, rays: Bundle, search: _Search) -> tuple[PerRay, PerRay, _Row]:
    """Return the time on trial, twice what Newton's step should gain, and the eliminated rows."""
    zero = jnp.zeros_like(search.time)

    def layer_down(layer: Array, carry: Any) -> Any:
        top, moved, gradient, hessian, time, decrement, rows = carry
        step = tuple(search.share * get(table, layer + 1) for table in search.step)
        x, y = (get(table, layer + 1) + by for table, by in zip(search.point, step, strict=True))
        z = local(get(stack.surfaces, layer + 1), x, y)
        base = Vertex(x, y, z._replace(value=rays.held(layer + 1, 2, z.value)))
        base = materialise(base)
        upper, lower = (end._replace(z=stack.stretched(layer, end.z)) for end in (top, base))
        part = segment(get(stack.slowness, layer), upper, lower, materialise)

        inside = (layer >= rays.first) & (layer <= rays.last)
        free = inside & (layer > rays.first)
        pivot = tuple(a + b for a, b in zip(hessian, part.top_top, strict=True))
        gradient = gradient[0] + part.by_top[0], gradient[1] + part.by_top[1]
        pivot, gradient, columns = materialise(
            (pivot, gradient, list(zip(*part.top_base, strict=True)))
        )
        inverse = materialise(_inverse(pivot, free))
        own_step = times(inverse, gradient)
        coupling = times(inverse, columns[0]), times(inverse, columns[1])
        decrement += dot(gradient, own_step)
        gradient = tuple(part.by_base[i] - dot(columns[i], own_step) for i in range(2))
        hessian = tuple(
            part.base_base[i + j] - dot(columns[i], coupling[j])
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        stretch = choose(free, (-part.stretch[0][0], -part.stretch[0][1]), part.stretch[1])
        row = _Row((top.x, top.y), moved, own_step, coupling, stretch)
        rows = jax.tree.map(lambda table, new: put(table, layer, new), rows, row)
        return base, step, gradient, hessian, time + part.time, decrement, rows

    x, y, z = rays.upper
    top = Vertex(x, y, Local(z, zero, zero, zero, zero, zero))
    start = top, (zero, zero), (zero, zero), (zero, zero, zero), zero, zero, search.rows
    return rays.sweep(layer_down, start)[-3:]


def _inverse(matrix: Symmetric, free: Bool[Array, " ray"]) -> Symmetric:
    """Invert a pivot, made positive so that the step goes downhill; zero if it is not free."""
    xx, xy, yy = matrix
    middle, radius = (xx + yy) / 2, jnp.sqrt((xx - yy) ** 2 / 4 + xy * xy + SHORTEST**2)
    floor = 8 * jnp.finfo(xx.dtype).eps * (jnp.abs(middle) + radius) + SHORTEST
    least = greater(jnp.abs(middle - radius), floor)
    shift = least - (middle - radius)
    scale = jnp.where(free, 1 / (least * (least + 2 * radius)), 0)
    return (yy + shift) * scale, -xy * scale, (xx + shift) * scale
