"""The change of velocity between two results, on a grid that they share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.units import METRES
from jaxtomo.geometry.crooked import MAX_OFFLINE
from jaxtomo.geometry.polygons import lengths, project
from jaxtomo.io.models.variables import Table, Values, table
from jaxtomo.io.models.velocity_grid import constrained_points

Axes = dict[str, Float[np.ndarray, " point"]]

_LEAST_COVER = 0.99
"""A point has a value if this share of its interpolation's weight is inside the model."""
_SAMPLED = "1 where both surveys constrain velocity"


class Gridded(NamedTuple):
    """The variables of a velocity.nc, and their unit of length."""

    grid: Table
    unit: str


def change_between(before: Gridded, after: Gridded, axes: Axes | None = None) -> Table:
    """Return the variables of difference.nc, in the unit and the coordinates of `before`.

    The grid spans what the two share, at the finer spacing, unless `axes` gives it.
    """
    dims, scale = before.grid["velocity"].dims, METRES[after.unit] / METRES[before.unit]
    if dims != after.grid["velocity"].dims:
        raise InputError(
            "One of the results is 2-D and the other 3-D. Invert both in the same way."
        )
    own = [
        {dim: one.grid[dim].data * f for dim in dims} for one, f in ((before, 1), (after, scale))
    ]
    if "map_x" in before.grid and "map_x" in after.grid:
        own[1]["x"] = _along_the_first(before.grid, after.grid, scale)
    axes = axes or {dim: _shared(dim, own[0][dim], own[1][dim]) for dim in dims}
    first, second = (
        _resampled(one.grid, at, axes) for one, at in zip((before, after), own, strict=True)
    )
    ratio = scale * second["velocity"] / first["velocity"]
    if np.isnan(ratio).all():
        raise InputError("The results share no ground. Check that their heights have one datum.")
    # The two inversions count as independent, though errors that they share would cancel.
    deviation = ratio * np.hypot(first["share"], second["share"])
    sampled = (first["sampled"] > 0.5) & (second["sampled"] > 0.5) & np.isfinite(ratio)
    return (
        {dim: before.grid[dim]._replace(data=axes[dim]) for dim in dims[::-1]}
        | table(
            [
                (
                    "velocity",
                    dims,
                    np.where(np.isnan(ratio), np.nan, first["velocity"]),
                    "earlier velocity",
                ),
                (
                    "difference",
                    dims,
                    (ratio - 1) * first["velocity"],
                    "later velocity less the earlier",
                ),
                ("relative_difference", dims, ratio - 1, "as a share of the earlier velocity"),
                ("relative_difference_std", dims, deviation, "standard deviation of that share"),
                (
                    "sampled",
                    dims,
                    sampled.astype(np.int8),
                    _SAMPLED,
                ),
            ]
        )
        | _surface(before.grid, axes)
    )


def own_change(grid: Table) -> Table:
    """Return the variables of difference.nc from the velocity.nc of a result with a baseline."""
    dims, velocity, _ = grid["velocity"]
    earlier = velocity / (1 + grid["relative_difference"].data)
    missing = Values(dims, np.nan * velocity, "standard deviation of that share")
    return {name: grid[name] for name in ("x", "z", "surface_depth", "relative_difference")} | {
        "velocity": Values(dims, earlier, "earlier velocity"),
        "difference": Values(dims, velocity - earlier, "later velocity less the earlier"),
        "relative_difference_std": grid.get("relative_difference_std", missing),
        "sampled": Values(dims, constrained_points(grid).astype(np.int8), _SAMPLED),
    }


def describe_change(change: Table) -> str:
    """Say how large the change is where both surveys sample the ground, and how much is real."""
    values, deviation = (change[f"relative_difference{end}"].data for end in ("", "_std"))
    where = change["sampled"].data > 0
    if not where.any():
        return "No ground is sampled by both surveys, so the difference shows only their starts."
    peak = np.unravel_index(np.where(where, np.abs(values), -1).argmax(), values.shape)
    place = [
        f"{change[dim].data[at]:.6g}" for dim, at in zip(change["sampled"].dims, peak, strict=True)
    ]
    rms = np.sqrt(np.mean(values[where] ** 2))
    text = (
        f"Where both surveys sample it, velocity changes by {100 * rms:.2f} % "
        f"rms, and most at ({', '.join(place[::-1])}): {100 * values[peak]:+.1f} %."
    )
    if np.isnan(deviation[where]).all():
        return text
    real = np.mean(np.abs(values[where]) > 2 * deviation[where])
    return (
        f"{text} The change exceeds two standard deviations in {100 * real:.0f} % of that ground."
    )


def _shared(name: str, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " point"]:
    low, high = max(first.min(), second.min()), min(first.max(), second.max())
    if low >= high:
        raise InputError(
            f"The results do not overlap: {name} is {first.min():.6g} to {first.max():.6g} in the "
            f"earlier, and {second.min():.6g} to {second.max():.6g} in the later. Give both "
            "surveys the same coordinates."
        )
    step = min(np.ptp(axis) / (len(axis) - 1) for axis in (first, second))
    return np.linspace(low, high, max(round((high - low) / step), 1) + 1)


def _along_the_first(first: Table, second: Table, scale: float) -> Float[np.ndarray, " point"]:
    """Return the x of the second line in the section of the first, by their places on the map."""
    line, other = (np.c_[grid["map_x"].data, grid["map_y"].data] for grid in (first, second))
    x, own = first["x"].data, second["x"].data * scale
    along, off = project(other * scale, line)
    along = np.interp(along, np.r_[0, np.cumsum(lengths(line))], x)
    beside = (along > x[0]) & (along < x[-1])
    if beside.sum() < 2 or np.median(off[beside]) > MAX_OFFLINE * np.ptp(x):
        raise InputError(
            "The two lines do not run together on the map, so their sections cannot be compared. "
            "Check that both surveys have the same coordinates."
        )
    own = own * np.sign(along[beside][-1] - along[beside][0])
    return own + np.median((along - own)[beside])


def _resampled(grid: Table, own: Axes, axes: Axes) -> dict[str, np.ndarray]:
    """Interpolate the velocity, its relative deviation and the sampled ground to other `axes`."""
    from scipy.interpolate import RegularGridInterpolator  # Few runs need it, and it is slow.

    dims, velocity, _ = grid["velocity"]
    share = grid["velocity_std"].data / velocity if "velocity_std" in grid else np.nan * velocity
    points = np.stack(np.meshgrid(*(axes[dim] for dim in dims), indexing="ij"), axis=-1)

    def at_points(values: np.ndarray) -> np.ndarray:
        both = np.stack([np.nan_to_num(values), np.isfinite(values)], axis=-1)
        found = RegularGridInterpolator([own[dim] for dim in dims], both, bounds_error=False)(
            points
        )
        return found[..., 0] / np.where(found[..., 1] > _LEAST_COVER, found[..., 1], np.nan)

    fields = {"velocity": velocity, "share": share, "sampled": 1.0 * constrained_points(grid)}
    return {name: at_points(values) for name, values in fields.items()}


def _surface(grid: Table, axes: Axes) -> Table:
    if "surface_depth" not in grid or "y" in axes:
        return {}
    depth = np.interp(axes["x"], grid["x"].data, grid["surface_depth"].data)
    return {"surface_depth": Values(("x",), depth, "depth of the earlier surface")}
