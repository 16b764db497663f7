"""Where the rays of a fitted model go."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtomo.grid.forward.medium import Medium, origin
from jaxtomo.grid.forward.path import polylines
from jaxtomo.grid.forward.rows import SparseRows
from jaxtomo.grid.forward.solve import Solution
from jaxtomo.grid.forward.survey import Survey
from jaxtomo.grid.model import Grid, GridModel, reflector_limits
from jaxtomo.inverse.defaults import RAYS_KEPT, rays_to_keep
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.programs import program

_log = logging.getLogger("jaxtomo")


def coverage_of(model: GridModel, solution: Solution) -> tuple[np.ndarray, ...]:
    """Return the length of ray per volume at each node, and reflections per area of reflector."""

    def widths(*axes: np.ndarray) -> np.ndarray:
        steps = [np.convolve(np.diff(a), [0.5, 0.5]) if len(a) > 1 else np.ones(1) for a in axes]
        return np.prod(np.meshgrid(*steps, indexing="ij"), axis=0)

    grid, reflector = model.grid, model.reflector
    length, bounces = (np.maximum(part, 0) for part in jax.device_get(_totals(solution)))
    density = grid.size * length.reshape(grid.shape) / widths(grid.z, grid.y, grid.x)
    if reflector is None or not bounces.size:
        return (density,)
    return density, bounces.reshape(reflector.depth.shape) / widths(reflector.y, reflector.x)


@program
def _totals(solution: Solution) -> tuple[Array, Array]:
    length, bounces = 0.0, np.zeros(0)
    for block, rays in zip(solution.rows.blocks, solution.rays, strict=True):
        length += block.slowness.rmv(rays.reached * 1.0)
        if (reflector := rays.medium.reflector) is not None:
            x, y, _ = rays.controls[:, :, rays.controls.shape[2] // 2].T[..., None]
            position = reflector.position(x, y)
            points = SparseRows.at(reflector.depth.shape, position, jnp.ones_like(x))
            bounces = points.rmv(rays.reached * 1.0)
    return jnp.asarray(length), jnp.asarray(bounces)


def kept_rays(
    grid: Grid, survey: Survey, solution: Solution, reached: Int[np.ndarray, " reached"]
) -> dict[int, Float[np.ndarray, "vertex 3"]]:
    """Return the rays that a result keeps, from source to receiver, by their picks."""
    chosen, found = rays_to_keep(reached), {}
    for bundle, (medium, controls, _) in zip(survey.bundles, solution.rays, strict=True):
        picks = np.asarray(bundle.picks)
        rays = np.flatnonzero(np.isin(picks, chosen))
        controls = pad(np.asarray(controls)[rays], RAYS_KEPT)
        paths = np.asarray(_polylines(medium, controls), float)[: len(rays)] * grid.size
        paths = paths[:, :: 1 if int(bundle.common_end) else -1] + origin(grid)
        found |= dict(zip(picks[rays].tolist(), paths, strict=True))
    return dict(sorted(found.items()))


@program
def _polylines(medium: Medium, controls: Array) -> Float[Array, "ray vertex 3"]:
    return jax.vmap(lambda one: polylines(medium, one).reshape(3, -1).T)(controls)


def warn_at_edges(model: GridModel, rays: list[np.ndarray], coverage: tuple) -> None:
    """Warn if the base of the grid limits the rays or the reflector."""
    grid, remedy = model.grid, "Raise `depth` under [mesh], or start from a deeper model."
    points = np.array([ray[ray[:, 2].argmax()] for ray in rays]).reshape(-1, 3)
    ends = np.array([max(ray[0, 2], ray[-1, 2]) for ray in rays])
    deep = points[:, 2] - grid.surface(*points.T[:2]) > (grid.z[-1] + grid.z[-2]) / 2
    if (share := np.mean(deep & (points[:, 2] > ends + grid.tolerance))) > 0.02:
        _log.warning(f"{100 * share:.0f} % of the rays reach the base of the grid. {remedy}")
    if model.reflector is not None and len(coverage) > 1:
        base = reflector_limits(grid, model.reflector)[1] - grid.tolerance
        if held := np.sum((np.asarray(model.reflector.depth) >= base) & (coverage[1] > 0)):
            _log.warning(f"The reflector is held at the base of the grid at {held} nodes. {remedy}")
