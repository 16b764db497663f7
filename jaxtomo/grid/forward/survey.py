"""Laying picks out for the kernels: by phase, and in gathers that share one eikonal field."""

import logging
from dataclasses import replace
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import Primary, parse_phase
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.grid.forward.medium import Medium, empty_medium, origin
from jaxtomo.grid.model import Grid, GridModel
from jaxtomo.runtime.constant import namespace
from jaxtomo.runtime.padding import bucket, pad
from jaxtomo.runtime.sharding import balanced_order, replicate, shardable

_log = logging.getLogger("jaxtomo")

_REFLECTS = {
    (Primary("first"),): False,
    (Primary("turning", 1),): False,
    (Primary("reflected", 1),): True,
    (Primary("floating", 1),): True,
}

_LATTICE_NODES = {16: 80_000, 48: 32_000, 128: 16_000, np.inf: 10_000}
"""The nodes of the eikonal lattice, by the most gathers for which that number is used.

With many gathers, the solver would otherwise take longer than all the bending.
"""
_LATTICE_LEVELS = 48

_CELLS_A_SEGMENT = 3.5
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 16, 256

_EXACT = (1e-5, 1e-5, 1e-10), (20, 20, 80)
"""The tolerances of bending and its most trials, for the two starts and for the better of them."""
_ROUGH = (3e-4, 3e-4, 1e-5), (8, 8, 20)


class Bundle(eqx.Module):
    """The rays of one phase."""

    members: Int[Array, "gather member"]
    """The picks of each gather, padded with -1."""
    common_end: Int[Array, ""]
    """The end that a gather shares: 0 for the source, 1 for the receiver."""
    picks: Int[Array, " ray"]
    """The pick of each ray, or -1 for padding."""
    slots: Int[Array, " ray"]
    """The index of each ray in the flattened `members`."""
    reflected: bool = eqx.field(static=True)
    segments: int = eqx.field(static=True)


class Survey(eqx.Module):
    """Everything that tracing needs, except the model's parameters."""

    medium: Medium
    ends: Float[Array, "2 pick 3"]
    bundles: tuple[Bundle, ...]
    order: Int[Array, " pick"]
    """The ray of each pick, counted through all bundles."""
    tolerances: Float[Array, " 3"]
    trials: Int[Array, " 3"]
    levels: Float[Array, " level"]
    columns: tuple[int, int] = eqx.field(static=True)
    """The number of columns of the eikonal lattice, in y and in x."""


def plan(
    model: GridModel, picks: Picks, *, rough: bool = False, moved: tuple = (None, None)
) -> Survey:
    """Lay out `picks` for tracing. With `rough`, the times are only good enough for a search.

    `moved` has an entry for the sources and one for the receivers. Each is the number of other
    positions that will replace those of the picks, or None if none will.
    """
    grid, reflected = model.grid, reflections(picks)
    if reflected.any() and model.reflector is None:
        raise InputError(
            f"{reflected.sum():,} picks are reflections, but the model has no reflector. Give it "
            "one, or leave those picks out."
        )
    ends = np.stack(sensors(grid, picks))
    keys = [
        distinct(end)[1] if count is None else np.arange(len(picks)) % count
        for end, count in zip(ends, moved, strict=True)
    ]
    far = np.inf if any(moved) else picks.distance.max()
    bundles, order, rays = [], np.zeros(len(picks), np.int32), 0
    for kind in np.unique(reflected).tolist():
        rows = np.flatnonzero(reflected == kind)
        bundles.append(_bundle(rows, keys, kind, _segments(model, far, kind)))
        order[rows] = rays + balanced_order(len(bundles[-1].picks))[: len(rows)]
        rays += len(bundles[-1].picks)
    size, (tolerances, trials) = _padded(len(picks)), _ROUGH if rough else _EXACT
    local = np.stack([pad((end - origin(grid)) / grid.size, size) for end in ends])
    effort = np.array(tolerances), np.array(trials, np.int32)
    lattice = _lattice(grid, min(key.max() + 1 for key in keys))
    layout = local, tuple(bundles), pad(order, size, rays)
    return replicate(cast(Any, Survey)(empty_medium(model), *layout, *effort, *lattice))


def exact(survey: Survey) -> Survey:
    """Return `survey` with the tolerances that bend its rays fully."""
    tolerances, trials = replicate((np.array(_EXACT[0]), np.array(_EXACT[1], np.int32)))
    return replace(survey, tolerances=tolerances, trials=trials)


def reflections(picks: Picks) -> Bool[np.ndarray, " pick"]:
    """Mark the picks that are reflections. The others are first arrivals."""
    codes, index = np.unique(picks.phase, return_inverse=True)
    kinds = [_REFLECTS.get(parse_phase(code)) for code in codes.tolist()]  # pyright: ignore[reportArgumentType]
    if None in kinds:
        raise InputError(
            f"The grid method has no phase {codes.tolist()[kinds.index(None)]!r}. It has `first` "
            "(the first arrival) and `1.2` (the reflection). Rename it under [phases] in the "
            "config, or use the layered method."
        )
    return np.array(kinds)[index]


def in_space(grid: Grid, points: Float[Any, "point axis"]) -> Float[Any, "point 3"]:
    """Return a copy of `points` as `(x, y, z)`. JAX may trace them."""
    xp = namespace(points)
    if points.shape[1] == 3:
        return xp.array(points)
    if len(grid.y) > 1:
        raise InputError(
            "The picks have no y, but the model is 3-D. Add source_y and receiver_y, or use one "
            "with one node in y."
        )
    return xp.insert(points, 1, grid.y[0], axis=1)


