"""The doubt that a linearised posterior misses: that of interfaces, and of the structure itself."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.ndimage import distance_transform_edt, gaussian_filter1d, map_coordinates
from scipy.special import ndtr

from jaxtomo.io.models.variables import Table

Values = Float[np.ndarray, "..."]


def interface_variance(
    grid: Table, deviation: Float[np.ndarray, "interface ..."], name: str
) -> Values:
    """Return the variance in the log of a variable that each interface's `deviation` causes.

    It is the square of the variable's jump, times the chance that a point is on the other side.
    """
    z, logs = grid["z"].data, np.log(grid[name].data)
    variance, levels = np.zeros(logs.shape), z.reshape(-1, *[1] * (logs.ndim - 1))
    for depth, spread in zip(grid["interface_depth"].data, deviation, strict=True):
        if np.any(spread > 0):
            row = np.clip(np.searchsorted(z, depth), 1, len(z) - 2)[None]
            below, above = (np.take_along_axis(logs, row + n, 0) for n in (1, -1))
            chance = ndtr(-np.abs(levels - depth) / np.maximum(spread, 1e-30)) * (spread > 0)
            variance += np.nan_to_num((below - above) ** 2 * chance)
    return variance


def mixed_variance(grid: Table, others: Sequence[tuple[float, Table]], name: str) -> Values:
    """Return the mean square of a variable's log about that of `grid`, over several structures.

    `others` has the probability and the grid of each other structure. `grid` has the rest of the
    probability. All have the variable's deviation.
    """
    own = grid[name].data
    total = (1 - sum(share for share, _ in others)) * (grid[f"{name}_std"].data / own) ** 2
    for share, other in others:
        theirs, spread = (_resampled(other, one, grid) for one in (name, f"{name}_std"))
        total = total + share * (np.log(theirs / own) ** 2 + (spread / theirs) ** 2)
    return total


def mixed_depth_deviation(
    grid: Table, others: Sequence[tuple[float, Table]]
) -> Float[np.ndarray, "interface x"]:
    """Return the rms departure of each interface's depth, over several structures of a section.

    In another structure, an interface lies where the velocity passes midway across its jump.
    """
    z, velocity = grid["z"].data, grid["velocity"].data
    depths, own = grid["interface_depth"].data, grid["interface_depth_std"].data
    variance, columns = own**2, np.arange(velocity.shape[1])
    for share, other in others:
        theirs = _resampled(other, "velocity", grid)
        for number in np.flatnonzero((own > 0).any(axis=1)):
            row = np.clip(np.searchsorted(z, depths[number]), 1, len(z) - 1)
            midway = np.sqrt(velocity[row, columns] * velocity[row - 1, columns])
            # Counting the slower points finds that depth even where velocity falls again below it.
            slower = (theirs < midway) * 1.0 - (z[:, None] < depths[number])
            moved = np.sum(slower * np.isfinite(velocity), axis=0) * (z[1] - z[0])
            variance[number] += share * gaussian_filter1d(moved, 0.01 * len(moved)) ** 2
    return np.sqrt(variance)


def _resampled(source: Table, name: str, grid: Table) -> Values:
    """Interpolate a variable to another `grid`. Beyond its model it takes the nearest value."""
    dims, data, _ = source[name]
    nearest = distance_transform_edt(np.isnan(data), return_distances=False, return_indices=True)
    index = [np.interp(grid[d].data, source[d].data, np.arange(len(source[d].data))) for d in dims]
    points = np.meshgrid(*index, indexing="ij")
    return map_coordinates(data[tuple(np.asarray(nearest))], points, order=1, mode="nearest")
