"""Triangle meshes."""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, KDTree, QhullError

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.runtime.constant import Constant

_COARSER = "Use a wider spacing, or a smaller model."


class Mesh:
    """Nodes `(x, z)` joined into triangles.

    Args:
        nodes: Regular or irregular points.
        triangles: Three node indices for each triangle; the Delaunay triangulation by default.
        aspect: How much wider than high the Delaunay triangles should be.
    """

    def __init__(
        self, nodes: ArrayLike, triangles: ArrayLike | None = None, *, aspect: float = 1.0
    ) -> None:
        points = np.asarray(nodes, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise InputError(f"Mesh nodes must be finite rows of (x, z), not shape {points.shape}.")
        check_nodes(len(points), "The mesh has", _COARSER)
        corners = _delaunay(points, aspect) if triangles is None else np.asarray(triangles)
        if corners.ndim != 2 or corners.shape[1] != 3 or not len(corners):
            raise InputError(f"Triangles need three node indices each, not shape {corners.shape}.")
        if corners.min() < 0 or corners.max() >= len(points):
            raise InputError(f"A triangle names a node that is not among the {len(points)}.")
        if np.any(_area(points[corners]) == 0):
            raise InputError("A triangle of the mesh has no area.")
        self._nodes, self._triangles = Constant(points), Constant(corners, np.int32)

    @classmethod
    def equilateral(cls, x: tuple[float, float], z: tuple[float, float], side: float) -> "Mesh":
        """Cover the ranges `x` and `z` with triangles that are equilateral but for rounding."""
        if not side > 0:
            raise InputError(f"The side of a triangle must be positive, not {side}.")
        across, down = (float(high - low) / float(side) for low, high in (x, z))
        count = (across + 1.5) * (down / 0.75**0.5 + 1)
        check_nodes(count, f"Triangles with sides of {side:g} need", _COARSER)
        columns = np.linspace(*x, intervals(x[1] - x[0], side) + 1)
        shifted = np.r_[x[0], (columns[1:] + columns[:-1]) / 2, x[1]]
        depths = np.linspace(*z, intervals(z[1] - z[0], side * np.sqrt(3) / 2) + 1)
        rows = [shifted if row % 2 else columns for row in range(len(depths))]
        return cls(np.c_[np.concatenate(rows), np.repeat(depths, [len(row) for row in rows])])

    @classmethod
    def lattice(cls, x: ArrayLike, z: ArrayLike) -> "Mesh":
        """Columns of nodes at `x`, with depths `z[row]` or `z[row, column]`; nodes go row by row.

        This is a Delaunay triangulation in (column, row), with ties broken by alternating the
        diagonals. Every triangle has a vertical side, so no topography can fold one over.
        """
        x, z = np.asarray(x, dtype=float), np.asarray(z, dtype=float)
        x, z = np.broadcast_arrays(x[None, :], z if z.ndim == 2 else z[:, None])
        check_nodes(x.size, "The lattice would have", _COARSER)
        if np.any(np.diff(x, axis=1) <= 0) or np.any(np.diff(z, axis=0) <= 0):
            raise InputError("The x and z of a lattice must increase.")
        node = np.arange(x.size).reshape(x.shape)
        a, b, c, d = node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]
        even = (np.indices(a.shape).sum(axis=0) % 2 == 0)[..., None]
        upper = np.where(even, np.stack([a, b, c], -1), np.stack([a, b, d], -1))
        lower = np.where(even, np.stack([a, c, d], -1), np.stack([b, c, d], -1))
        return cls(np.c_[x.ravel(), z.ravel()], np.stack([upper, lower], 2).reshape(-1, 3))

    @property
    def nodes(self) -> Float[np.ndarray, "node 2"]:
        return self._nodes.value

    @property
    def triangles(self) -> Int[np.ndarray, "triangle 3"]:
        return self._triangles.value

    @cached_property
    def corners(self) -> Float[np.ndarray, "triangle 3 2"]:
        return self.nodes[self.triangles]

    @cached_property
    def area(self) -> Float[np.ndarray, " triangle"]:
        return np.abs(_area(self.corners))

    @cached_property
    def sides(self) -> tuple[Int[np.ndarray, "edge 2"], Int[np.ndarray, "triangle 3"]]:
        """The nodes of every edge, and the edge that faces each corner of each triangle."""
        ends = np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=-1).astype(np.int64)
        keys, edge = np.unique(ends[..., 0] * len(self.nodes) + ends[..., 1], return_inverse=True)
        return np.c_[np.divmod(keys, len(self.nodes))], edge.reshape(-1, 3)

    @cached_property
    def neighbours(self) -> Int[np.ndarray, "triangle 3"]:
        """The triangle across the edge that faces each corner, or -1."""
        edge = self.sides[1].ravel()
        order = np.argsort(edge, kind="stable")
        shared = np.flatnonzero(np.diff(edge[order]) == 0)
        result = np.full(edge.shape, -1)
        result[order[shared]], result[order[shared + 1]] = (
            order[shared + 1] // 3,
            order[shared] // 3,
        )
        return result.reshape(-1, 3)

    @cached_property
    def gradients(self) -> Float[np.ndarray, "triangle 3 2"]:
        """The gradient of each barycentric coordinate (Trinks et al. 2005, eq. A2)."""
        facing = np.roll(self.corners, -1, axis=1) - np.roll(self.corners, -2, axis=1)
        return facing[..., ::-1] * [1, -1] / (2 * _area(self.corners))[:, None, None]

    def nearest(self, points: Float[np.ndarray, "point 2"]) -> Int[np.ndarray, " point"]:
        """The triangle whose centre is nearest to each point, in units of a typical triangle."""
        size = np.median(np.ptp(self.corners, axis=1), axis=0)
        origin = self.nodes[0]
        tree = KDTree((self.corners.mean(axis=1) - origin) / size)
        return np.asarray(tree.query((points - origin) / size)[1])

    def locate(
        self, points: Float[np.ndarray, "point 2"]
    ) -> tuple[Int[np.ndarray, " point"], Float[np.ndarray, "point 3"]]:
        """The triangle and barycentric coordinates of each point, some negative if outside."""
        cell = self.nearest(points)
        walking = np.arange(len(points))
        for _ in range(4 * int(np.sqrt(len(self.triangles))) + 16):
            here = cell[walking]
            weight = self._barycentric(here, points[walking])
            weight[self.neighbours[here] < 0] = np.inf
            moves = weight.min(axis=1) < -1e-12
            walking = walking[moves]
            if not len(walking):
                break
            cell[walking] = self.neighbours[here[moves], weight[moves].argmin(axis=1)]
        return cell, self._barycentric(cell, points)

    def interpolate(
        self, values: Float[np.ndarray, " node"], points: Float[np.ndarray, "point 2"]
    ) -> Float[np.ndarray, " point"]:
        """Node values at `points`: linear inside the mesh, those of its rim outside."""
        nodes, weights = self.weights(points)
        return (values[nodes] * weights).sum(axis=1)

    def weights(
        self, points: Float[np.ndarray, "point 2"]
    ) -> tuple[Int[np.ndarray, "point 3"], Float[np.ndarray, "point 3"]]:
        """The nodes from which `interpolate` takes each value, and the share of each."""
        cell, weight = self.locate(points)
        weight = np.maximum(weight, 0)
        return self.triangles[cell], weight / weight.sum(axis=1, keepdims=True)

    @property
    def node_area(self) -> Float[np.ndarray, " node"]:
        """A third of the area of the triangles around each node."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.area / 3, 3), len(self.nodes))

    def _barycentric(self, cell: np.ndarray, points: np.ndarray) -> np.ndarray:
        offset = points - self.corners[cell, 0]
        return np.einsum("pca,pa->pc", self.gradients[cell], offset) + np.array([1, 0, 0])

    def __hash__(self) -> int:
        return hash((self._nodes, self._triangles))

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Mesh) and (
            self._nodes == other._nodes and self._triangles == other._triangles
        )

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.nodes)} nodes, {len(self.triangles)} triangles>"


def intervals(length: float, spacing: float) -> int:
    """How many steps of at most `spacing` cover `length`, whatever the rounding of either."""
    return max(1, int(np.ceil(length / spacing * (1 - 1e-6))))


def _area(corners: Float[np.ndarray, "triangle 3 2"]) -> Float[np.ndarray, " triangle"]:
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def _delaunay(points: Float[np.ndarray, "node 2"], aspect: float) -> Int[np.ndarray, "triangle 3"]:
    scaled = (points - points.min(axis=0)) * [1, aspect]
    # On a binary grid, ties among regular nodes break the same way in any unit and at any origin.
    scaled = np.round(scaled / (scaled.max() or 1) * 2**24)
    try:
        delaunay = Delaunay(scaled)
    except (QhullError, ValueError):
        raise InputError("A mesh needs three nodes that are not in line.") from None
    if len(delaunay.coplanar):
        x, z = points[delaunay.coplanar[0, 0]]
        raise InputError(f"The mesh has two nodes at ({x:g}, {z:g}). Remove one.")
    corners = scaled[delaunay.simplices]
    # Rounding can leave slivers along a straight, slanting rim.
    return delaunay.simplices[np.abs(_area(corners)) > np.ptp(corners, axis=1).max(axis=1)]