def sensors(grid: Grid, picks: Picks) -> list[Float[np.ndarray, "pick 3"]]:
    """Return the sources and the receivers as `place_sensors` places them."""
    ends = {"source": picks.sources, "receiver": picks.receivers}
    return [place_sensors(grid, points, kind) for kind, points in ends.items()]


def clearance(grid: Grid, points: Float[Any, "point 3"]) -> tuple[Any, Any, Any]:
    """Measure the height of points above the grid's top. JAX may trace them.

    Returns:
        The heights, which points are near enough to be lowered, and which are outside even so.
    """
    xp, (x, y, z) = namespace(points), points.T
    height = grid.surface(x, y) + grid.z[0] - z
    near = (height > 0) & (height <= min(0.25 * grid.spacing, 0.02 * np.ptp(grid.z)))
    sampled = grid.sample(np.zeros(grid.shape), x, y, z + xp.where(near, height, 0))
    return height, near, xp.isnan(sampled) | ~xp.isfinite(points).all(axis=1)


def place_sensors(grid: Grid, points: Float[np.ndarray, "point axis"], kind: str) -> np.ndarray:
    """Return `points` as `(x, y, z)`. Those just above the ground are lowered, with a warning.

    Raises:
        InputError: If one is farther outside the grid.
    """
    points, index = distinct(in_space(grid, points))
    x, y, z = points.T
    top = grid.surface(x, y) + grid.z[0]
    height, near, outside = clearance(grid, points)
    points[near, 2] = top[near]
    if outside.any():
        first = outside.argmax()
        across = f", y = {grid.y[0]:.10g} to {grid.y[-1]:.10g}" if len(grid.y) > 1 else ""
        raise InputError(
            f"The {kind} at x = {x[first]:.10g}, y = {y[first]:.10g}, z = {z[first]:.10g} lies "
            f"outside the grid, which spans x = {grid.x[0]:.10g} to {grid.x[-1]:.10g}{across} and "
            f"there z = {top[first]:.10g} to {top[first] + np.ptp(grid.z):.10g} ({outside.sum()} "
            f"of {len(points)} {kind}s are outside). z is depth, positive down. Correct the "
            "position, or use a grid that holds it."
        )
    if (lowered := near & (height > grid.tolerance)).any():
        _log.warning(
            f"{lowered.sum()} of {len(points)} {kind}s lie just above the grid's surface, and were "
            f"lowered onto it: at most by {height[lowered].max():.3g}."
        )
    return points[index]


def _padded(count: int) -> int:
    """Round a number of rays up only slightly, since padding slows every product with G."""
    unit = max(1 << max(count.bit_length() - 4, 0), 64)
    return shardable(-(-count // unit) * unit)


def _bundle(rows: np.ndarray, keys: list[np.ndarray], reflected: bool, segments: int) -> Bundle:
    """Group picks into gathers about the end that has fewer positions, and split large ones."""
    groups = [np.unique(key[rows], return_inverse=True, return_counts=True)[1:] for key in keys]
    common = int(len(groups[1][1]) < len(groups[0][1]))
    group, counts = groups[common]
    most = min(counts.max(), max(3 * counts.mean(), 256), max(len(rows) / jax.device_count(), 256))
    width = bucket(int(most), 32)
    rank = np.empty(len(rows), int)
    rank[np.argsort(group, kind="stable")] = np.arange(len(rows))
    part, member = np.divmod(rank - (np.cumsum(counts) - counts)[group], width)
    gather = np.unique(group * len(rows) + part, return_inverse=True)[1]
    members = np.full((shardable(bucket(gather.max() + 1, 16)), width), -1, np.int32)
    slot = balanced_order(len(members))[gather] * width + member
    members.ravel()[slot] = rows
    picks, slots = np.full((2, _padded(len(rows))), [[-1], [0]], np.int32)
    ray = balanced_order(len(picks))[: len(rows)]
    picks[ray], slots[ray] = rows, slot
    return cast(Any, Bundle)(members, np.int32(common), picks, slots, reflected, segments)


def _segments(model: GridModel, far: float, reflected: bool) -> int:
    """Choose enough segments for a sample in each cell that a path up to `far` long may cross."""
    grid = model.grid
    reach = min(np.hypot(np.ptp(grid.x), np.ptp(grid.y)), 1.2 * far)
    spacing = grid.spacing
    if np.ptp(np.asarray(grid.surface.depth)) > 0 and len(grid.surface.x) > 1:
        spacing = min(spacing, 4 * (grid.surface.x[1] - grid.surface.x[0]))
    cells = np.hypot(reach / spacing, 2 * len(grid.z))
    wanted = 8 * round(cells / _CELLS_A_SEGMENT / 8 + 0.25)
    return int(np.clip(wanted, _FEWEST_SEGMENTS + 8 * reflected, _MOST_SEGMENTS))


def _lattice(grid: Grid, gathers: int) -> tuple[np.ndarray, tuple[int, int]]:
    """Choose the eikonal lattice, which is finer than a small grid and coarser than a large one."""
    nz, ny, nx = grid.shape
    count = min(nz, _LATTICE_LEVELS) if nz > 16 else (nz - 1) * (30 // (nz - 1)) + 1
    levels = np.interp(np.linspace(0, nz - 1, count), np.arange(nz), grid.z - grid.z[0])
    nodes = next(nodes for most, nodes in _LATTICE_NODES.items() if gathers <= most)
    share = (nodes / (count * ny * nx)) ** (1 if ny == 1 else 0.5)
    share = min(share, max(1, (64 if ny == 1 else 24) // (max(nx, ny) - 1)))
    share = int(share) if share >= 1 else share
    across, along = (max(round((n - 1) * share), min(n - 1, 2)) + 1 for n in (ny, nx))
    return levels / grid.size, (across, along)
