"""Where the rays of a survey go: their paths, and what their Fréchet derivatives touch."""

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import csr_array

from jaxtomo.layered.forward.rows import Rows
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.runtime.programs import program
from jaxtomo.runtime.sharding import gather_from_processes


def ray_density(
    model: LayeredModel, rows: Rows, used: Bool[np.ndarray, " pick"]
) -> tuple[Float[np.ndarray, " node"], ...]:
    """Compute, for each layer, the length of the picks' rays per unit area around each node."""
    by_velocity = np.asarray(along_rays(rows, used.astype(float)), float)
    first, result = 0, []
    for layer in model.layers:
        area, count = layer.mesh.node_area, len(layer.mesh.nodes)
        length = np.abs(by_velocity[first : first + count]) * np.asarray(layer.velocity) ** 2
        result.append(np.divide(length, area, out=np.zeros(count), where=area > 0))
        first += count
    return tuple(result)


along_rays = program(Rows.rmv)


def ray_counts(model: LayeredModel, rows: Rows) -> list[Float[np.ndarray, " triangle"]]:
    """Count, in each layer, the picks whose rays depend on all three nodes of each triangle."""
    weights = np.asarray(rows.weights).ravel()
    picks = np.bincount(np.ravel(rows.between), weights, rows.counts.size)
    firsts = np.cumsum([0] + [len(layer.mesh.nodes) for layer in model.layers])
    triangles = [layer.mesh.triangles + at for layer, at in zip(model.layers, firsts, strict=False)]
    corners, total = np.concatenate(triangles).T, np.zeros(sum(map(len, triangles)))
    for anchors, own in rows.shards():
        touches = csr_array(own.T != 0)
        a, b, c = (touches[corner] for corner in corners)
        total += a.multiply(b).multiply(c) @ picks[anchors]
    if jax.process_count() > 1:
        total = np.sum(gather_from_processes(total), axis=0)
    # Rounding keeps the order of the sums from deciding whether a triangle is split.
    return np.split(total.round(6), np.cumsum([len(some) for some in triangles])[:-1])
