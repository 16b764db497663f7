"""A model as a VTK unstructured grid, for ParaView. Its third axis is elevation, which is -z."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.io.files import FilePath, atomic_path
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import on_points

_SQUARE = [(0, 0), (0, 1), (1, 1), (1, 0)]
_CELLS = {  # corners as steps along (z, [y], x), in VTK's order
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(z, *corner) for z in (1, 0) for corner in _SQUARE]),
}


class Cells(NamedTuple):
    """The arguments of `meshio.Mesh`."""

    points: Float[np.ndarray, "point 3"]
    cells: list
    point_data: dict
    cell_data: dict | None = None


def write_vtu(path: FilePath, cells: Cells) -> None:
    import meshio

    with atomic_path(path) as temporary:
        meshio.write(temporary, meshio.Mesh(*cells), file_format="vtu")


def grid_cells(grid: Table) -> Cells:
    """Return the cells whose corners are all inside the model."""
    velocity = grid["velocity"].data
    kind, corners = _CELLS[velocity.ndim]
    index = np.arange(velocity.size).reshape(velocity.shape)
    first = index[(slice(-1),) * velocity.ndim].reshape(-1, 1)
    cells = first + [index[corner] for corner in corners]
    inside = np.isfinite(velocity.ravel())[cells].all(axis=1)
    used, cells = np.unique(cells[inside], return_inverse=True)
    names = ("map_x", "map_y", "z") if "map_x" in grid else "xyz"
    x, y, z = (on_points(grid, n).ravel()[used] if n in grid else 0.0 * used for n in names)
    blocks = [(kind, cells.reshape(-1, len(corners)))]
    return Cells(np.c_[x, y, -z], blocks, point_data={"velocity": velocity.ravel()[used]})
