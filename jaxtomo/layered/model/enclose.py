"""A model that fills a polygon, such as the ground behind a face, or a trunk.

Its surface and its base are the polygon's upper and lower edge, and no path can cross those. The
air under an overhang lies between the two, so it is given a velocity that every path avoids.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.limits import check_spacing
from jaxtomo.geometry.polygons import Points, contains, project, simplified, widened
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import OUTLINE_MARGIN, Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh, intervals
from jaxtomo.layered.model.profile import as_pairs

_AIR = 0.25
"""The velocity of air, as a share of the least in the ground."""
_SKIN = 0.1
"""Velocity falls to that of air within this share of the mesh's spacing."""
_CLEARANCE = 0.7
"""Inner nodes keep this share of the spacing from the outline, so that its sides are edges."""


def enclosed(
    polygon: Points, spacing: float, velocity: Callable[[Points], np.ndarray]
) -> LayeredModel:
    """Build one layer within `polygon`, which runs from left to right along its top."""
    size = float(np.ptp(polygon, axis=0).max())
    check_spacing(size, spacing)
    margin = OUTLINE_MARGIN * size
    surface, base = (_edge(polygon, side, margin / 3) for side in (1, -1))
    rim = _divided(widened(polygon, margin), spacing)
    inner = Mesh.equilateral(
        *zip(polygon.min(axis=0), polygon.max(axis=0), strict=True), spacing
    ).nodes
    inner = inner[contains(polygon, *inner.T)]
    ground = np.r_[
        rim, inner[project(inner, np.r_[polygon, polygon[:1]])[1] > _CLEARANCE * spacing]
    ]

    air = widened(rim, _SKIN * spacing)
    air = air[_between(air, surface, base) & ~contains(rim, *air.T)]
    values = velocity(ground)
    values = np.r_[values, np.full(len(air), _AIR * values.min())]
    layer = Layer(Mesh(np.r_[ground, air]), values, fixed=np.arange(len(values)) >= len(ground))
    return LayeredModel((layer,), (surface, base), outline=as_pairs(polygon))


def _edge(polygon: Points, side: int, width: float) -> Interface:
    """Return the upper edge of `polygon` if `side` is 1, or the lower if it is -1.

    A vertical side becomes a ramp of about this `width`, on the side of the air.
    """
    left, right = polygon[:, 0].min(), polygon[:, 0].max()
    x = np.unique(np.clip(polygon[:, :1] + width * np.arange(-2, 3), left - width, right + width))
    x = x[np.r_[np.diff(x) > width / 10, True]]
    z = np.full(len(x), np.inf)
    flipped = polygon * [1, side]
    for ends in zip(flipped, np.roll(flipped, -1, axis=0), strict=True):
        (x0, z0), (x1, z1) = sorted(map(tuple, ends))
        near = (x >= x0 - 1.01 * width) & (x <= x1 + 1.01 * width)
        reach = [np.interp(x[near] + step, [x0, x1], [z0, z1]) for step in (-width, width)]
        z[near] = np.minimum(z[near], np.minimum(*reach) if x1 > x0 else z0)
    x, z = simplified(np.c_[x, side * z], width / 20).T
    return Interface(x, z, kinks=True, fixed=True)


def _divided(polygon: Points, spacing: float) -> Points:
    """Add points along the sides of `polygon`, so that none is longer than `spacing`."""
    sides = zip(polygon, np.roll(polygon, -1, axis=0), strict=True)
    return np.concatenate(
        [np.linspace(a, b, intervals(float(np.hypot(*(b - a))), spacing), False) for a, b in sides]
    )


def _between(
    points: Float[np.ndarray, "point 2"], surface: Interface, base: Interface
) -> Bool[np.ndarray, " point"]:
    x, z = points.T
    return (x > surface.x[0]) & (x < surface.x[-1]) & (z > surface(x)) & (z < base(x))
