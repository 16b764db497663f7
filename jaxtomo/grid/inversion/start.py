"""The grid and the starting model, from the picks or from a model that is given."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxtomo.core.depth_profile import DepthProfile, from_refractions, from_transmissions
from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.status import Status
from jaxtomo.geometry.rows import among
from jaxtomo.grid.forward.survey import reflections, sensors
from jaxtomo.grid.inversion.layering import from_moveout, reflector_below
from jaxtomo.grid.model import Grid, GridModel, reflector_limits
from jaxtomo.grid.settings import SettingsWithGrid
from jaxtomo.grid.surface import Surface, interpolate
from jaxtomo.grid.topography import on_the_ground, surface_over

Axis = Float[np.ndarray, " node"]

_MOST_COLUMNS, _MOST_NODES = 3600, 100_000
"""The limits on the size of a grid that is chosen from the picks."""

_TOP_LEVEL, _GROWTH = 0.2, 1.2
"""The first level's thickness in column spacings, and the ratio of each next one to the last."""

_REMEDY = "It is a length, in the unit of the picks: raise it."


class Start(NamedTuple):
    model: GridModel
    notes: tuple[str, ...]


class _Paths(NamedTuple):
    """Some picks, with their horizontal offsets and the depths of their ends below the ground."""

    picks: Picks
    offset: Float[np.ndarray, " pick"]
    ends: Float[np.ndarray, "2 pick"]

    @classmethod
    def of(cls, picks: Picks, ends: np.ndarray, ground: Surface, top: float = 0.0) -> "_Paths":
        below = ends[..., 2] - ground(ends[..., 0], ends[..., 1]) - top
        return cls(picks, np.linalg.norm(ends[1, :, :2] - ends[0, :, :2], axis=1), below)

    def reflector(self, profile: DepthProfile) -> float:
        return reflector_below(profile, self.offset, self.picks.time, self.ends)


def from_picks(
    picks: Picks, settings: SettingsWithGrid, in_holes: np.ndarray | None = None
) -> Start:
    """Choose a grid and a starting model. The grid also holds the sensors of untimed picks.

    `in_holes` lists sensors that are known to be below the surface.
    """
    ends = np.stack([picks.sources, picks.receivers])
    ends = ends if ends.shape[2] == 3 else np.insert(ends, 1, 0.0, axis=2)
    spacing = settings.mesh.spacing or _spacing(ends)
    low, high = ends.min(axis=(0, 1)), ends.max(axis=(0, 1))
    flat = high[1] - low[1] <= 1e-6 * np.max(high - low)
    extent = (high - low)[: 2 - flat] / spacing + 3
    check_nodes(10 * np.prod(extent), f"A mesh `spacing` of {spacing:g} needs", _REMEDY)
    x, y = (_centred(low[a] - spacing, high[a] + spacing, spacing) for a in (0, 1))
    y = low[1:2] if flat else y
    ground = _ground(picks, ends, (x, y), settings, in_holes)

    used, reflected = picks.status == Status.OK, reflections(picks)
    first, later = (
        _Paths.of(picks[rows], ends[:, rows], ground) if rows.any() else None
        for rows in (used & ~reflected, used & reflected)
    )
    deepest = np.max(ends[..., 2] - ground(ends[..., 0], ends[..., 1]))
    profile, depth, buried = _layering(first, later, deepest, settings)
    depth = max(depth, deepest + spacing, 2 * spacing)
    reflector = None if later is None else later.reflector(profile)
    if settings.grid.reflector is not None:
        reflector = settings.grid.reflector - np.min(ground.depth)
    depth = settings.mesh.depth or max(depth, 1.5 * (reflector or 0))
    if settings.start_velocity is not None:
        profile = DepthProfile(np.array([0, depth]), np.broadcast_to(settings.start_velocity, 2))

    levels = _levels(depth, spacing, buried, settings, len(x) * len(y))
    level = ground.depth.size == 1
    grid = Grid(x, y, levels + ground.depth[0, 0]) if level else Grid(x, y, levels, ground)
    model = GridModel(grid, profile(levels)[:, None, None])
    return _with_reflector(model, picks, settings)


