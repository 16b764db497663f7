"""Seeded random surveys of each geometry, with times from formulas that share no code with ours."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path
from scipy.sparse.csgraph import shortest_path

import jaxtomo as jt


class Survey(NamedTuple):
    """Picks, their geometry, and the true velocity at (x, z): NaN near a step, and 0 in air."""

    picks: jt.Picks
    geometry: str
    velocity: Callable


def pairs(sources, receivers):
    a, b = np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1))
    apart = np.any(a != b, axis=1)
    return a[apart], b[apart]


def noisy(rng, sources, receivers, time, share=0.005):
    error = share * np.median(time)
    return jt.Picks(sources, receivers, time + rng.normal(0, error, len(time)), error)


def arc_time(a, b, top, gradient):
    """The time between points where the velocity is top + gradient z."""
    mean = np.sqrt((top + gradient * a[..., -1]) * (top + gradient * b[..., -1]))
    return 2 / gradient * np.arcsinh(gradient * np.linalg.norm(a - b, axis=-1) / (2 * mean))


def times_within(corners, sources, receivers, top, gradient):
    """The least times in a polygon, along arcs that keep inside it and by way of its sides."""
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    rim = np.concatenate([np.linspace(a, b, 1 + 120 // len(corners), False) for a, b in sides])
    points, index = np.unique(np.r_[sources, receivers, rim].round(9), axis=0, return_inverse=True)
    a, b = points[:, None], points[None]
    share, chord = np.linspace(0, 1, 26)[1:-1, None, None, None], b - a
    # A ray sags from its chord along a circle about the level at which the velocity is zero.
    sag = chord[..., :1] * chord[..., ::-1] * [-1, 1] / (a + b + [0, 2 * top / gradient])[..., 1:]
    outline, slack = Path(np.r_[corners, corners[:1]]), 2e-3 * np.ptp(corners)

    def inside(path):
        tests = (outline.contains_points(path.reshape(-1, 2), radius=r) for r in (slack, -slack))
        return np.logical_or(*tests).reshape(path.shape[:-1]).all(axis=0)

    straight = np.linalg.norm(chord, axis=-1) * np.mean(
        1 / (top + gradient * (a + share * chord)[..., 1]), axis=0
    )
    cost = np.where(inside(a + share * chord), straight, 0)
    is_ray = inside(a + share * chord + share * (1 - share) * sag)
    cost = np.where(is_ray, arc_time(a, b, top, gradient), cost)
    return shortest_path(cost)[*np.split(index, [len(sources), 2 * len(sources)])[:2]]


def in_polygon(corners, velocity):
    def at(x, z):
        outline, points = Path(np.r_[corners, corners[:1]]), np.c_[x.ravel(), z.ravel()]
        slack = 0.01 * np.ptp(corners[:, 0])
        tests = np.array([outline.contains_points(points, radius=r) for r in (slack, -slack)])
        inside, near = (how(tests, axis=0).reshape(x.shape) for how in (np.all, np.any))
        return np.where(inside, velocity(x, z), np.where(near, np.nan, 0))

    return at


def along(corners, spacing):
    """Points about `spacing` apart on a polyline, with one at each corner."""
    sides = itertools.pairwise(corners)
    parts = [
        np.linspace(a, b, max(round(np.hypot(*(b - a)) / spacing), 1), False) for a, b in sides
    ]
    return np.concatenate([*parts, corners[-1:]])


def line(rng):
    """Hills or a valley of up to 45°, with shots between the geophones and at times in holes."""
    count, spacing = rng.integers(24, 49), rng.uniform(1, 5)
    length, slope = count * spacing, rng.uniform(0, 1)
    wave, phase = rng.uniform(0.7, 3) * length / (2 * np.pi), rng.uniform(0, 2 * np.pi)
    x = spacing * np.arange(count)
    shots = x[:: rng.integers(4, 12)] - spacing * rng.choice([0, 0.5])
    ground = [np.c_[at, slope * wave * np.sin(at / wave + phase)] for at in (shots, x)]
    ground[0][:, 1] += rng.choice([0, 0.3 * spacing])
    ground[1][:, 1] += rng.normal(0, 0.03 * spacing, count)
    a, b = pairs(*ground)
    corners = np.r_[ground[1], [[2 * length, 0], [2 * length, 9 * length], [-length, 9 * length]]]
    time = times_within(np.r_[corners, [[-length, 0]]], a, b, 1500, 1e-3)
    return Survey(noisy(rng, a, b, time)[np.isfinite(time)], "line", lambda x, z: 1500 + 0 * z)


def boreholes(rng):
    """Two holes at 35° to 90° that lean either way, at times with shots on the surface too."""
    count, spacing = rng.integers(10, 20), rng.uniform(1, 2.5)
    dips = np.radians(rng.uniform([35, 50], 90)[rng.permutation(2)])
    depth = spacing * np.arange(1, count + 1)[:, None]
    holes = [depth * [rng.choice([-1, 1]) * np.cos(dip), np.sin(dip)] for dip in dips]
    apart = max(holes[0][-1, 0] - holes[1][-1, 0], 0) + rng.uniform(0.4, 1) * depth.max()
    holes[1] = holes[1] + [apart, 0]
    if rng.random() < 0.4:
        holes[0] = np.r_[holes[0], np.c_[apart * np.linspace(0.1, 0.9, 7), np.zeros(7)]]
    a, b = pairs(*holes)
    top, gradient = rng.uniform(1200, 3000), rng.uniform(5, 30)
    picks = noisy(rng, a, b, arc_time(a, b, top, gradient))
    return Survey(picks, "boreholes", lambda x, z: top + gradient * z)


def face(rng, lean=None):
    """A cliff with sensors on its top, its face and its floor. The face may overhang."""
    height, upper, lower = rng.uniform([10, 20, 16], [22, 40, 32])
    lean = rng.choice([-0.2, 0, 0, 0.2, 0.4]) if lean is None else lean
    foot = upper - lean * height
    corners = np.array([[0, 0], [upper, 0], [foot, height], [upper + lower, height]])
    sensors = along(corners, rng.uniform(1.8, 2.6))
    a, b = pairs(sensors[:: rng.integers(3, 6)], sensors)
    ground = np.r_[[[-9, 0]], corners[1:3], [[90, height], [90, 90], [-9, 90]]]
    top, gradient = rng.uniform(900, 2500), rng.uniform(10, 50)
    picks = noisy(rng, a, b, times_within(ground, a, b, top, gradient), 0.01)
    return Survey(picks, "face", in_polygon(ground, lambda x, z: top + gradient * z))


def ring(rng):
    """A trunk with a wavy outline, or a rectangular pillar."""
    size = rng.uniform(0.3, 3)
    if rng.random() < 0.6:
        count = rng.integers(12, 25)
        angle = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
        radius = size * (1 + 0.1 * np.sin(3 * angle + rng.uniform(0, 6)))
        sensors = radius[:, None] * np.c_[np.cos(angle), rng.uniform(0.7, 1) * np.sin(angle)]
    else:
        box = size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        sensors = along(box * [1, rng.uniform(0.5, 1)], size / 3)[:-1]
    a, b = pairs(sensors[:: rng.integers(1, 3)], sensors)
    top = rng.uniform(1200, 4000)
    gradient = rng.uniform(0.05, 0.2) * top / size
    picks = noisy(rng, a, b, times_within(sensors, a, b, top, gradient), 0.01)
    return Survey(picks, "ring", in_polygon(sensors, lambda x, z: top + gradient * z))


def downhole(rng):
    """One shot beside a hole through three or four level beds, one of which may be slow."""
    depth, offset = np.arange(1.0, rng.integers(24, 41)), rng.uniform(1, 4)
    count = rng.integers(3, 5)
    steps = depth[-1] * (np.arange(1, count) + rng.uniform(-0.2, 0.2, count - 1)) / count
    velocity = rng.uniform(150, 400) * np.cumprod([1, 2, *rng.choice([0.65, 1.6], count - 2)])
    passed = np.diff(np.minimum(np.r_[0, steps, np.inf], depth[:, None]), axis=1)
    low, high = np.zeros(len(depth)), 1 / np.where(passed > 0, velocity, 0).max(axis=1)
    for _ in range(60):
        sine = np.minimum(((low + high) / 2)[:, None] * velocity, 1 - 1e-15)
        short = (passed * sine / np.sqrt(1 - sine**2)).sum(axis=1) < offset
        low, high = np.where(short, (low + high) / 2, low), np.where(short, high, (low + high) / 2)
    time = low * offset + (passed * np.sqrt(1 - sine**2) / velocity).sum(axis=1)

    def at(x, z):
        away = np.abs(z[..., None] - steps).min(axis=-1) > 1.5
        return np.where(away, velocity[np.searchsorted(steps, z)], np.nan)

    return Survey(noisy(rng, (offset, 0), np.c_[0 * depth, depth], time, 0.004), "downhole", at)


def water(rng):
    """Shots in a lake, and receivers on its hollow bed."""
    x, deep = np.arange(24) * rng.uniform(3, 6), rng.uniform(4, 9)
    top, gradient = rng.uniform(1700, 2100), rng.uniform(15, 35)

    def bed(at):
        return deep * (0.6 + 0.4 * np.sin(np.pi * np.clip(at / x[-1], 0, 1)))

    a, b = pairs(np.c_[x[::2] + x[1] / 2, np.full(12, 0.5)], np.c_[x, bed(x)])
    entry = np.linspace(-10, x[-1] + 10, 1500)
    entry = np.c_[entry, np.interp(entry, x, bed(x))][:, None]
    time = np.linalg.norm(entry - a, axis=-1) / 1480 + arc_time(entry, b, top, gradient)
    time = np.minimum(time.min(axis=0), np.linalg.norm(a - b, axis=1) / 1480)

    def at(x, z):
        return np.where(
            abs(z - bed(x)) < 0.5, np.nan, np.where(z < bed(x), 1480, top + gradient * z)
        )

    return Survey(noisy(rng, a, b, time), "water", at)


def tunnel(rng):
    """Shots on a hill, and receivers in a tunnel below it."""
    length, height = rng.uniform([80, 15], [140, 40])
    x = np.linspace(0, length, rng.integers(9, 15))
    shots = np.c_[x, height * (0.5 - 0.5 * np.sin(np.pi * x / length))]
    a, b = pairs(
        shots, np.c_[np.arange(2, length, 4), np.full(len(np.arange(2, length, 4)), height)]
    )
    top, gradient = rng.uniform(2200, 3500), rng.uniform(5, 20)
    picks = noisy(rng, a, b, arc_time(a, b, top, gradient))
    return Survey(picks, "tunnel", lambda x, z: top + gradient * z)


def crooked(rng):
    """A line in map coordinates with a bend of 25° to 80°, or with two."""
    turns = np.zeros(47)
    turns[rng.integers(16, 31)] = np.radians(rng.uniform(25, 80))
    turns[rng.integers(38, 42)] = np.radians(rng.choice([0, -30]))
    heading = rng.uniform(0, 2 * np.pi) + rng.choice([-1, 1]) * np.cumsum(turns)
    steps = rng.uniform(1.5, 3) * np.c_[np.cos(heading), np.sin(heading), np.zeros(47)]
    sensors = np.array([6e5, 5e6, 0]) + np.r_[np.zeros((1, 3)), np.cumsum(steps, axis=0)]
    a, b = pairs(sensors[np.r_[0:47:6, 47]], sensors)
    top, gradient = rng.uniform(400, 800), rng.uniform(20, 60)
    picks = noisy(rng, a, b, arc_time(a, b, top, gradient))
    return Survey(picks, "crooked", lambda x, z: top + gradient * z)


def delayed(rng, delay=None):
    """A flat line whose trigger is late by 8 to 15 ms."""
    x = np.arange(24) * rng.uniform(1, 2)
    a, b = pairs(np.c_[x[::4] - x[1] / 2, np.zeros(6)], np.c_[x, np.zeros(24)])
    top, gradient = rng.uniform(300, 600), rng.uniform(30, 110)
    delay = rng.uniform(0.008, 0.015) if delay is None else delay
    picks = noisy(rng, a, b, arc_time(a, b, top, gradient) + delay)
    return Survey(picks, "line", lambda x, z: top + gradient * z)


def areal(rng):
    """Stations on a map, scattered or on a grid, with y in place of the elevation."""
    stations = rng.uniform(0, [400, rng.uniform(150, 400)], (rng.integers(16, 50), 2))
    if rng.random() < 0.3:
        stations = np.indices((6, 5)).reshape(2, -1).T * [50, rng.uniform(35, 70)] + 10
    a, b = pairs(stations[:: rng.integers(1, 4)] * [1, -1], stations * [1, -1])
    picks = noisy(rng, a, b, np.linalg.norm(a - b, axis=1) / 300)
    return Survey(picks, "map", lambda x, z: 300 + 0 * z)


def moved(survey, rng):
    """The same survey, mirrored, shifted and shuffled."""
    picks, shift, down = survey.picks, rng.uniform(-5e3, 5e3), rng.uniform(-900, -100)
    picks, axes = picks[rng.permutation(len(picks))], picks.sources.shape[1]
    sign, offset = np.r_[-1, np.ones(axes - 1)], np.r_[shift, np.zeros(axes - 2), down]
    picks = picks.changed(
        sources=picks.sources * sign + offset, receivers=picks.receivers * sign + offset
    )
    return Survey(picks, survey.geometry, lambda x, z: survey.velocity(shift - x, z - down))
