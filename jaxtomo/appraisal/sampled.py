"""Where the picks constrain the velocity, and the doubt about the ground where they do not."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import distance_transform_edt, grey_closing, label

from jaxtomo.appraisal.diving import needed_rays
from jaxtomo.core.picks import Picks
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import sampled_points

Values = Float[np.ndarray, "..."]
Mask = Bool[np.ndarray, "..."]

_REMAINING = 0.75
"""Ground is sampled where the picks leave at most this share of the prior's variance."""
_LEAST_PRIOR = 0.05
"""The prior's relative deviation counts as at least this. In uniform ground the picks choose a far
smaller one, and that choice is itself what they have shown."""
_UNBOUNDED_PRIOR = 0.15
"""This relative deviation stands in for that of a penalty, which does not bound the variance."""
_GAP, _BESIDE = 0.08, 0.006
"""Gaps between rays are closed up to the first share of the longest ray's length, and a ray
reaches the second share to each side."""

_POCKET, _FEW_RAYS = 0.05, 0.5
"""Rays avoid a pocket if it is slower than all its rim by the first share, and its coverage is
below the second share of the median."""
_LEVELS, _MOST_POINTS = 0.025, 160
"""Pockets are sought at these steps of log velocity, on at most so many points along each axis."""

_UNSEEN, _REACH = 0.25, 0.15
"""Far from sampled ground, velocity is at least this uncertain. Half of that is reached at the
distance `_REACH`, as a share of the length of the longest ray."""
_AVOIDED = 0.4
"""The least relative deviation in a pocket that rays avoid, which may be far slower still."""


class Sampling(NamedTuple):
    """The sampled ground, and the relative deviation of velocity to add outside it.

    The picks choose the prior from the ground that they sample, which says little about the rest.
    """

    sampled: Mask
    added: Values


def sampling(result: BaseResult, grid: Table, deviation: Values, prior: Values | None) -> Sampling:
    """Find where the picks have reduced the `prior` deviation of velocity to `deviation`.

    A prior with long ranges carries that reduction into ground that no pick has sensed. So rays
    must pass nearby as well, and not just round the outside of a slow pocket.
    """
    dims, velocity, _ = grid["velocity"]
    cell = np.array([np.ptp(grid[dim].data[:2]) for dim in dims])
    lengths = (float(np.linalg.norm(ray[-1] - ray[0])) for ray in result.rays.values())
    length = max(lengths, default=float(np.ptp(grid["x"].data)))

    least = (_UNBOUNDED_PRIOR if prior is None else _LEAST_PRIOR) * velocity
    prior = least if prior is None else np.fmax(prior, least)
    # A point that an interface crosses has no derivative, and counts as reduced.
    sampled = ~(deviation**2 > _REMAINING * prior**2) & sampled_points(grid)
    size = [3 if dim == "z" else int(_GAP / 2 * len(grid[dim].data)) | 1 for dim in dims]
    sampled = grey_closing(sampled, size, mode="nearest") & np.isfinite(velocity)
    if len(dims) == 2 and result.rays and isinstance(result.picks, Picks):
        sampled &= _among_rays(result, grid, cell / length)
    if result.settings.geometry == "downhole":  # A log is the same at every x.
        sampled = np.broadcast_to(sampled.any(axis=-1, keepdims=True), sampled.shape)
    avoided = _avoided(grid, sampled)
    if not (sampled := sampled & ~avoided).any():
        return Sampling(sampled, np.full(sampled.shape, _UNSEEN))
    distance = _distance_to(sampled, cell / (_REACH * length))
    return Sampling(sampled, np.where(avoided, _AVOIDED, _UNSEEN * distance / (1 + distance)))


def _among_rays(result: BaseResult, grid: Table, cell: Float[np.ndarray, " 2"]) -> Mask:
    """Mark a section between and just beside its rays. `cell` is in lengths of the longest ray."""
    x, z = grid["x"].data, grid["z"].data
    margin = np.ceil(_GAP / 2 / cell).astype(int) + 1
    hit = np.zeros(np.array([len(z), len(x)]) + 2 * margin, bool)
    for ray in needed_rays(result, grid):
        points = (ray[:, [-1, 0]] - [z[0], x[0]]) / [z[1] - z[0], x[1] - x[0]] + margin
        along = np.r_[0, np.cumsum(np.abs(np.diff(points, axis=0)).max(axis=1))]
        steps = np.linspace(0, along[-1], int(along[-1]) + 2)
        index = [np.round(np.interp(steps, along, axis)).astype(int) for axis in points.T]
        hit.flat[np.ravel_multi_index(index, hit.shape, "clip")] = True
    far = _distance_to(hit, cell) > _GAP / 2
    among = hit | (_distance_to(far, cell) > _GAP / 2 - _BESIDE)
    return among[margin[0] : -margin[0], margin[1] : -margin[1]]


def _avoided(grid: Table, sampled: Mask) -> Mask:
    """Mark the enclosed slow pockets that few rays enter.

    First arrivals go round such a pocket, so they only show that it is no faster than found.
    """
    if "coverage" not in grid or not sampled.any():
        return np.zeros(sampled.shape, bool)
    logs, coverage = np.log(grid["velocity"].data), grid["coverage"].data
    strides = [-(-size // _MOST_POINTS) for size in logs.shape]
    coarse = logs[tuple(slice(None, None, stride) for stride in strides)]
    # The border and all that is outside the model count as slow, so no pocket touches them.
    coarse = np.pad(np.nan_to_num(coarse, nan=-np.inf), 1, constant_values=-np.inf)
    rim = np.full(coarse.shape, -np.inf)
    for level in np.arange(logs[sampled].min(), logs[sampled].max(), _LEVELS):
        regions = np.asarray(label(coarse < level)[0])  # pyright: ignore[reportIndexIssue]
        rim[(regions > 0) & (regions != regions.flat[0])] = level
    index = [
        np.arange(size) // stride + 1 for size, stride in zip(logs.shape, strides, strict=True)
    ]
    few = coverage < _FEW_RAYS * np.median(coverage[sampled])
    return (logs < rim[np.ix_(*index)] - _POCKET) & few


def _distance_to(mask: Mask, cell: Float[np.ndarray, " axis"]) -> Values:
    return np.asarray(distance_transform_edt(~mask, cell))
