"""Sampling a model on columns of points, many times faster than locating each point by itself."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.mesh import Mesh


def raster(
    model: LayeredModel,
    fields: Sequence[Sequence[Float[np.ndarray, " node"]]],
    x: Float[np.ndarray, " column"],
    z: Float[np.ndarray, "row #column"],
) -> Float[np.ndarray, "field row column"]:
    """Compute `model.sample` for each of `fields`. `x` must increase and lie within the model."""
    z = np.broadcast_to(z, (len(z), len(x))).T
    depths = model.interface_depths(x)[..., None]
    number = sum((z > depth + model.tolerance for depth in depths[1:-1]), np.zeros(z.shape, int))
    number[(z < depths[0] - model.tolerance) | (z > depths[-1] + model.tolerance)] = -1
    number[model._in_air(x[:, None], z)] = -1
    result = np.full((len(fields), *z.shape), np.nan)
    for index, layer in enumerate(model.layers):
        inside = number == index
        if not inside.any():
            continue
        mesh = layer.mesh
        column, triangle, top, base, at = _pieces(mesh, x)
        # Columns are laid end to end, so that one search finds the piece of every point.
        low, stride = min(top.min(), z.min()), np.ptp(mesh.nodes[:, 1]) + np.ptp(z) + model.size
        own, depth = np.nonzero(inside)[0], z[inside]
        keys = np.maximum.accumulate(column * stride + (top - low))
        piece = np.searchsorted(keys, own * stride + (depth - low), "right") - 1
        piece = np.maximum(piece, np.searchsorted(column, np.arange(len(x)))[own])
        piece = np.minimum(piece, len(top) - 1)
        below = np.clip(depth - top[piece], 0, (base - top)[piece])
        offset = np.c_[at, top] - mesh.corners[triangle, 0]
        for out, field in zip(result, fields, strict=True):
            corners = np.asarray(field[index], float)[mesh.triangles]
            slope = np.einsum("tc,tca->ta", corners - corners[:, :1], mesh.gradients)[triangle]
            first = corners[triangle, 0] + (slope * offset).sum(axis=1)
            # Rounding must not take a value, such as a coverage of zero, beyond those of the nodes.
            values = first[piece] + slope[piece, 1] * below
            out[inside] = np.clip(values, corners.min(), corners.max())
    return result.swapaxes(1, 2)


def _pieces(
    mesh: Mesh, x: Float[np.ndarray, " column"]
) -> tuple[Int[np.ndarray, " piece"], Int[np.ndarray, " piece"], *tuple[np.ndarray, ...]]:
    """Cut the vertical lines at `x` into pieces, one for each triangle that a line crosses.

    Returns:
        The column, triangle, top, base and x of each piece, sorted by column and then by depth.
    """
    left, right = mesh.nodes[:, 0].min(), mesh.nodes[:, 0].max()
    x = np.clip(x, left, np.nextafter(right, left))
    order = np.argsort(mesh.corners[..., 0], axis=1)
    a, b, c = np.take_along_axis(mesh.corners, order[..., None], axis=1).transpose(1, 2, 0)
    first = np.searchsorted(x, a[0])
    counts = np.searchsorted(x, c[0]) - first
    triangle = np.repeat(np.arange(len(counts)), counts)
    column = np.arange(len(triangle)) + (first - np.cumsum(counts) + counts)[triangle]
    a, b, c, x = a[:, triangle], b[:, triangle], c[:, triangle], x[column]

    def edge(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start[1] + (x - start[0]) / (end[0] - start[0]) * (end[1] - start[1])

    long, short = edge(a, c), edge(np.where(x < b[0], a, b), np.where(x < b[0], b, c))
    order = np.lexsort((long + short, column))
    top, base = np.minimum(long, short), np.maximum(long, short)
    return column[order], triangle[order], top[order], base[order], x[order]
