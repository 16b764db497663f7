"""Meshes that hang from the surface, or between two interfaces."""

from itertools import pairwise

import numpy as np
from jaxtyping import Float

from jaxtomo.core.limits import check_nodes, check_spacing
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.mesh import Mesh, intervals
from jaxtomo.layered.model.topography import Relief

Values = Float[np.ndarray, " value"]


def columns(left: float, right: float, spacing: float, wanted: Values | None = None) -> Values:
    """Positions about `spacing` apart, with as many of the `wanted` ones as there is room for."""
    check_spacing(right - left, spacing)
    kept = [left]
    for x in [] if wanted is None else wanted:
        # The odd factors keep evenly spaced sensors clear of a tie that rounding would decide.
        if min(x - kept[-1], right - x) > 0.383 * spacing:
            kept.append(x)
    kept.append(right)
    stretch = 1 if len(kept) == 2 else 1.37
    parts = [
        np.linspace(a, b, intervals(b - a, stretch * spacing) + 1)[:-1] for a, b in pairwise(kept)
    ]
    return np.r_[np.concatenate(parts), right]


def graded(first: float, depth: float, growth: float) -> Values:
    """Depths from 0 to `depth`, in steps that start at about `first` and grow by a factor."""
    count = max(2, round(np.log1p(depth / first * (growth - 1)) / np.log(growth)))
    levels = growth ** np.arange(count + 1) - 1
    return depth * levels / levels[-1]


def hang(surface: Interface, x: Values, depths: Values) -> tuple[Mesh, Interface]:
    """A lattice with rows at `depths` below `surface`, and the interface along its last row."""
    cure = "Raise the mesh's `spacing`, or lower its `depth`."
    check_nodes(len(x) * len(depths), "The mesh would have", cure)
    z = Relief(surface).level(x, depths[:, None])
    z[0] -= _excess(surface, x, z[0])
    for row, step in enumerate(np.diff(depths)):
        z[row + 1] = np.maximum(z[row + 1], np.maximum(z[row], surface(x)) + 0.3 * step)
    return Mesh.lattice(x, z), Interface(x, z[-1], kinks=True, fixed=True)


def between(
    top: Interface, base: Interface, x: Values, shares: Values, limits: tuple[float, float]
) -> Mesh:
    """A lattice with rows at `shares` of a layer's thickness, and room for the layer to move.

    One more row above and one below reach beyond the depths `limits`.
    """
    rows = top(x) + shares[:, None] * mesh_thickness(top, base, x, limits)
    margin = 0.05 * (limits[1] - limits[0])
    above, below = min(limits[0], rows.min()) - margin, max(limits[1], rows.max()) + margin
    return Mesh.lattice(x, np.vstack([np.full(len(x), above), rows, np.full(len(x), below)]))


def mesh_thickness(
    top: Interface, base: Interface, x: Values, limits: tuple[float, float]
) -> Values:
    """The thickness of a layer at `x`, but never so small that its triangles degenerate."""
    everywhere = np.linspace(top.x[0], top.x[-1], 200)
    least = max(0.2 * np.mean(base(everywhere) - top(everywhere)), 1e-3 * (limits[1] - limits[0]))
    return np.maximum(base(x) - top(x), least)


def _excess(curve: Interface, x: Values, z: Values) -> Values:
    """How far each vertex of a polyline must move for none of `curve` to lie above it."""
    gap = np.maximum(np.interp(curve.x, x, z) - curve.known_depth, 0)
    worst = np.zeros(len(x) + 1)
    np.maximum.at(worst, np.searchsorted(x, curve.x), gap)
    return np.maximum(worst[:-1], worst[1:])
