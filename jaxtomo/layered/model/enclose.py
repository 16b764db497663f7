"""A model that fills a polygon, such as the ground behind a face, or a trunk.

Its surface and its base follow the polygon's upper and lower edge, and no path can cross those.
They cannot be vertical or overhang, so some air lies between them, at a velocity that paths avoid.
"""

from collections.abc import Callable

import numpy as np

from jaxtomo.core.limits import check_spacing
from jaxtomo.geometry.polygons import Points, contains, project, simplified, widened
from jaxtomo.geometry.rows import STEEPEST
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import OUTLINE_MARGIN, Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh, intervals
from jaxtomo.layered.model.profile import as_pairs

_SKIN, _IN_SKIN = 0.5, 0.3
"""Within the first share of the mesh's spacing from the ground, velocity falls to the second share
of the ground's. Bending stalls against a harder wall, and paths cut the corners of a softer one."""
_AIR = 0.2
"""The velocity beyond that skin, as a share of the least in the ground."""
_CLEARANCE = 0.7
"""Inner nodes keep this share of the spacing from the outline, so that its sides are edges."""


def enclosed(
    polygon: Points, spacing: float, velocity: Callable[[Points], np.ndarray]
) -> LayeredModel:
    """Build one layer within `polygon`, which runs from left to right along its top."""
    size = float(np.ptp(polygon, axis=0).max())
    check_spacing(size, spacing)
    margin = OUTLINE_MARGIN * size
    surface, base = (_edge(polygon, side, margin) for side in (1, -1))
    rim = _divided(widened(polygon, margin), spacing)
    low, high = polygon.min(axis=0) - 2 * spacing, polygon.max(axis=0) + 2 * spacing
    nodes = Mesh.equilateral((low[0], high[0]), (low[1], high[1]), spacing).nodes
    closed = np.r_[polygon, polygon[:1]]
    away, inside = project(nodes, closed)[1] / spacing, contains(polygon, *nodes.T)
    ground = np.r_[rim, nodes[inside & (away > _CLEARANCE)]]

    skin = widened(rim, _SKIN * spacing)
    kept = ~contains(polygon, *skin.T) & (project(skin, closed)[1] > 0.7 * _SKIN * spacing)
    x, z = nodes.T
    reached = (z > surface(x) - 3 * spacing) & (z < base(x) + 3 * spacing)
    air = nodes[~inside & reached & (away > _SKIN + _CLEARANCE)]
    values = velocity(ground)
    slow = _IN_SKIN * values[: len(rim)][kept], np.full(len(air), _AIR * values.min())
    mesh = Mesh(np.r_[ground, skin[kept], air])
    fixed = np.arange(len(mesh.nodes)) >= len(ground)
    layer = Layer(mesh, np.concatenate([values, *slow]), fixed=fixed)
    return LayeredModel((layer,), (surface, base), outline=as_pairs(polygon))


def _edge(polygon: Points, side: int, margin: float) -> Interface:
    """Return a polyline over the top of `polygon` if `side` is 1, or under its base if it is -1.

    It follows the polygon, except that it is nowhere steeper than 68°.
    """
    left, right = polygon[:, 0].min() - margin, polygon[:, 0].max() + margin
    size = float(np.ptp(polygon, axis=0).max())
    at, depth = (_divided(polygon, size / 1000) * [1, side]).T
    x = np.unique(np.r_[left, at, right])
    x = x[np.r_[np.diff(x) > 1e-3 * margin, True]]
    z = np.array([np.min(depth + STEEPEST * np.abs(at - one)) for one in x])
    sides = zip(polygon * [1, side], np.roll(polygon * [1, side], -1, axis=0), strict=True)
    for (x0, z0), (x1, z1) in (sorted(map(tuple, ends)) for ends in sides):
        z = np.minimum(z, np.interp(x, [x0, x1], [z0, z1], np.inf, np.inf) if x1 > x0 else np.inf)
    x, z = simplified(np.c_[x, side * z], margin / 20).T
    return Interface(x, z, kinks=True, fixed=True)


def _divided(polygon: Points, spacing: float) -> Points:
    """Add points along the sides of `polygon`, so that none is longer than `spacing`."""
    sides = zip(polygon, np.roll(polygon, -1, axis=0), strict=True)
    return np.concatenate(
        [np.linspace(a, b, intervals(float(np.hypot(*(b - a))), spacing), False) for a, b in sides]
    )
