"""The part of a section that rays sample, as one region with a smooth edge."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter, grey_closing

_GAP = 0.08
"""A gap between rays counts as sampled if it is narrower than this fraction of the width."""
_EDGE = 0.007
"""The edge is blurred over this fraction of the section's longer side."""


def sampled(
    rays: Sequence[Float[np.ndarray, "vertex 2"]],
    x: Float[np.ndarray, " column"],
    z: Float[np.ndarray, " row"],
) -> Float[np.ndarray, "row column"]:
    """Return 1 between the highest and the lowest ray, falling to 0 outside, on square pixels."""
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
