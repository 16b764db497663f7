"""The paths of a solved survey: as polylines for drawing, and as shots that retrace its rays."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtomo.inverse import defaults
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
    if solution.paths is None:
        known = replicate((forward, model_state(model, forward.frame)))
        paths = np.asarray(_drawn(*known, solution.slowness, anchors), float)
    else:
        shot, gather = forward.survey.gathers.shot, anchors // solution.paths.shape[1]
        paths = np.asarray(paths_to(anchors, solution.paths), float)
        paths = paths + np.c_[shot.x, shot.z][gather, :, None]
    paths = np.swapaxes(paths[: len(chosen)], 1, 2) * model.size
    return dict(
        zip(rows[chosen].tolist(), paths + np.r_[model.x_range[0], model.z_range[0]], strict=True)
    )


@program
def paths_to(anchors: Int[Array, " ray"], paths: Array) -> Array:
    """Fetch the paths to some anchors from the devices that hold them."""

    def read(anchors: Array, paths: Array, first: Array) -> Array:
        gather, anchor = jnp.divmod(anchors, paths.shape[1])
        held = (gather >= first) & (gather < first + len(paths))
        return jnp.where(held[:, None, None], paths[gather - first, anchor], 0)

    return sum_over_shards(read, anchors, paths)


def retracing(
    forward: Forward, slowness: tuple[Array, Array], anchor: Int[Array, " ray"]
) -> tuple[Shot, Float[Array, " ray"]]:
    """Return the shot and the take-off angle of the ray to each anchor."""
    gathers = forward.survey.gathers
    leaving, arriving = (vectors.reshape(-1, 2)[anchor] for vectors in all_gather(slowness))
    shot = jax.tree.map(lambda leaf: leaf[anchor // gathers.receivers.shape[1]], gathers.shot)
    receivers = gathers.receivers.reshape(-1, 2)[anchor]
    normal = arriving * lax.rsqrt((arriving**2).sum(axis=1, keepdims=True) + 1e-30)
    across = Line(normal[:, 0], normal[:, 1], (normal * receivers).sum(axis=1))
    scattered = (shot.target == LINE) & (shot.line.nx == 0) & (shot.line.nz == 0)
    shot = shot._replace(line=choose(scattered, across, shot.line))
    return shot, jnp.arctan2(*leaving.T)


@program
def _drawn(
    forward: Forward, state: Array, slowness: tuple[Array, Array], anchors: Int[Array, " ray"]
) -> Float[Array, "ray 2 vertex"]:
    """Trace the rays to some anchors again, and keep points along them."""
    shots, angles = retracing(forward, slowness, anchors)
    medium, limit = forward.medium(state)[0], forward.survey.capacity.row
    paths = jax.vmap(partial(trace, medium, limit=limit, draw=True))(shots, angles).path
    assert paths is not None
    counts = jnp.any(paths != paths[:, -1:], axis=2).sum(axis=1, keepdims=True)
    kept = (np.linspace(0, 1, _VERTICES) * counts).round().astype(jnp.int32)
    return jnp.take_along_axis(paths, kept[..., None], axis=1).mT