def from_model(start: GridModel, picks: Picks, settings: SettingsWithGrid) -> Start:
    """Start from a model, resampled on a new grid of the same extent if the settings ask."""
    mesh, old = settings.mesh, start.grid
    changed = mesh.spacing or mesh.depth or settings.grid.vertical_spacing
    if changed and mesh.keep:
        raise InputError("`keep = true` keeps the start's grid. Leave out its spacing and depth.")
    if changed or mesh.keep is False:
        spacing = mesh.spacing or (
            old.spacing if changed else _spacing(np.stack(sensors(old, picks)))
        )
        x, y = _spanning(old, spacing, "A mesh `spacing`")
        depth = mesh.depth or float(np.ptp(old.z))
        z = old.z[0] + _levels(depth, spacing, False, settings, len(x) * len(y))
        grid = Grid(x, y, z, old.surface if np.any(old.surface.depth) else None)
        nodes = z[:, None, None], y[:, None], x
        slowness = interpolate(1 / np.asarray(start.velocity), (old.z, old.y, old.x), nodes)
        start = replace(start, grid=grid, velocity=1 / slowness)
    return _with_reflector(start, picks, settings)


def _with_reflector(model: GridModel, picks: Picks, settings: SettingsWithGrid) -> Start:
    """Give the model its starting reflector, if it has one or the picks need one."""
    grid, own, given = model.grid, settings.grid, model.reflector
    x, y = grid.x, grid.y
    if own.reflector_spacing:
        x, y = _spanning(grid, own.reflector_spacing, "A `reflector_spacing`")
    if given is not None:
        return Start(
            replace(model, reflector=Surface(x, y, given)) if own.reflector_spacing else model, ()
        )
    if own.reflector is not None:
        return Start(replace(model, reflector=Surface(x, y, own.reflector)), ())
    if not (rows := reflections(picks) & (picks.status == Status.OK)).any():
        return Start(model, ())

    paths = _Paths.of(picks[rows], np.stack(sensors(grid, picks[rows])), grid.surface, grid.z[0])
    mean = 1 / np.mean(1 / np.asarray(model.velocity), axis=(1, 2))
    below = paths.reflector(DepthProfile(grid.z - grid.z[0], mean))
    if below > np.ptp(grid.z):
        raise InputError(
            f"The reflections come from about {below:.4g} below the surface, but the grid is only "
            f"{np.ptp(grid.z):.4g} deep. Raise `depth` under [mesh], or check the picks' phases."
        )
    top, base = reflector_limits(grid, Surface(x, y, 0.0))
    depth, where = top + below, f"{below:.4g} below the surface"
    if np.ptp(top) <= below / 2 and depth.mean() <= base.min():
        depth, where = depth.mean(), f"flat at z = {depth.mean():.4g}"
    note = (
        f"No starting reflector was given, so it starts {where}, which best fits the reflections. "
        "Set `reflector` under [grid] for another depth."
    )
    return Start(replace(model, reflector=Surface(x, y, depth)), (note,))


def _spacing(ends: Float[np.ndarray, "2 pick 3"]) -> float:
    """Return the spacing of the more numerous kind of sensor, within useful, affordable limits."""
    points = max((distinct(end)[0] for end in ends), key=len)
    extent = np.ptp(ends, axis=(0, 1))
    size = extent.max()
    gaps = np.asarray(KDTree(points).query(points, 2)[0])[:, 1]
    gaps = gaps[np.isfinite(gaps) & (gaps > 1e-5 * size)]
    natural = np.median(gaps) if len(gaps) else size
    if extent[1] <= 1e-6 * size:
        return float(np.clip(natural, size / 200, size / 48))
    area = extent[0] * extent[1]
    finest = max(size / 150, (area / _MOST_COLUMNS) ** 0.5, np.cbrt(area * extent[2] / _MOST_NODES))
    return float(max(min(natural, size / 24), finest))


def _centred(low: float, high: float, spacing: float) -> Axis:
    count = int(np.ceil((high - low) / spacing - 0.01))
    return (low + high) / 2 + spacing * (np.arange(count + 1) - count / 2)


