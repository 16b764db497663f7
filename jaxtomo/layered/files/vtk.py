"""The triangles of a layered model, for a VTK file."""

import numpy as np
from jaxtyping import Float

from jaxtomo.io.models.vtk import Cells
from jaxtomo.layered.model.layer import LayeredModel


def cells(model: LayeredModel) -> Cells:
    """A mesh may reach beyond its layer, so the nodes out there move onto the interfaces."""
    points, corners, velocity, numbers = [], [], [], []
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
            corners.append(triangles.reshape(-1, 3) + sum(map(len, points)))
            points.append(nodes[used])
            velocity.append(layer(nodes[used]))
            numbers.append(np.full(len(corners[-1]), index + 1, np.int32))
    x, z = np.concatenate(points).T
    return Cells(
        np.c_[_on_map(model, x), -z],
        [("triangle", np.concatenate(corners))],
        point_data={"velocity": np.concatenate(velocity)},
        cell_data={"layer": [np.concatenate(numbers)]},
    )


def _on_map(model: LayeredModel, x: Float[np.ndarray, " point"]) -> Float[np.ndarray, "point 2"]:
    if model.profile is None:
        return np.c_[x, np.zeros_like(x)]
    return model.profile.origin + np.outer(x, model.profile.direction)
