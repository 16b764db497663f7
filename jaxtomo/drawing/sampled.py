"""The sampled part of a section, as a weight with a smooth edge, by which figures fade the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.ndimage import distance_transform_edt, gaussian_filter, grey_closing, map_coordinates

_GAP = 0.08
"""A gap between rays counts as sampled if it is narrower than this fraction of the width."""
_EDGE = 0.007
"""The edge is blurred over this fraction of the section's longer side."""


def sampled_weight(grid: Mapping[str, Any], **points: Any) -> Float[np.ndarray, "..."]:
    """Interpolate `sampled` of velocity.nc to the `points`, which are given as `x`, `y` and `z`."""
    dims, mask, _ = grid["sampled"]
    # The mask goes on beyond the model, so that the ground does not fade towards its surface.
    outside = np.isnan(grid["velocity"].data)
    nearest = distance_transform_edt(outside, return_distances=False, return_indices=True)
    mask = mask[tuple(np.asarray(nearest))].astype(float)
    blurred = gaussian_filter(mask, _EDGE * np.array(mask.shape), mode="nearest")
    index = [np.interp(points[dim], grid[dim].data, range(len(grid[dim].data))) for dim in dims]
    share = map_coordinates(blurred, np.broadcast_arrays(*index), order=1, mode="nearest")
    return np.clip((share - 0.1) / 0.5, 0, 1)


def sampled(
    rays: Sequence[Float[np.ndarray, "vertex 2"]],
    x: Float[np.ndarray, " column"],
    z: Float[np.ndarray, " row"],
) -> Float[np.ndarray, "row column"]:
    """Return 1 between the highest and the lowest ray, falling to 0 outside, on square pixels.

    This stands in for `sampled_weight` where there is no posterior.
    """
    if not rays:
        return np.zeros((len(z), len(x)))
    gap, edge = int(_GAP * len(x)) | 1, _EDGE * max(len(x), len(z))
    column, row = _along([(ray - [x[0], z[0]]) / [x[1] - x[0], z[1] - z[0]] for ray in rays]).T
    column = np.clip(np.round(column), 0, len(x) - 1).astype(int) + gap

    def envelope(values: Float[np.ndarray, " point"]) -> Float[np.ndarray, " column"]:
        greatest = np.full(len(x) + 2 * gap, -np.inf)
        np.maximum.at(greatest, column, values)
        return grey_closing(greatest, gap)[gap:-gap]

    rows = np.arange(len(z))[:, None]
    inside = (rows >= -envelope(-row) - 1) & (rows <= envelope(row) + 1)
    # The blurred mask is 0.5 on the outermost ray, so the ground fades only beyond that ray.
    share = np.clip(gaussian_filter(inside.astype(float), edge, mode="nearest") / 0.4, 0, 1)
    return share**2 * (3 - 2 * share)


def _along(rays: Sequence[Float[np.ndarray, "vertex 2"]]) -> Float[np.ndarray, "point 2"]:
    """Return points on `rays` that are at most 1 apart in x."""
    start, end = np.concatenate([r[:-1] for r in rays]), np.concatenate([r[1:] for r in rays])
    counts = np.abs(end - start)[:, 0].astype(int) + 1
    segment = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    return np.r_[start[segment] + share[:, None] * (end - start)[segment], end]
