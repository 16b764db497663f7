import meshio
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api.models import write_grid
from jaxtomo.io.models import vtk
from jaxtomo.io.models.variables import table
from jaxtomo.layered.model.profile import Profile
from tests.plot import made_up


def written(folder, model):
    write_grid(folder / "model.vtu", model)
    return meshio.read(folder / "model.vtu")


def test_triangles_fill_their_layers_and_no_more(tmp_path):
    mesh = jt.Mesh.lattice(np.linspace(0, 10, 11), np.linspace(0, 6, 13))
    layers = jt.Layer(mesh, lambda x, z: 1 + z), jt.Layer(mesh, 9)
    curves = jt.Interface([0, 10], 0), jt.Interface([0, 10], [1.2, 3.2]), jt.Interface([0, 10], 6)
    found = written(tmp_path, jt.LayeredModel(layers, curves))
    corners, layer = found.points[found.cells_dict["triangle"]], found.cell_data["layer"][0]
    area = np.abs(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))[:, 1]) / 2
    np.testing.assert_allclose(np.bincount(layer, area), [0, 22, 38], rtol=0.02)
    velocity = found.point_data["velocity"]
    np.testing.assert_allclose(velocity[velocity < 8], 1 - found.points[velocity < 8, 2], 0.03)


def test_a_line_on_the_map_stands_there(tmp_path):
    model = made_up.land().model.changed(profile=Profile((5e5, 6e6), (0.6, 0.8)))
    points = written(tmp_path, model).points
    np.testing.assert_allclose(points.max(axis=0), [5e5 + 60, 6e6 + 80, 110], atol=1e-6)


@pytest.mark.parametrize(("dims", "kind", "count"), [("zx", "quad", 11), ("zyx", "hexahedron", 23)])
def test_other_models_are_the_cells_of_their_grid(tmp_path, dims, kind, count):
    axes = {"z": np.arange(4.0), "y": np.arange(3.0), "x": 2 * np.arange(5.0)}
    z, *_, x = np.meshgrid(*(axes[dim] for dim in dims), indexing="ij")
    velocity = 100 * z + x
    velocity.flat[0] = np.nan
    grid = [(dim, dim, axes[dim], "") for dim in dims] + [("velocity", tuple(dims), velocity, "")]
    vtk.write_vtu(tmp_path / "model.vtu", vtk.grid_cells(table(grid)))
    found = meshio.read(tmp_path / "model.vtu")
    corners = found.points[found.cells_dict[kind]]
    assert len(corners) == count
    np.testing.assert_allclose(found.point_data["velocity"], found.points @ [1, 0, -100])
    if kind == "hexahedron":  # VTK wants the first face to point at the second
        np.testing.assert_allclose(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]), 2)
