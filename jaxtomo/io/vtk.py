"""A model as a VTK unstructured grid, for ParaView. Its third axis is elevation, which is -z."""

import os

import meshio
import numpy as np
from jaxtyping import Float

from jaxtomo.io.files import atomic_path
from jaxtomo.io.velocitygrid import on_points, sample_grid
from jaxtomo.layered.model import LayeredModel
from jaxtomo.methods import Model

_SQUARE = [(0, 0), (0, 1), (1, 1), (1, 0)]
_CELLS = {  # corners as steps along (z, [y], x), in VTK's order
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(z, *corner) for z in (1, 0) for corner in _SQUARE]),
}


def write_vtu(path: str | os.PathLike[str], model: Model) -> None:
    """Write the triangles of a layered model, or the cells of the regular grid of any other."""
    mesh = _triangles(model) if isinstance(model, LayeredModel) else _boxes(model)
    with atomic_path(path) as temporary:
        meshio.write(temporary, mesh, file_format="vtu")


def _triangles(model: LayeredModel) -> meshio.Mesh:
    """A mesh may reach beyond its layer, so the nodes out there move onto the interfaces."""
    points, cells, velocity, numbers = [], [], [], []
    for index, layer in enumerate(model.layers):
        x, z = layer.mesh.nodes.T
        x = np.clip(x, *model.x_range)
        nodes = np.c_[x, np.clip(z, *model.interface_depths(x)[index : index + 2])]
        triangles = layer.mesh.triangles
        (ax, az), (bx, bz) = (nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]).transpose(1, 2, 0)
        depths, z = model.interface_depths(x)[index : index + 2], nodes[:, 1]
        flattened = (z == depths)[:, triangles].all(axis=2).any(axis=0) | (ax * bz == az * bx)
        used, triangles = np.unique(triangles[~flattened], return_inverse=True)
        if len(used):
            cells.append(triangles.reshape(-1, 3) + sum(map(len, points)))
            points.append(nodes[used])
            velocity.append(layer(nodes[used]))
            numbers.append(np.full(len(cells[-1]), index + 1, np.int32))
    x, z = np.concatenate(points).T
    return meshio.Mesh(
        np.c_[_on_map(model, x), -z],
        [("triangle", np.concatenate(cells))],
        point_data={"velocity": np.concatenate(velocity)},
        cell_data={"layer": [np.concatenate(numbers)]},
    )


def _on_map(model: LayeredModel, x: Float[np.ndarray, " point"]) -> Float[np.ndarray, "point 2"]:
    if model.profile is None:
        return np.c_[x, np.zeros_like(x)]
    return model.profile.origin + np.outer(x, model.profile.direction)


def _boxes(model: Model) -> meshio.Mesh:
    """The cells whose corners are all inside the model."""
    grid = sample_grid(model)
    velocity = grid["velocity"].data
    kind, corners = _CELLS[velocity.ndim]
    index = np.arange(velocity.size).reshape(velocity.shape)
    first = index[(slice(-1),) * velocity.ndim].reshape(-1, 1)
    cells = first + [index[corner] for corner in corners]
    used, cells = np.unique(
        cells[np.isfinite(velocity.ravel())[cells].all(axis=1)], return_inverse=True
    )
    names = ("map_x", "map_y", "z") if "map_x" in grid else "xyz"
    x, y, z = (on_points(grid, n).ravel()[used] if n in grid else 0.0 * used for n in names)
    return meshio.Mesh(
        np.c_[x, y, -z],
        [(kind, cells.reshape(-1, len(corners)))],
        point_data={"velocity": velocity.ravel()[used]},
    )
