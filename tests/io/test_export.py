"""Models written for RAYINVR and tomo2d, and read back."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.io.files import write_text
from jaxtomo.layered.method import METHOD


def marine(unit=1):
    x = np.linspace(0, 20, 65)
    curves = [
        jt.Interface(unit * x, unit * z) for z in (1 + 0.2 * np.sin(x / 3), 3 + 0.3 * np.cos(x))
    ]
    velocities = unit * np.array([(1.5, 1.5), (2, 2.2), (4.5, 4.8)])
    model = jt.layer_cake((0, 20 * unit), [*curves, 6 * unit], velocities, vp_vs=[np.inf, 3, 1.8])
    return model.changed(
        reflectors=[jt.Interface(unit * np.array([4, 16]), unit * np.array([4, 5]))]
    )


def exported(path, model, layers=None):
    converted = METHOD.export_model(path, model, layers)
    for file, text in converted.files.items():
        write_text(file, text)
    return jt.read_model(path), converted


@pytest.mark.parametrize(("name", "unit"), [("v.in", 1), ("v.in", 1000), ("model.smesh", 1)])
def test_vertical_times_and_the_reflector_survive(tmp_path, name, unit):
    model = marine(unit)
    copy, _ = exported(tmp_path / name, model)
    x, z = np.linspace(0.3, 19.7, 23), np.linspace(0.001, 5.9, 2000)[:, None]
    before = np.mean(5.9 * unit / model.velocity_at(unit * x, unit * z), axis=0)
    np.testing.assert_allclose(np.mean(5.9 / copy.velocity_at(x, z), axis=0), before, atol=0.003)
    np.testing.assert_allclose(copy.reflectors[0](np.array([4, 10])), [4, 4.5], atol=1e-3)


def test_a_smooth_layer_is_split_within_rayinvr_s_limits(tmp_path):
    mesh = jt.Mesh.lattice(np.linspace(0, 50, 401), np.linspace(0, 10, 21)[:, None] + np.zeros(401))
    layer = jt.Layer(mesh, lambda x, z: (6 - 4 * np.exp(-z / 2)) * (1 + 0.02 * np.sin(x)))
    model = jt.layer_cake((0, 50), [10], [3]).changed(layers=[layer])
    copy, converted = exported(tmp_path / "v.in", model, 6)
    assert len(copy.layers) == 6 and "1 is 1 to 6" in converted.notes[-1]
    assert max(len(curve.x) for curve in copy.interfaces) <= 300
    x, z = np.linspace(1, 49, 30), np.linspace(0.1, 9.9, 30)[:, None]
    np.testing.assert_allclose(copy.velocity_at(x, z), model.velocity_at(x, z), rtol=0.03)


@pytest.mark.parametrize(
    ("name", "layers", "message"),
    [("tx.in", None, "Call the model v.in"), ("v.in", 13, "RAYINVR's 12")],
)
def test_what_rayinvr_cannot_take_is_refused(tmp_path, name, layers, message):
    with pytest.raises(jt.InputError, match=message):
        METHOD.export_model(tmp_path / name, marine(), layers)
