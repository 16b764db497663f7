"""A one-layer starting model from the picks alone."""

import numpy as np
from jaxtyping import Float

from jaxtomo.core.depth_profile import DepthProfile, from_refractions, from_transmissions
from jaxtomo.core.limits import check_spacing
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.layered.model.hang import columns, graded, mesh_below
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.topography import Points, Relief, ground_points, polyline

_MOST_COLUMNS = 160
"""Well beyond this many sensors, the mesh is coarser than they are, and starts coarser still."""


def sensor_spacing(picks: Picks) -> float:
    """Return the median distance between neighbouring sensors of the more numerous kind."""
    points = max((distinct(end)[0] for end in (picks.receivers, picks.sources)), key=len)
    gaps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    gaps = gaps[gaps > 1e-5 * picks.distance.max()]  # Smaller gaps are rounding errors.
    return float(np.median(gaps) if len(gaps) else picks.distance.max() / 8)


def ground(
    picks: Picks, settings: CommonSettings, margin: float, buried: Points | None = None
) -> Interface:
    """Return the surface over the survey and for `margin` beyond, above any `buried` sensors."""
    sensors = np.r_[picks.sources, picks.receivers]
    left, right = sensors[:, 0].min() - margin, sensors[:, 0].max() + margin
    if settings.mesh.surface is not None:
        points = np.array(sorted(settings.mesh.surface), float).reshape(-1, 2)
    elif (points := ground_points(picks, buried)) is None:
        top = sensors[:, 1].min()
        # Depths in boreholes are commonly counted from the ground.
        points = np.array([[left, max(top - margin, 0) if top >= 0 else top - margin]])
    return polyline(points, left, right)


def sensor_depths(picks: Picks, surface: Interface) -> Float[np.ndarray, "2 pick"]:
    """Return the depth of each source and each receiver below the surface."""
    return np.array([end[:, 1] - surface(end[:, 0]) for end in (picks.sources, picks.receivers)])


def is_buried(picks: Picks, surface: Interface) -> bool:
    """Say whether most picks have a sensor so deep that they are transmitted, not refracted."""
    return bool(np.median(sensor_depths(picks, surface).max(axis=0) / picks.distance) > 0.15)


def starting_model(
    picks: Picks, settings: CommonSettings, in_holes: Points | None = None
) -> tuple[LayeredModel, float, int]:
    """Return a starting model, its mesh spacing, and how often that spacing should be halved."""
    sensors = np.r_[picks.sources, picks.receivers]
    width, height = np.ptp(sensors, axis=0)
    natural = min(sensor_spacing(picks), max(width, height) / 24)
    finest = max(natural, max(width, height) / _MOST_COLUMNS)
    splits = 1 if finest > 1.5 * natural else 0
    finest = finest if splits else natural
    spacing = settings.mesh.spacing or finest * 2**splits
    surface = ground(picks, settings, finest * 2**splits, in_holes)
    left, right = surface.x[[0, -1]]

    used = picks[picks.status == Status.OK]
    deepest = (sensors[:, 1] - surface(sensors[:, 0])).max()
    if buried := is_buried(used, surface):
        profile = from_transmissions(used.distance, used.time, sensor_depths(used, surface))
        depth = max(1.1 * deepest, deepest + 0.15 * width) + spacing
    else:
        profile = from_refractions(used.distance, used.time)
        far = used.distance.max()
        depth = deepest + np.clip(1.5 * profile.depth[-1], 0.1 * far, 0.5 * far)
    depth = settings.mesh.depth or depth
    if settings.start_velocity is not None:
        profile = DepthProfile(np.array([0, depth]), np.broadcast_to(settings.start_velocity, 2))
    check_spacing(right - left, spacing)

    if settings.mesh.shape == "equilateral":
        top, base = surface.known_depth.min(), surface.known_depth.max() + depth
        mesh = Mesh.equilateral((left, right), (top, base), spacing)
        base = Interface([left, right], base, fixed=True)
    else:
        wanted = None if splits or buried else np.unique(np.r_[surface.x, sensors[:, 0]])
        x = columns(left, right, spacing, wanted)
        levels = graded(spacing, depth, 1.0001) if buried else graded(0.35 * spacing, depth, 1.15)
        mesh, base = mesh_below(surface, x, levels)
    layer = Layer(mesh, profile(Relief(surface).depth(mesh.nodes)))
    model = LayeredModel((layer,), (surface, base))
    return model, float(spacing), 0 if settings.mesh.spacing else splits
