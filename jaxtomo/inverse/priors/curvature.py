"""Second-derivative Tikhonov smoothing on a line or a triangle mesh."""

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.inverse.priors.field import Field

_WAVENUMBER = 3.0
"""At this wavenumber, in units of one over the range, curvature costs as much as size."""


def curvature_rows(field: Field) -> tuple[Int[np.ndarray, "row 4"], Float[np.ndarray, "row 4"]]:
    """Return rows whose squares sum to ∫ (m² + |∇∇m|² / k⁴), scaled to the field's deviation.

    Columns count the field's members. A second derivative is the jump of the gradient between
    neighbouring cells, so that only a plane has none.
    """
    points = field.scaled * _WAVENUMBER
    if field.triangles is None:
        columns, values, measure = _along_line(points[:, 0])
        variance = 2**-1.5  # This is the variance of the continuous field, ∫ dk / 2π (1 + k⁴).
    else:
        columns, values, measure = _across_edges(points, field.triangles)
        variance = 1 / 8
    own = np.repeat(np.arange(len(points))[:, None], 4, axis=1)
    size = np.sqrt(np.maximum(measure, 1e-3 * measure.mean()))[:, None] * [1, 0, 0, 0]
    return np.r_[columns, own], np.r_[values, size] * np.sqrt(variance) / field.deviation


def _along_line(x: Float[np.ndarray, " member"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    before, after = np.diff(x)[:-1], np.diff(x)[1:]
    values = np.c_[1 / before, -1 / before - 1 / after, 1 / after, 0 * after]
    columns = np.arange(len(before))[:, None] + [0, 1, 2, 0]
    measure = np.gradient(x) if len(x) > 1 else np.ones(1)
    return columns, values / np.sqrt((before + after) / 2)[:, None], measure


def _across_edges(
    points: Float[np.ndarray, "member 2"], triangles: Int[np.ndarray, "triangle 3"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    apex = triangles.ravel()
    ends = np.sort(triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
    edge, arm = points[ends[:, 1]] - points[ends[:, 0]], points[apex] - points[ends[:, 0]]
    length = np.linalg.norm(edge, axis=1)
    height = np.abs(edge[:, 0] * arm[:, 1] - edge[:, 1] * arm[:, 0]) / length
    height = np.maximum(height, 1e-3 * np.median(height))
    foot = (edge * arm).sum(axis=1) / length**2
    # The slope from each edge towards its apex, as weights of the two ends and the apex.
    slope = np.c_[foot - 1, -foot, np.ones(len(foot))] / height[:, None]

    order = np.lexsort(ends.T)
    shared = np.flatnonzero((np.diff(ends[order], axis=0) == 0).all(axis=1))
    a, b = order[shared], order[shared + 1]
    values = np.c_[slope[a, :2] + slope[b, :2], slope[a, 2], slope[b, 2]]
    values *= np.sqrt(length[a] / ((height[a] + height[b]) / 2))[:, None]
    measure = np.bincount(apex, length * height / 6, len(points))
    return np.c_[ends[a], apex[a], apex[b]], values, measure
