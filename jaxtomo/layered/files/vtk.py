"""The triangles of a layered model, for a VTK file."""

import numpy as np

from jaxtomo.io.models.vtk import Cells
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import Profile


def cells(model: LayeredModel) -> Cells:
    """Return the triangles of every layer, in map coordinates and elevation.

    A mesh may reach beyond its layer. The nodes out there are moved onto the interfaces, and the
    triangles that this flattens are left out.
    """
    points, corners, velocity, numbers = [], [], [], []
    for index, layer in enumerate(model.layers):
        x, z = layer.mesh.nodes.T
        x = np.clip(x, *model.x_range)
        depths = model.interface_depths(x)[index : index + 2]
        z = np.clip(z, *depths)
        nodes, triangles = np.c_[x, z], layer.mesh.triangles
        (ax, az), (bx, bz) = (nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]).transpose(1, 2, 0)
        flattened = (z == depths)[:, triangles].all(axis=2).any(axis=0) | (ax * bz == az * bx)
        if model.outline is not None:
            flattened |= model.layer_at(layer.mesh.corners.mean(axis=1)) == 0
        used, triangles = np.unique(triangles[~flattened], return_inverse=True)
        if len(used):
            corners.append(triangles.reshape(-1, 3) + sum(map(len, points)))
            points.append(nodes[used])
            velocity.append(layer(nodes[used]))
            numbers.append(np.full(len(corners[-1]), index + 1, np.int32))
    x, z = np.concatenate(points).T
    profile = model.profile or Profile(origin=(0.0, 0.0), direction=(1.0, 0.0))
    return Cells(
        np.c_[profile.on_map(x), -z],
        [("triangle", np.concatenate(corners))],
        point_data={"velocity": np.concatenate(velocity)},
        cell_data={"layer": [np.concatenate(numbers)]},
    )
