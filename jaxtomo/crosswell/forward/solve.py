"""The compiled forward problem: the times of a survey, and their derivatives."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.crosswell.forward.bend import Paths, bend
from jaxtomo.crosswell.forward.bundle import Bundle, Stack
from jaxtomo.crosswell.forward.rows import Rows
from jaxtomo.crosswell.forward.segment import SHORTEST
from jaxtomo.crosswell.forward.survey import Survey
from jaxtomo.crosswell.polynomial import local, mean, value
from jaxtomo.runtime.primitives import greater
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, map_sharded, replicate

State = Float[Array, " column"]


class Solution(NamedTuple):
    time: Float[Array, " datum"]
    rows: Rows
    first: Int[Array, " datum"]
    """The highest layer of each ray, from 0."""
    last: Int[Array, " datum"]
    """The lowest layer of each ray, from 0."""
    rises: Bool[Array, " datum"]
    """Whether the source is the end in the lower layer."""


def solve(survey: Survey, state: State) -> Solution:
    """Trace the direct ray of every pick, in a model whose Chebyshev coefficients are `state`."""
    # Each array is placed alone, since `vmap` may have batched them on different axes.
    return _solve(*jax.tree.map(replicate, (survey, state)))


@program
def _solve(survey: Survey, state: State) -> Solution:
    return _trace(survey, state, partial(map_sharded, bend, rays=survey.datum.shape[1]))


def bare_times(survey: Survey, state: State) -> Float[Array, " datum"]:
    """Compute the times of `solve` by plain operations, which JAX can differentiate forwards."""
    return _trace(survey, state, lambda stack, rays: lax.map(partial(bend, stack), rays)).time


def _trace(survey: Survey, state: State, bend_all: Callable[[Stack, Bundle], Paths]) -> Solution:
    slowness = _in_powers(survey, state)
    unit = jnp.abs(slowness[:, 0]).mean()
    first, last, rises = _layers(survey)
    upper, lower = jnp.where(rises[:, None], survey.ends[::-1], survey.ends)
    middle = (upper + lower) / 2
    layering = local(survey.surfaces[(first + last + 1) // 2].T, middle[:, 0], middle[:, 1])

    datum = survey.datum
    tops = jnp.where(datum < 0, len(slowness), first[datum])
    bases = jnp.where(datum < 0, -1, last[datum])
    rays = Bundle(
        (upper[datum, 0], upper[datum, 1], upper[datum, 2]),
        (lower[datum, 0], lower[datum, 1], lower[datum, 2]),
        tops,
        bases,
        (layering.x[datum], layering.y[datum]),
        (tops.min(axis=1), bases.max(axis=1) + 1),
    )
    stack = Stack(jnp.asarray(survey.surfaces), slowness / unit, survey.split(state)[1])
    paths = bend_all(stack, rays)
    reached = (datum >= 0) & jnp.isfinite(time := all_gather(paths.time))
    time = jnp.where(reached, time * unit * survey.size, jnp.inf).ravel()[survey.slot]
    scale = jnp.where(reached, survey.size, 0)
    by_ratio = None if paths.by_anisotropy is None else paths.by_anisotropy[:, :-1] * unit
    rows = Rows(*paths[1:4], rays.span, scale, datum, survey.slot, survey.powers, by_ratio)
    time, first, last, rises = all_gather((time, first, last, rises))
    return Solution(time, rows, first, last, rises)


def _in_powers(survey: Survey, state: State) -> Float[Array, "layer 10"]:
    return jnp.matmul(survey.split(state)[0], survey.powers, precision="highest")


def _layers(survey: Survey) -> tuple[Array, Array, Array]:
    """Return `first`, `last` and `rises` of a `Solution`.

    A sensor on a surface belongs to the layer that faces the other end.
    """
    x, y, z = jnp.moveaxis(survey.ends, -1, 0)
    z = z + max(1e-10, 16 * jnp.finfo(z.dtype).eps) * jnp.array([-1, 1])[:, None, None]
    bits = len(survey.surfaces).bit_length()

    def halve(step: Array, layer: Array) -> Array:
        deeper = jnp.minimum(layer + (1 << (bits - 1 - step)), survey.layers - 1).astype(jnp.int32)
        depth = value(jnp.moveaxis(survey.surfaces[deeper], -1, 0), x, y)
        return jnp.where(depth <= z, deeper, layer)

    above, below = lax.fori_loop(0, bits, halve, jnp.zeros(z.shape, jnp.int32))
    first = below.min(axis=0)
    return first, jnp.maximum(above.max(axis=0), first), below[1] < below[0]


@jax.jit
def by_ends(survey: Survey, state: State, solution: Solution) -> Float[Array, "2 datum 3"]:
    """Differentiate the times by `survey.ends`.

    By Fermat's principle, the other vertices can be held fixed.
    """
    slowness, (time, rows, first, last, rises) = _in_powers(survey, state), solution
    bundle, ray = jnp.divmod(survey.slot, survey.datum.shape[1])
    ends = jnp.where(rises[:, None], survey.ends[::-1], survey.ends)
    surface = jnp.stack([first + 1, last])
    x, y = rows.x[bundle, surface, ray], rows.y[bundle, surface, ray]
    z = value(jnp.moveaxis(survey.surfaces[surface], -1, 0), x, y)
    beside = jnp.where((first == last)[:, None], ends[::-1], jnp.stack([x, y, z], axis=-1))
    own = jnp.moveaxis(slowness[jnp.stack([first, last])], -1, 0)
    stretch = jnp.ones(ends.shape)
    if (ratios := survey.split(state)[1]) is not None:
        stretch = stretch.at[..., 2].set(ratios[jnp.stack([first, last])])

    def seconds(ends: Array) -> Array:
        length = jnp.sqrt(greater((((ends - beside) * stretch) ** 2).sum(axis=-1), SHORTEST**2))
        return jnp.sum(length * mean(own, *ends.T[:2].mT, *beside.T[:2].mT))

    slope = jnp.where(jnp.isfinite(time)[:, None], survey.size * jax.grad(seconds)(ends), 0)
    return jnp.where(rises[:, None], slope[::-1], slope)
