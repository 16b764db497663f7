"""Meshes whose rows follow the surface, or the two interfaces of a layer."""

from itertools import pairwise

import numpy as np
from jaxtyping import Float

from jaxtomo.core.limits import check_nodes, check_spacing
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.mesh import Mesh, intervals
from jaxtomo.layered.model.topography import Relief
from jaxtomo.runtime.constant import namespace

Values = Float[np.ndarray, " value"]


def columns(left: float, right: float, spacing: float, wanted: Values | None = None) -> Values:
    """Choose positions about `spacing` apart, including as many of the `wanted` ones as fit."""
    check_spacing(right - left, spacing)
    kept = [left]
    for x in [] if wanted is None else wanted:
        # The odd factors keep evenly spaced sensors clear of a tie that rounding would decide.
        if min(x - kept[-1], right - x) > 0.383 * spacing:
            kept.append(x)
    kept.append(right)
    widest = spacing if len(kept) == 2 else 1.37 * spacing
    parts = [np.linspace(a, b, intervals(b - a, widest) + 1)[:-1] for a, b in pairwise(kept)]
    return np.r_[np.concatenate(parts), right]


def graded(first: float, depth: float, growth: float) -> Values:
    """Return depths from 0 to `depth`, in steps that start near `first` and grow by `growth`."""
    count = max(2, round(np.log1p(depth / first * (growth - 1)) / np.log(growth)))
    levels = growth ** np.arange(count + 1) - 1
    return depth * levels / levels[-1]


def mesh_below(surface: Interface, x: Values, depths: Values) -> tuple[Mesh, Interface]:
    """Build a lattice with rows at `depths` below `surface`, and an interface on its last row."""
    advice = "Raise the mesh's `spacing`, or lower its `depth`."
    check_nodes(len(x) * len(depths), "The mesh would have", advice)
    z = Relief(surface).level(x, depths[:, None])
    z[0] -= _lift_to_cover(surface, x, z[0])
    for row, step in enumerate(np.diff(depths)):
        z[row + 1] = np.maximum(z[row + 1], np.maximum(z[row], surface(x)) + 0.3 * step)
    return Mesh.lattice(x, z), Interface(x, z[-1], kinks=True, fixed=True)


def between(
    top: Interface, base: Interface, x: Values, shares: Values, limits: tuple[float, float]
) -> Mesh:
    """Build a lattice with rows at the fractions `shares` of a layer's thickness.

    One more row above and one below reach beyond the depths `limits`, so that the mesh still covers
    the layer when its interfaces move.
    """
    rows = top(x) + shares[:, None] * mesh_thickness(top, base, x, limits)
    margin = 0.05 * (limits[1] - limits[0])
    above, below = min(limits[0], rows.min()) - margin, max(limits[1], rows.max()) + margin
    return Mesh.lattice(x, np.vstack([np.full(len(x), above), rows, np.full(len(x), below)]))


def mesh_thickness(
    top: Interface, base: Interface, x: Values, limits: tuple[float, float]
) -> Values:
    """Return the thickness of a layer at `x`, but never so little that triangles degenerate."""
    everywhere = np.linspace(top.x[0], top.x[-1], 200)
    xp, mean = namespace(top, base), (base(everywhere) - top(everywhere)).mean()
    return xp.maximum(base(x) - top(x), xp.maximum(0.2 * mean, 1e-3 * (limits[1] - limits[0])))


def _lift_to_cover(curve: Interface, x: Values, z: Values) -> Values:
    """Compute how far each vertex of a polyline must rise for no node of `curve` to be above it."""
    gap = np.maximum(np.interp(curve.x, x, z) - curve.known_depth, 0)
    worst = np.zeros(len(x) + 1)
    np.maximum.at(worst, np.searchsorted(x, curve.x), gap)
    return np.maximum(worst[:-1], worst[1:])
