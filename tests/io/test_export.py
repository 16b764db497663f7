"""Models written for RAYINVR and tomo2d, and read back."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.core.units import METRES
from jaxtomo.io.files import write_text
from jaxtomo.io.models.vin import parse_vin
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


def exported(path, model, layers=None, unit=""):
    converted = METHOD.export_model(path, model, layers, unit)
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


@pytest.mark.parametrize("unit", ["ft", "m", "km", "cm"])
@pytest.mark.parametrize("name", ["v.in", "model.smesh"])
def test_a_model_in_any_unit_goes_out_in_kilometres(tmp_path, name, unit):
    per_km = METRES["km"] / METRES[unit]
    depths, velocities = per_km * np.array([0.01, 0.04]), per_km * np.array([0.5, 2])
    model = jt.layer_cake((0, 0.2 * per_km), list(depths), list(velocities))
    copy, _ = exported(tmp_path / name, model, unit=unit)
    np.testing.assert_allclose(copy.x_range, [0, 0.2], atol=1e-6)
    np.testing.assert_allclose(copy.velocity_at(0.1, [0.009, 0.011]), [0.5, 2], rtol=1e-3)


@pytest.mark.parametrize("unit", ["ft", "m", "km", "cm"])
def test_picks_in_any_unit_go_out_in_kilometres(tmp_path, unit):
    per_km = METRES["km"] / METRES[unit]
    ends = per_km * np.array([(0.003, 0), (0.03048, 0), (0.06096, 0)])
    picks = jt.Picks(ends[0], ends[1:], [0.02, 0.035], length_unit=unit)
    jt.write_picks(tmp_path / "tx.in", picks)
    back = jt.read_picks(tmp_path / "tx.in")
    np.testing.assert_allclose(np.r_[back.sources[:1], back.receivers], ends / per_km)


def thicknesses(path):
    """Return the x of all nodes of a v.in, and each layer's thickness there, in metres."""
    vin = parse_vin(str(path), path.read_text().split("\n"))
    x = np.unique(np.concatenate([nodes.x for items in vin for nodes in items]))
    return 1e3 * x, 1e3 * np.diff([boundary(x) for boundary in vin.boundaries], axis=0)


@pytest.mark.parametrize("seed", range(6))
def test_no_part_of_a_split_layer_is_pinched_out(tmp_path, seed):
    rng, x = np.random.default_rng(seed), np.linspace(0, 100, 21)
    top = -[0, 150, 2500][seed % 3] + rng.uniform(0, 3) * np.sin(x / 20)
    base, scale = top.max() + rng.uniform(4, 30), rng.uniform(0.5, 3)
    mesh = jt.Mesh.lattice(x, top + np.linspace(0, 1, 30)[:, None] ** 2 * (base - top))
    layer = jt.Layer(mesh, lambda at, z: 2000 - 1800 * np.exp((np.interp(at, x, top) - z) / scale))
    model = jt.layer_cake((0, 100), [base], [1000], surface=np.c_[x, top]).changed(layers=[layer])
    copy, _ = exported(path := tmp_path / "v.in", model)
    assert len(copy.layers) > 2
    assert thicknesses(path)[1].min() > 0.55
    np.testing.assert_allclose(1e3 * copy.surface(x[::2] / 1e3), top[::2], atol=0.051)


@pytest.mark.parametrize("height", [0, 800])
def test_a_thin_layer_is_kept_and_a_pinched_one_stays_so(tmp_path, height):
    x = np.array([0, 40, 60, 200])
    curves = [
        jt.Interface(x, np.array(z) - height, kinks=True) for z in ([0.3] * 4, [0.3, 0.3, 0.5, 9])
    ]
    surface = [(0, -height), (200, -height)]
    model = jt.layer_cake((0, 200), [*curves, 30 - height], [300, 900, 2500], surface=surface)
    _, converted = exported(path := tmp_path / "v.in", model)
    at, (soil, wedge, rock) = thicknesses(path)
    np.testing.assert_allclose(soil, 0.6)
    np.testing.assert_allclose(wedge[at < 41], 0, atol=1e-9)
    assert min(wedge[at > 41].min(), rock.min()) > 0.55
    assert "Layer 1 was made 0.6 m thick" in " ".join(converted.notes)


def test_a_sample_that_is_too_small_for_rayinvr_is_refused(tmp_path):
    with pytest.raises(jt.InputError, match=r"0\.3 m wide and 0\.1 m thick"):
        METHOD.export_model(tmp_path / "v.in", jt.layer_cake((0, 300), [100], [4e6]), None, "mm")


@pytest.mark.parametrize(("name", "line"), [("v.in", 1), ("model.smesh", 3)])
def test_a_marker_of_missing_data_is_no_depth_in_a_model(tmp_path, name, line):
    model = jt.layer_cake((0, 10), [5], [3], surface=[(0, -0.25), (10, -0.75)])
    exported(path := tmp_path / name, model)
    old, new = (" -0.750", "-999.00") if name == "v.in" else ("-0.75", "-9999")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(jt.InputError, match=f"line {line}: .*missing value"):
        jt.read_model(path)
