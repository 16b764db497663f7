"""Where the rays of a survey go, read off their Fréchet derivatives."""

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import csr_array

from jaxtomo.layered.model import LayeredModel
from jaxtomo.layered.rows import Rows


def ray_density(
    model: LayeredModel, rows: Rows, used: Bool[np.ndarray, " pick"]
) -> tuple[Float[np.ndarray, " node"], ...]:
    """For each layer, the length of the picks' rays per unit area around each node."""
    by_velocity = np.asarray(_transposed(rows, used.astype(float)), float)
    first, result = 0, []
    for layer in model.layers:
        mesh, count = layer.mesh, len(layer.mesh.nodes)
        area = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.area / 3, 3), count)
        length = np.abs(by_velocity[first : first + count]) * np.asarray(layer.velocity) ** 2
        result.append(np.divide(length, area, out=np.zeros(count), where=area > 0))
        first += count
    return tuple(result)


_transposed = jax.jit(Rows.rmv)


def ray_counts(
    model: LayeredModel, rows: Rows, used: Bool[np.ndarray, " pick"]
) -> list[Float[np.ndarray, " triangle"]]:
    """For each layer, the number of picks whose rays depend on all three nodes of each triangle."""
    counts = np.asarray(rows.counts).ravel()
    picks = np.bincount(
        np.ravel(rows.between), (np.asarray(rows.weights) * used).ravel(), len(counts)
    )
    filled = np.arange(rows.columns.shape[1]) < np.asarray(rows.counts).sum(axis=1, keepdims=True)
    nodes, present = np.asarray(rows.columns)[filled], np.asarray(rows.values)[filled] != 0
    touches = csr_array(
        (present, nodes, np.r_[0, np.cumsum(counts)]), (len(counts), len(rows.scale))
    )
    touches.sum_duplicates()
    touches = touches.T.tocsr()
    first, result = 0, []
    for layer in model.layers:
        a, b, c = (touches[first + corner] for corner in layer.mesh.triangles.T)
        result.append(a.multiply(b).multiply(c) @ picks)
        first += len(layer.mesh.nodes)
    return result
