"""A starting model for the ground behind a face, or for the body within a ring."""

from collections.abc import Callable

import numpy as np

from jaxtomo.core.depth_profile import from_refractions, from_transmissions, time_curve
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.settings import CommonSettings
from jaxtomo.core.status import Status
from jaxtomo.geometry.air import some_picks, ways_round
from jaxtomo.geometry.polygons import Points, area, lengths, project, simplified
from jaxtomo.geometry.recognise import Geometry
from jaxtomo.layered.model.enclose import enclosed
from jaxtomo.layered.model.layer import LayeredModel

_MOST_CELLS = 1500
"""The ground is divided into no more than about so many squares of the mesh's spacing."""
_DEPTH = 0.35
"""The model reaches below the lowest sensor by this share of the longest pick."""


def outlined_start(
    picks: Picks, settings: CommonSettings, geometry: Geometry
) -> tuple[LayeredModel, float]:
    """Return a model within the outline of `geometry`, and its mesh spacing."""
    used, polygon = picks[picks.status == Status.OK], geometry.outline
    sensors = distinct(np.r_[picks.sources, picks.receivers])[0]
    size = float(np.ptp(sensors, axis=0).max())
    natural = min(float(np.median(lengths(polygon))) / 2, size / 24)
    if geometry.name == "ring":
        typical = np.mean(settings.start_velocity or np.median(used.distance / used.time))
        velocity = lambda points: np.full(len(points), typical)  # noqa: E731
    else:
        depth = settings.mesh.depth or _DEPTH * float(used.distance.max())
        left, right = (
            np.percentile(np.r_[polygon, sensors][:, 0], [0, 100]) + size / 24 * np.r_[-1, 1]
        )
        chain = np.vstack([(left, polygon[0, 1]), polygon, (right, polygon[-1, 1])])
        base = np.r_[polygon, sensors][:, 1].max() + depth
        polygon = np.vstack([simplified(chain, 1e-6 * size), (right, base), (left, base)])
        velocity = _behind_a_face(some_picks(used), chain, base, settings)
    spacing = settings.mesh.spacing or max(natural, (area(polygon) / _MOST_CELLS) ** 0.5)
    return enclosed(polygon, spacing, velocity), float(spacing)


def _behind_a_face(
    picks: Picks, chain: Points, base: float, settings: CommonSettings
) -> Callable[[Points], np.ndarray]:
    """Choose between level beds, and weathering that follows the surface, by their fit."""
    top, length = chain[:, 1].min(), ways_round(picks, chain)
    if settings.start_velocity is not None:
        ends = np.broadcast_to(settings.start_velocity, 2)
        return lambda points: np.interp(points[:, 1], [top, base], ends)
    depths = np.stack([picks.sources[:, 1], picks.receivers[:, 1]]) - top
    beds = from_transmissions(length, picks.time, depths)
    gradient = np.diff(beds.velocity)[0] / beds.depth[-1]
    mean = np.sqrt(np.prod(np.interp(depths, *beds), axis=0))
    in_beds = 2 * np.arcsinh(gradient * length / (2 * mean)) / gradient
    weathered = time_curve(length, picks.time, length)
    misfits = [np.abs(np.log(time / picks.time)).mean() for time in (in_beds, weathered)]
    if misfits[0] <= misfits[1]:
        return lambda points: beds(np.maximum(points[:, 1] - top, 0))
    weathering = from_refractions(length, picks.time)
    return lambda points: weathering(project(points, chain)[1])
