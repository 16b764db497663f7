"""Finding the picks that a direct ray cannot be trusted to explain."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.picks import distinct
from jaxtomo.crosswell.forward.rays import vertices
from jaxtomo.crosswell.forward.solve import Solution, solve
from jaxtomo.crosswell.forward.survey import Points, Survey, model_state, plan, to_local
from jaxtomo.crosswell.model import CrosswellModel
from jaxtomo.crosswell.polynomial import local, mean, value

_GRAZING_ANGLE, _GRAZING_SHARE = np.radians(5), 0.05
"""A ray grazes if more than this share of its length is within this angle of the layering."""

_CHUNK = 1024


def angles(model: CrosswellModel, sources: Points, receivers: Points) -> Float[np.ndarray, " pick"]:
    """Return the degrees between each straight ray and the layering at its middle."""
    middle = (sources + receivers) / 2
    ends = [model.layer_at(*end.T) for end in (sources, receivers)]
    surfaces = plan(model, sources[:1], receivers[:1]).surfaces[(ends[0] + ends[1]) // 2]
    chord = to_local(model, receivers) - to_local(model, sources)
    sine = np.sum(chord * _normal(surfaces.T, to_local(model, middle)), axis=-1)
    return np.degrees(np.arcsin(np.minimum(np.abs(sine) / np.linalg.norm(chord, axis=1), 1)))


def _normal(surfaces: Any, points: Float[np.ndarray, "... 3"]) -> Float[np.ndarray, "... 3"]:
    """Return the downward unit normals of surfaces."""
    slope = local(surfaces, points[..., 0], points[..., 1])
    normal = np.stack([-slope.x, -slope.y, np.ones_like(slope.x)], axis=-1)
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def grazing(survey: Survey, solution: Solution, count: int) -> Bool[np.ndarray, " pick"]:
    """Find the direct rays that run along a fast bed, which the paper calls post-critical."""
    found, surfaces = [], np.asarray(survey.surfaces)[:-1].T
    for points in vertices(survey, solution, np.arange(count)):
        segments = np.diff(points, axis=1)
        normal = _normal(surfaces, points[:, :-1] + segments / 2)
        length = np.linalg.norm(segments, axis=-1)
        along = np.abs(np.sum(segments * normal, axis=-1)) < np.sin(_GRAZING_ANGLE) * length
        found.append(np.sum(length * along, axis=1) > _GRAZING_SHARE * length.sum(axis=1))
    return np.concatenate(found)


def head_wave_times(
    model: CrosswellModel, survey: Survey, count: int
) -> Float[np.ndarray, " pick"]:
    """Compute the time of the earliest wave along a layer above or below both ends, or `inf`.

    Delay times, as for plane layers, choose the layer. The time is then that of two traced rays
    that meet in it, so it belongs to a true path, and is never too early.
    """
    state, ends = model_state(model, survey), np.asarray(survey.ends, float)
    slowness = (np.asarray(model.slowness) @ np.asarray(survey.powers, float)).T
    surfaces = np.asarray(survey.surfaces, float)[: len(model.slowness) + 1].T
    meeting, found = ends[0].copy(), np.zeros(count, bool)
    sensors, index = distinct(np.concatenate(ends[:, :count]))
    ratios = 1.0 if model.anisotropy is None else np.asarray(model.anisotropy)
    by_sensor = [_legs(surfaces, slowness, ratios, sensor) for sensor in sensors]
    legs = [np.array(part) for part in zip(*by_sensor, strict=True)]
    for some in np.split(np.arange(count), range(_CHUNK, count, _CHUNK)):
        pair = index.reshape(2, -1)[:, some]
        side = legs[0][pair]
        ray, layer = np.nonzero((side[0] == side[1]) & (side[0] != 0))
        delay, reach, feet = (part[pair[:, ray], layer] for part in legs[1:])
        apart = np.linalg.norm(feet[1] - feet[0], axis=-1)
        along = apart * mean(slowness[:, layer], *feet[0].T[:2], *feet[1].T[:2])
        time = np.where(reach.sum(axis=0) < apart, delay.sum(axis=0) + along, np.inf)
        order = np.lexsort((time, ray))
        best = order[np.unique(ray[order], return_index=True)[1]]
        best = best[np.isfinite(time[best])]
        share = 0.5 + (reach[0, best] - reach[1, best]) / (2 * apart[best])
        x, y, _ = (feet[0, best] + share[:, None] * (feet[1, best] - feet[0, best])).T
        top, base = (value(surfaces[:, layer[best] + end], x, y) for end in (0, 1))
        within = np.where(side[0, ray[best], layer[best]] > 0, 0.05, 0.95)
        meeting[some[ray[best]]] = np.c_[x, y, top + within * (base - top)]
        found[some[ray[best]]] = True
    if not found.any():
        return np.full(count, np.inf)
    meeting = np.where(np.pad(found, (0, len(meeting) - count))[:, None], meeting, ends)
    halves = (replace(survey, ends=np.stack([ends[end], meeting[end]])) for end in (0, 1))
    return np.where(found, sum(np.asarray(solve(h, state).time)[:count] for h in halves), np.inf)


def _legs(
    surfaces: Float[np.ndarray, "10 surface"],
    slowness: Float[np.ndarray, "10 layer"],
    anisotropy: Float[np.ndarray, " layer"] | float,
    sensor: Float[np.ndarray, " 3"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the side, delay, critical distance and foot of a sensor's head wave in each layer.

    The side is 1 below the sensor, -1 above it, and 0 if a faster layer is in the way. The foot is
    the nearest point of the layer.
    """
    normal, own = _normal(surfaces, sensor), value(slowness, *sensor[:2])
    below = (value(surfaces, *sensor[:2]) - sensor[2]) * normal[:, 2]
    side, delay, reach = np.zeros(len(own), np.int8), np.zeros(len(own)), np.zeros(len(own))
    for sign in (1, -1):
        thickness = anisotropy * np.abs(np.diff(np.maximum(sign * below, 0)))
        layers = np.flatnonzero(thickness > 1e-9)[::sign]
        s, h = own[layers], thickness[layers]
        fast = np.flatnonzero(s[1:] < np.minimum.accumulate(s)[:-1]) + 1
        crossed = np.arange(len(s)) < fast[:, None]
        vertical = np.sqrt(np.where(crossed, s**2 - s[fast, None] ** 2, 1))
        side[layers[fast]] = sign
        delay[layers[fast]] = (crossed * vertical) @ h
        reach[layers[fast]] = s[fast] * ((crossed / vertical) @ h)
    near = np.arange(len(own)) + (side < 0)
    return side, delay, reach, sensor + below[near, None] * normal[near]