def _spanning(grid: Grid, spacing: float, name: str) -> tuple[Axis, Axis]:
    """Return nodes from edge to edge of `grid`, at most `spacing` apart."""
    counts = [np.ceil(np.ptp(axis) / spacing - 1e-6) + 1 for axis in (grid.x, grid.y)]
    check_nodes(float(np.prod(counts)), f"{name} of {spacing:g} needs", _REMEDY)
    x, y = (np.linspace(a[0], a[-1], int(n)) for a, n in zip((grid.x, grid.y), counts, strict=True))
    return x, y


def _ground(
    picks: Picks,
    ends: np.ndarray,
    axes: tuple[Axis, Axis],
    settings: SettingsWithGrid,
    in_holes: np.ndarray | None,
) -> Surface:
    """Return the ground surface, which has a single node if it is level."""
    x, y = axes
    points, spacing = distinct(ends.reshape(-1, 3))[0], x[1] - x[0]
    tolerance = 1e-6 * np.ptp(points, axis=0).max()
    ground = on_the_ground(ends[0], ends[1], tolerance)
    ground = ground if in_holes is None else ground[~among(ground, in_holes)]
    given = picks.topography if settings.mesh.surface is None else np.array(settings.mesh.surface)
    if given is not None:
        if len(y) > 1:
            raise InputError(
                "A `surface` of (x, z) points suits a line, but the picks are 3-D. Leave it out: "
                "the sensors then give the topography. Or give a start whose grid has a surface."
            )
        ground = np.insert(distinct(given)[0], 1, y[0], axis=1)
        ground = ground[np.unique(ground[:, 0], return_index=True)[1]]
    top = points[:, 2].min()
    if not len(ground):
        # Depths in boreholes are commonly counted from the ground.
        return Surface(0.0, None, max(top - 2 * spacing, 0) if top >= 0 else top - 2 * spacing)
    if max(ground[:, 2].max(), top) - min(ground[:, 2].min(), top) <= tolerance:
        return Surface(0.0, None, min(ground[:, 2].min(), top))
    finer = 2 if len(y) > 1 else 4
    x, y = (np.linspace(axis[0], axis[-1], finer * (len(axis) - 1) + 1) for axis in (x, y))
    return surface_over(x, y, ground, points)


def _layering(
    first: _Paths | None, later: _Paths | None, deepest: float, settings: SettingsWithGrid
) -> tuple[DepthProfile, float, bool]:
    """Return a 1-D profile, the depth first arrivals may reach, and whether they are crosshole."""
    if first is None:
        assert later is not None
        profile = from_moveout(later.offset, later.picks.time)
        if settings.start_velocity is not None:
            profile = DepthProfile(np.arange(2.0), np.full(2, np.mean(settings.start_velocity)))
        if profile is None:
            raise InputError(
                "The picks are all reflections, and their moveout gives no velocity. Set "
                "`start_velocity` in the config, or give a starting model."
            )
        return profile, 0.0, False
    distance, time = first.picks.distance, first.picks.time
    if np.median(first.ends.max(axis=0) / distance) > 0.15:
        depth = deepest + max(0.1 * deepest, 0.15 * first.offset.max())
        return from_transmissions(distance, time, first.ends), depth, True
    profile, far = from_refractions(distance, time), distance.max()
    return profile, deepest + np.clip(1.5 * profile.depth[-1], 0.1 * far, 0.5 * far), False


def _levels(
    depth: float, spacing: float, even: bool, settings: SettingsWithGrid, columns: int
) -> Axis:
    step = settings.grid.vertical_spacing or (max(spacing, depth / 100) if even else None)
    count = np.ceil(depth / step - 1e-6) + 1 if step else 25
    check_nodes(count * columns, "The grid would have", "Raise `spacing` or `vertical_spacing`.")
    if step:
        return np.linspace(0, depth, int(count))
    growing = _TOP_LEVEL * min(spacing, depth / 4) * _GROWTH ** np.arange(200)
    levels = np.r_[0, np.cumsum(np.minimum(growing, max(spacing / 2, depth / 16)))]
    levels = levels[: np.searchsorted(levels, depth * (1 - 1e-6)) + 1]
    return levels * depth / levels[-1]
