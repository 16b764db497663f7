from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
import xarray as xr

from jaxtomo import write_model
from jaxtomo.api.models import read_model
from jaxtomo.core.errors import InputError
from jaxtomo.inverse.statics import Statics
from jaxtomo.layered.model.interface import Interface
from jaxtomo.layered.model.layer import Layer, LayeredModel
from jaxtomo.layered.model.mesh import Mesh
from jaxtomo.layered.model.profile import Profile

STORED = Path(__file__).parent / "stored" / "model_v1.nc"


def synthetic():
    """A model with every optional part. `STORED` holds it, so it must not change."""
    corners = [[0, 0], [10, 0], [10, 5], [0, 5]]
    water = Layer(Mesh(corners, [[0, 1, 2], [0, 2, 3]]), 1.5, vp_vs=np.inf, fixed=True)
    mesh = Mesh([*corners, [4, 10 / 3]], [[4, 0, 1], [4, 1, 2], [2, 3, 4], [0, 4, 3]])
    rock = Layer(mesh, [2, 2.1, 5, 5.3, 11 / 3], vp_vs=1.9, fixed=[1, 0, 0, 1, 0])
    floor = Interface(
        [0, 3, 7, 10], [1, 1.2, 0.9, 1], kinks=[0, 1, 0, 0], active=[1, 0, 1], fixed=[0, 0, 1, 0]
    )
    return LayeredModel(
        (water, rock),
        (Interface([0, 10], 0, fixed=True), floor, Interface([0, 10], 5)),
        (Interface([2, 8], [3, 3.5]), Interface([1, 2, 4], 4, kinks=True)),
        Statics([[1, 0], [2, 0]], [0.01, -0.02]),
        Statics([[5, 1.1]], [0.003]),
        Profile((500000.0, 6100000.0), (0.6, 0.8)),
    )


@pytest.mark.parametrize("bare", [False, True])
def test_a_model_reads_back_exactly(tmp_path, bare):
    model = synthetic()
    model = LayeredModel(model.layers, model.interfaces) if bare else model
    write_model(tmp_path / "any name", model)
    assert eqx.tree_equal(read_model(tmp_path / "any name"), model)


def test_changed_parameters_are_written(tmp_path):
    model = synthetic().with_parameters(synthetic().parameters * 1.01)
    write_model(tmp_path / "model.nc", model)
    np.testing.assert_array_equal(read_model(tmp_path / "model.nc").parameters, model.parameters)


def test_version_1_still_opens():
    assert eqx.tree_equal(read_model(STORED), synthetic())


def test_xarray_shows_plain_variables(tmp_path):
    write_model(tmp_path / "model.nc", synthetic())
    data = xr.load_dataset(tmp_path / "model.nc")
    assert (data.format_version, data.method) == (1, "layered")
    assert data.velocity[data.node_layer == 1].values.tolist() == [1.5] * 4
    assert data.interface_z[data.interface_number == 1].values.tolist() == [1, 1.2, 0.9, 1]
    assert all(variable.long_name for variable in data.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign_attrs(format_version=3), "format 3.*Upgrade"),
        (lambda data: data.drop_attrs(), "no format_version"),
        (lambda data: data.drop_vars("triangles"), "lacks the variable 'triangles'"),
        (lambda data: data.assign(velocity=-data.velocity), "must be positive"),
        (lambda data: data.assign(triangles=data.triangles + 50), "not a valid model"),
        (lambda _: xr.Dataset({"velocity": (("z", "x"), np.ones((2, 2)))}), "velocity.nc"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    change(xr.load_dataset(STORED)).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=f"other.nc.*{message}"):
        read_model(tmp_path / "other.nc")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: STORED.read_bytes()[:5000], "damaged"),
        (lambda: b"", "no known model format"),
        (lambda: b"source_x,source_z\n", "line 1.*no known model format"),
    ],
)
def test_broken_files_are_refused(tmp_path, content, message):
    (path := tmp_path / "model.nc").write_bytes(content())
    with pytest.raises(InputError, match=message):
        read_model(path)


def test_options_that_cannot_apply_are_refused():
    with pytest.raises(InputError, match="takes no reflector"):
        read_model(STORED, reflector="refl.dat")
    with pytest.raises(InputError, match="positive number of seconds"):
        read_model(STORED, tolerance=0)
