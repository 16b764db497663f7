"""The paths of a solved survey: as polylines for drawing, and as shots that retrace its rays."""

from collections.abc import Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.core.status import Status
from jaxtomo.inverse import defaults
from jaxtomo.layered.bending.path import Outline
from jaxtomo.layered.forward.anchors.fans import GRAZING
from jaxtomo.layered.forward.anchors.gather import Arrivals, Gather
from jaxtomo.layered.forward.solve import Forward, Solution, model_state
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.trace import LINE, Shot, trace
from jaxtomo.runtime.padding import pad
from jaxtomo.runtime.primitives import choose
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import all_gather, replicate, sum_over_shards

_VERTICES = 64
"""The number of points with which a ray is drawn."""


def path_columns(
    count: int, solved: Iterable[tuple[np.ndarray, Solution]]
) -> dict[str, np.ndarray]:
    """Return the columns that describe the paths of `count` picks, from their solved rows."""
    columns = np.zeros((2, count), int)
    for rows, found in solved:
        exact = np.asarray(found.status) == Status.OK
        columns[:, rows] = np.array([found.is_ray, exact])[:, : len(rows)]
    return {"is_ray": columns[0], "is_exact": columns[1]}


def some_rays(
    model: LayeredModel,
    forward: Forward,
    solution: Solution,
    rows: Int[np.ndarray, " used"],
    reached: Int[np.ndarray, " reached"],
) -> dict[int, np.ndarray]:
    """Return polylines for some of the picks that are `reached`, keyed by their `rows`."""
    chosen = defaults.rays_to_keep(reached)
    nearer = np.asarray(solution.rows.weights)[:, chosen].argmax(axis=0)
    anchors = pad(np.asarray(solution.rows.between)[nearer, chosen], defaults.RAYS_KEPT)
    if solution.kept is None:
        known = replicate((forward, model_state(model, forward.frame)))
        paths = np.asarray(_drawn(*known, solution.arrivals, anchors), float)
    else:
        paths = np.asarray(paths_to(anchors, solution.kept.outlines), float)
        shot = forward.survey.gathers.shot
        paths = paths + np.c_[shot.x, shot.z][anchors // solution.kept.legs.shape[1], :, None]
    paths = np.swapaxes(paths[: len(chosen)], 1, 2) * model.size
    return dict(
        zip(rows[chosen].tolist(), paths + np.r_[model.x_range[0], model.z_range[0]], strict=True)
    )


@program
def paths_to(anchors: Int[Array, " ray"], paths: Outline) -> Array:
    """Fetch the paths to some anchors from the devices that hold them, padded with their ends."""

    def read(anchors: Array, paths: Outline, first: Array) -> Array:
        gather, anchor = jnp.divmod(anchors, paths.marks.shape[1])
        marks, points = (one[gather - first, anchor] for one in paths[:2])
        vertex = jnp.minimum(np.arange(points.shape[-1]), marks[:, -1:, None])
        held = (gather >= first) & (gather < first + len(paths.marks))
        return jnp.where(held[:, None, None], jnp.take_along_axis(points, vertex, axis=2), 0)

    return sum_over_shards(read, anchors, paths)


def retracing(
    gathers: Gather, arrivals: Arrivals, anchor: Int[Array, " ray"]
) -> tuple[Shot, Float[Array, " ray"], Float[Array, "ray 2"]]:
    """Return the shot, the take-off angle and the receiver of the ray to each anchor."""
    gather, own = jnp.divmod(anchor, gathers.receivers.shape[1])
    leaving, arriving, receivers, legs = (
        jnp.asarray(one)[gather, own]
        for one in (*all_gather(arrivals[1:3]), gathers.receivers, gathers.leg_counts)
    )
    shot = jax.tree.map(lambda leaf: jnp.asarray(leaf)[gather], gathers.shot).ending_after(legs)
    normal = arriving * lax.rsqrt((arriving**2).sum(axis=1, keepdims=True) + 1e-30)
    across = Line(normal[:, 0], normal[:, 1], (normal * receivers).sum(axis=1))
    scattered = (shot.target == LINE) & (shot.line.nx == 0) & (shot.line.nz == 0)
    shot = shot._replace(line=choose(scattered, across, shot.line))
    return shot, jnp.arctan2(*leaving.T), receivers


@program
def _drawn(
    forward: Forward, state: Array, arrivals: Arrivals, anchors: Int[Array, " ray"]
) -> Float[Array, "ray 2 vertex"]:
    """Trace the rays to some anchors again, and keep points along them."""
    shots, angles, _ = retracing(forward.survey.gathers, arrivals, anchors)
    shots = shots._replace(grazing=jnp.full_like(angles, GRAZING))
    medium, limit = forward.medium(state)[0], forward.survey.capacity.row
    paths = jax.vmap(partial(trace, medium, limit=limit, draw=True))(shots, angles).path
    assert paths is not None
    counts = jnp.any(paths != paths[:, -1:], axis=2).sum(axis=1, keepdims=True)
    kept = (np.linspace(0, 1, _VERTICES) * counts).round().astype(jnp.int32)
    return jnp.take_along_axis(paths, kept[..., None], axis=1).mT
