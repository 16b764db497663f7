"""Rays that dive, and how deep the picks really need them to go."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Primary, parse_phase, rename_phases
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.models.variables import Table

Ray = Float[np.ndarray, "point axis"]

_LEAST_GAIN = 3.0
"""A ray shows ground below a refractor's top if diving saves this many times its pick's error."""


def diving(result: BaseResult) -> Bool[np.ndarray, " pick"]:
    """Mark the first arrivals and the turning rays, whose depth no reflector sets."""
    picks = rename_phases(result.picks, result.settings.phases)
    codes, code = np.unique(picks.phase, return_inverse=True)
    dives = np.zeros(len(codes), bool)
    for number, text in enumerate(codes):
        with suppress(InputError):  # Picks that are set aside may have any label.
            phases = parse_phase(text)
            dives[number] = all(
                isinstance(one, Primary) and one.kind in ("first", "turning") for one in phases
            )
    return dives[code]


def needed_rays(result: BaseResult, grid: Table) -> Iterator[Ray]:
    """Yield the rays of a section, and lift to its refractor each that gains little by diving.

    The slightest gradient sends long rays deep into a layer. The picks cannot tell them from head
    waves, so those rays are no evidence about the ground that they cross.
    """
    dives = diving(result) & ("interface_depth" in grid and len(grid["interface_depth"].data) > 1)
    for row, ray in result.rays.items():
        yield _lifted(ray, grid, _LEAST_GAIN * result.picks.error[row]) if dives[row] else ray


def _lifted(ray: Ray, grid: Table, least_gain: float) -> Ray:
    x, z, velocity = (grid[name].data for name in ("x", "z", "velocity"))
    along, depth = ray[:, 0], ray[:, -1]
    tops = np.array([np.interp(along, x, curve) for curve in grid["interface_depth"].data[:-1]])
    crossed = np.flatnonzero((depth > tops).any(axis=1))
    if not len(crossed) or (inside := depth > (top := tops[crossed[-1]]))[[0, -1]].any():
        return ray
    first, last = np.flatnonzero(inside)[[0, -1]] + [-1, 1]
    if not (length := along[last] - along[first]):
        return ray
    # Under a rise of the refractor, the straight line is the shortest way even with no gradient.
    chord = top[first] + (top[last] - top[first]) * (along - along[first]) / length
    shallowest = np.maximum(top, chord)
    lowest = np.argmax(np.where(inside, depth - shallowest, -np.inf))
    rows = np.minimum(np.searchsorted(z, [shallowest[lowest], depth[lowest]]), len(z) - 1)
    upper, lower = velocity[rows, np.abs(x - along[lowest]).argmin()]
    # In a uniform gradient, a ray saves a third of the relative rise in velocity at its turn.
    if (lower / upper - 1) / 3 * abs(length) / upper > least_gain:
        return ray
    return np.c_[ray[:, :-1], np.where(inside, np.minimum(depth, shallowest), depth)]
