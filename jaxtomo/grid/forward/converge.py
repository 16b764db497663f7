"""Bending every ray again with many more segments, so that its time is smooth in the model.

Interpolated slowness has a kink at each face of a cell. With a sample or two in each cell, the time
along a path is therefore rough at about 1e-6 of itself, which spoils a finite difference. The
roughness falls as the square of the distance between samples.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxtomo.grid.forward import path
from jaxtomo.grid.forward.bend import bend
from jaxtomo.grid.forward.medium import Medium
from jaxtomo.grid.forward.rows import SparseRows
from jaxtomo.grid.forward.solve import Solution, along, assemble
from jaxtomo.grid.forward.survey import Survey
from jaxtomo.runtime.primitives import choose
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import map_sharded

_MOST_HALVINGS, _MOST_SEGMENTS = 4, 1024
_TOLERANCE, _MOST_TRIALS = 1e-9, 20
_CELLS_A_SEGMENT = 10
"""The room in a row, for each segment of the coarse path."""


@program
def converge(survey: Survey, coarse: Solution) -> Solution:
    """Refine the times, the derivatives and the rays of a solution."""
    rays, found = [], []
    for some, block in zip(coarse.rays, coarse.rows.blocks, strict=True):
        items = some.controls, some.reached, (block.slowness, block.depth)
        controls, values = map_sharded(_ray, some.medium, items)
        rays.append(some._replace(controls=controls))
        found.append(values)
    return assemble(survey, tuple(rays), found, coarse.rows.scale)


def _ray(medium: Medium, ray: tuple) -> tuple[path.Controls, tuple]:
    """Return a ray's finer control points, and what `along` finds for them."""
    controls, reached, coarse_rows = ray
    segments = controls.shape[1] - 1
    for _ in range(_MOST_HALVINGS):
        if 2 * (controls.shape[1] - 1) <= _MOST_SEGMENTS:
            controls = path.subdivided(medium, controls)
    tolerance = jnp.array(max(_TOLERANCE, float(jnp.finfo(controls.dtype).eps)))

    # A second search starts with no memory, and gets past the kinks at which the first stalled.
    def search(_: Array, controls: path.Controls) -> path.Controls:
        return bend(medium, controls, tolerance, jnp.int32(_MOST_TRIALS))[1]

    controls = lax.fori_loop(0, 2 * reached, search, controls)
    time, by_ends, *rows = along(medium, (controls, reached))
    resize = partial(_fitting, _CELLS_A_SEGMENT * segments)
    return controls, (time, by_ends, *map(resize, rows, coarse_rows))


def _fitting(size: int, fine: SparseRows | None, coarse: SparseRows | None) -> SparseRows | None:
    """Return the `fine` row in `size` cells, or the `coarse` one if it does not fit.

    A ray that runs along a face may cross it at every sample.
    """
    if fine is None or coarse is None:
        return None

    def resized(leaf: Array) -> Array:
        if not leaf.ndim:
            return leaf
        return jnp.pad(leaf, [(0, max(size - len(leaf), 0))] + [(0, 0)] * (leaf.ndim - 1))[:size]

    return choose(fine.counts <= size, *jax.tree.map(resized, (fine, coarse)))
