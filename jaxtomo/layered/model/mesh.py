"""Triangle meshes."""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay, KDTree, QhullError

from jaxtomo.core.errors import InputError
from jaxtomo.core.limits import check_nodes
from jaxtomo.core.public import refusing_tracers
from jaxtomo.runtime.constant import Constant

_USE_FEWER_NODES = "Use a wider spacing, or a smaller model."


@refusing_tracers
class Mesh:
    """A mesh of triangles in the vertical plane.

    A mesh is immutable, and is a constant under JAX transformations. Two meshes are equal if they
    have the same nodes and triangles.

    Args:
        nodes: Regular or irregular points `(x, z)`, in any unit of length. z is depth, positive
            down.
        triangles: Three node indices for each triangle, counted from 0. The default is the Delaunay
            triangulation.
        aspect: How many times wider than high the Delaunay triangles should be.

    Raises:
        InputError: If the nodes are not finite or are too many, or if they and the triangles do not
            form a valid mesh.

    Examples:
        >>> mesh = jt.Mesh([(0, 0), (10, 0), (0, 5), (10, 5)])
        >>> mesh
        <Mesh: 4 nodes, 2 triangles>
        >>> mesh.area.tolist()
        [25.0, 25.0]
    """

    def __init__(
        self, nodes: ArrayLike, triangles: ArrayLike | None = None, *, aspect: float = 1.0
    ) -> None:
        points = np.asarray(nodes, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise InputError(f"Mesh nodes must be finite rows of (x, z), not shape {points.shape}.")
        check_nodes(len(points), "The mesh has", _USE_FEWER_NODES)
        corners = _delaunay(points, aspect) if triangles is None else np.asarray(triangles)
        if corners.ndim != 2 or corners.shape[1] != 3 or not len(corners):
            raise InputError(f"Triangles need three node indices each, not shape {corners.shape}.")
        if corners.min() < 0 or corners.max() >= len(points):
            raise InputError(f"A triangle names a node that is not among the {len(points)}.")
        if np.any(_signed_area(points[corners]) == 0):
            raise InputError("A triangle of the mesh has no area.")
        self._nodes, self._triangles = Constant(points), Constant(corners, np.int32)

    @classmethod
    def equilateral(cls, x: tuple[float, float], z: tuple[float, float], side: float) -> "Mesh":
        """Cover a rectangle with nearly equilateral triangles.

        The triangles shrink a little, so that a whole number of them fits each way.

        Args:
            x: The left and the right side.
            z: The depths of the top and the base.
            side: The greatest length of a triangle's side, in the unit of `x` and `z`.

        Returns:
            A mesh whose rows of nodes are shifted against each other by half a side.

        Examples:
            >>> jt.Mesh.equilateral((0, 100), (0, 30), 10)
            <Mesh: 57 nodes, 84 triangles>
        """
        if not side > 0:
            raise InputError(f"The side of a triangle must be positive, not {side}.")
        across, down = (float(high - low) / float(side) for low, high in (x, z))
        count = (across + 1.5) * (down / 0.75**0.5 + 1)
        check_nodes(count, f"Triangles with sides of {side:g} need", _USE_FEWER_NODES)
        columns = np.linspace(*x, intervals(x[1] - x[0], side) + 1)
        shifted = np.r_[x[0], (columns[1:] + columns[:-1]) / 2, x[1]]
        depths = np.linspace(*z, intervals(z[1] - z[0], side * np.sqrt(3) / 2) + 1)
        rows = [shifted if row % 2 else columns for row in range(len(depths))]
        return cls(np.c_[np.concatenate(rows), np.repeat(depths, [len(row) for row in rows])])

    @classmethod
    def lattice(cls, x: ArrayLike, z: ArrayLike) -> "Mesh":
        """Build a mesh from vertical columns of nodes.

        This is a Delaunay triangulation in (column, row), with ties broken by alternating the
        diagonals. Every triangle has a vertical side, so no topography can fold one over.

        Args:
            x: The position of each column, increasing.
            z: The depths of the nodes, as `z[row]` or `z[row, column]`, increasing down each
                column.

        Returns:
            A mesh whose nodes are numbered row by row.

        Examples:
            >>> jt.Mesh.lattice([0, 10, 20], [0, 5])
            <Mesh: 6 nodes, 4 triangles>
        """
        x, z = np.asarray(x, dtype=float), np.asarray(z, dtype=float)
        x, z = np.broadcast_arrays(x[None, :], z if z.ndim == 2 else z[:, None])
        check_nodes(x.size, "The lattice would have", _USE_FEWER_NODES)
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
        """The position `(x, z)` of each node. z is depth, positive down."""
        return self._nodes.value

    @property
    def triangles(self) -> Int[np.ndarray, "triangle 3"]:
        """The indices of the three nodes of each triangle."""
        return self._triangles.value

    @cached_property
    def corners(self) -> Float[np.ndarray, "triangle 3 2"]:
        """The positions `(x, z)` of the three corners of each triangle."""
        return self.nodes[self.triangles]

    @cached_property
    def area(self) -> Float[np.ndarray, " triangle"]:
        """The area of each triangle, in the square of the unit of length."""
        return np.abs(_signed_area(self.corners))

    @cached_property
    def sides(self) -> tuple[Int[np.ndarray, "edge 2"], Int[np.ndarray, "triangle 3"]]:
        """The two nodes of each edge, and the edge opposite each corner of each triangle."""
        ends = np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=-1).astype(np.int64)
        keys, edge = np.unique(ends[..., 0] * len(self.nodes) + ends[..., 1], return_inverse=True)
        return np.c_[np.divmod(keys, len(self.nodes))], edge.reshape(-1, 3)

    @cached_property
    def neighbours(self) -> Int[np.ndarray, "triangle 3"]:
        """The triangle across the edge opposite each corner, or -1 at the mesh's boundary."""
        edge = self.sides[1].ravel()
        order = np.argsort(edge, kind="stable")
        shared = np.flatnonzero(np.diff(edge[order]) == 0)
        result = np.full(edge.shape, -1)
        first, second = order[shared], order[shared + 1]
        result[first], result[second] = second // 3, first // 3
        return result.reshape(-1, 3)

    @cached_property
    def gradients(self) -> Float[np.ndarray, "triangle 3 2"]:
        """The gradient of each barycentric coordinate (Trinks et al. 2005, eq. A2)."""
        facing = np.roll(self.corners, -1, axis=1) - np.roll(self.corners, -2, axis=1)
        return facing[..., ::-1] * [1, -1] / (2 * _signed_area(self.corners))[:, None, None]

    def nearest(self, points: Float[np.ndarray, "point 2"]) -> Int[np.ndarray, " point"]:
        """Find the triangle whose centre is nearest to each point.

        Distances are measured in the width and the height of a typical triangle.

        Args:
            points: Rows of `(x, z)`.

        Returns:
            The index of a triangle for each point. That triangle need not contain the point.
        """
        size = np.median(np.ptp(self.corners, axis=1), axis=0)
        origin = self.nodes[0]
        tree = KDTree((self.corners.mean(axis=1) - origin) / size)
        return np.asarray(tree.query((points - origin) / size)[1])

    def locate(
        self, points: Float[np.ndarray, "point 2"]
    ) -> tuple[Int[np.ndarray, " point"], Float[np.ndarray, "point 3"]]:
        """Find the triangle that contains each point, by walking from the nearest one.

        Args:
            points: Rows of `(x, z)`.

        Returns:
            The index of each point's triangle, and the point's barycentric coordinates in it. A
            point outside the mesh gets a triangle at the boundary, and a negative coordinate.
        """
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
        """Interpolate values at the nodes linearly.

        Args:
            values: One value for each node.
            points: Rows of `(x, z)`.

        Returns:
            The value at each point. A point outside the mesh takes a value from its boundary.
        """
        nodes, weights = self.weights(points)
        return (values[nodes] * weights).sum(axis=1)

    def weights(
        self, points: Float[np.ndarray, "point 2"]
    ) -> tuple[Int[np.ndarray, "point 3"], Float[np.ndarray, "point 3"]]:
        """Compute the weights with which `interpolate` combines the values at the nodes.

        Args:
            points: Rows of `(x, z)`.

        Returns:
            The indices of three nodes for each point, and their weights, which add up to 1.
        """
        cell, weight = self.locate(points)
        weight = np.maximum(weight, 0)
        return self.triangles[cell], weight / weight.sum(axis=1, keepdims=True)

    def extent(self, x: Float[np.ndarray, " x"]) -> tuple[np.ndarray, np.ndarray]:
        """Find how far up and down the mesh reaches.

        Args:
            x: Positions along the section. Those beyond a side of the mesh are taken to be at it.

        Returns:
            The least and the greatest depth at each position.
        """
        ends, edge = self.sides
        (ax, az), (bx, bz) = self.nodes[ends[edge[self.neighbours < 0]]].transpose(1, 2, 0)
        x = np.clip(x, self.nodes[:, 0].min(), self.nodes[:, 0].max())[:, None]
        spanned = ((x - ax) * (x - bx) <= 0) & (ax != bx)
        z = az + (x - ax) * (bz - az) / np.where(ax == bx, 1, bx - ax)
        return z.min(1, where=spanned, initial=np.inf), z.max(1, where=spanned, initial=-np.inf)

    @property
    def node_area(self) -> Float[np.ndarray, " node"]:
        """The area that belongs to each node: a third of that of the triangles around it."""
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
    """Count the steps of at most `spacing` that cover `length`, ignoring rounding errors."""
    return max(1, int(np.ceil(length / spacing * (1 - 1e-6))))


def _signed_area(corners: Float[np.ndarray, "triangle 3 2"]) -> Float[np.ndarray, " triangle"]:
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
    # Rounding can leave slivers along a straight, slanting boundary.
    return delaunay.simplices[np.abs(_signed_area(corners)) > np.ptp(corners, axis=1).max(axis=1)]
