"""The CSV of attributes, model.nc and SEG-Y."""

import codecs
from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray as xr

import jaxtomo as jt
from jaxtomo import nip
from jaxtomo.api.models import write_grid
from jaxtomo.core.status import Status
from jaxtomo.io.models.segy import write_segy
from jaxtomo.io.models.velocity_grid import to_xarray
from jaxtomo.methods import sample_grid

PLAIN = "x,t0,angle,radius,v0\n100,0.5,-12.5,520,2000\n350.5,1.25,30,1500,2100\n"
STORED = nip.SplineModel(
    [100, 300, 500],
    [0, 150],
    [[1500, 1510, 1520], [1700, 1650, 1800]],
    [[200, 90, -4]],
    [[193, 0.12, -4, 95]],
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "picks.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jt.read_picks(path, **options)

    return read


def test_the_plain_file_gets_the_errors_of_eq_14(read):
    picks = read(PLAIN)
    np.testing.assert_allclose(picks.values[0], [0.5, 1 / (2000 * 520), -12.5, 100])
    np.testing.assert_allclose(picks.errors[1], [0.01, 1e-8, 1, 10])
    in_km = read("x,t0,angle,radius,v0\n0.1,0.5,0,0.52,2\n")
    np.testing.assert_allclose(in_km.errors[0], [0.01, 1e-2, 1, 0.01])
    in_feet = read(PLAIN.replace("x,", "x (ft),"))
    np.testing.assert_allclose(in_feet.errors[0], [0.01, 1e-8 * 0.3048**2, 1, 10 / 0.3048])


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF16_LE + PLAIN.replace("\n", "\r\n").encode("utf-16-le"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t"),
        "Line 7, final stack\n\n# " + PLAIN.replace(",", "  ").upper() + "\n\n",
        PLAIN.replace("angle", "Alpha (°)").replace("radius", "R_NIP").encode("cp1252"),
        "x_m,TWT [ms],angle_deg,R_NIP (km),v0 (km/s)\n100,500,-12.5,.52,2\n350.5,1250,30,1.5,2.1",
        "x,t0,angle,radius,v0\nm,ms,deg,m,m/s\n100,500,-12.5,520,2000\n350.5,1250,30,1500,2100",
        PLAIN.replace("angle", "angle/rad")
        .replace("-12.5", "-0.21816616")
        .replace(",30,", ",0.52359878,"),
    ],
)
def test_files_as_people_save_them(read, content):
    np.testing.assert_allclose(read(content).values, read(PLAIN).values)


def test_stacking_velocity_and_dip_give_the_attributes(read):
    # A plane that dips by 30° under 2,000 m/s: the NIP wave has travelled v t0 / 2.
    velocity, slope = 2000 / np.cos(np.pi / 6), 2 * 0.5 / 2000
    rows = f"0,1.5,{1e3 * slope},{velocity},2000\n" * 2 + "0,1,9,2000,2000\n0,1,0,-2000,2000"
    picks = read("x (m),t0,dip (ms/m),vnmo,v0\n" + rows)
    assert picks.status.tolist() == [Status.OK] * 2 + [Status.BAD_ANGLE, Status.BAD_RADIUS]
    for found in picks, nip.Attributes.from_stacking_velocity(0, 1.5, slope, velocity, 2000):
        assert (found.angle[0], found.radius[0]) == pytest.approx((30, 1500))
        assert found.stacking_velocity[0] == pytest.approx(velocity)


def test_stated_errors(read):
    text = "x,t0 (ms),angle,radius,v0,error,radius_err,sigma_angle\n0,1000,0,1000,2000,4,50,\n"
    np.testing.assert_allclose(read(text).errors[0], [0.004, 0.05 / 2e6, 1, 10])
    assert read(text, error=0.002, relative_error=0.001).error[0] == pytest.approx(0.003)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("v0", "speed"), "line 1: there is no column for v0"),
        (PLAIN.replace("1500", "far"), "line 3: radius is 'far'"),
        (PLAIN.replace("2100", "0"), "line 3: v0 is '0'"),
        (PLAIN.replace("t0", "t0 (m)"), "line 1: the unit of 't0"),
        (PLAIN.replace("0.5,-", "500,-").replace("1.25", "1250"), "--time-unit ms"),
        (PLAIN.replace("2000", "2").replace("2100", "2.1"), "different units"),
        (PLAIN.replace("x,", "x (km),").replace("v0", "v0 (m/s)"), "Give 'radius' a unit"),
        (PLAIN.replace("angle", "dip"), "name the column `angle`"),
        (PLAIN.replace("350.5,", ""), "line 3: 4 cells"),
    ],
)
def test_mistakes_are_named(read, content, words):
    with pytest.raises(jt.InputError, match=words):
        read(content)


def test_damaged_files_give_picks_or_an_input_error(read):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        start, length = rng.integers(len(PLAIN)), rng.integers(4)
        insert = rng.choice(["", ",", "\n", "-", "e300", "e-320", "nan", '"', "(s)", "_error", ";"])
        try:
            outcomes.add(type(read(PLAIN[:start] + insert + PLAIN[start + length :])))
        except jt.InputError:
            outcomes.add(None)
    assert outcomes == {nip.Attributes, None}


def test_picks_read_back(tmp_path):
    picks = nip.Attributes(
        [0.1, 5e6, 3],
        [1 / 3, 2, np.nan],
        [1, 95, 0],
        [333, 0, -1],
        2000,
        [0.002, 0, 0],
        m_error=3e-9,
        valid=[True, False, True],
        extra={"horizon": ["=top", "a,b", ""]},
    )
    jt.write_picks(tmp_path / "a.csv.gz", picks, {"dip": np.zeros(3), "predicted": np.ones(3)})
    back = jt.read_picks(tmp_path / "a.csv.gz")
    np.testing.assert_equal(vars(back.changed(notes=())), vars(picks))
    with pytest.raises(jt.InputError, match=r"must end in \.csv"):
        jt.write_picks(tmp_path / "a.sgt", picks)


def test_models_read_back(tmp_path):
    def assert_same(a, b):
        for name in ("x", "z", "velocity", "points", "picked"):
            np.testing.assert_array_equal(getattr(a, name), getattr(b, name))

    assert_same(jt.read_model(Path(__file__).parent / "stored/model_v1.nc"), STORED)
    for model in STORED, nip.SplineModel(7, [0, 1, 2], [1, 2, 4]):
        jt.write_model(tmp_path / "model.nc", model)
        assert_same(jt.read_model(tmp_path / "model.nc"), model)
        grid = to_xarray(sample_grid(model))
        np.testing.assert_allclose(grid.velocity, model.velocity_at(grid.x, grid.z.values[:, None]))


def opened(path):
    with segyio.open(path, ignore_geometry=True) as file:
        fields = segyio.TraceField.CDP_X, segyio.TraceField.SourceGroupScalar
        x, scalar = (file.attributes(field)[:] for field in fields)
        return x / np.abs(scalar), file.samples, file.trace.raw[:].T


def test_segy_holds_the_grid(tmp_path):
    write_grid(tmp_path / "a.sgy", STORED)
    grid = to_xarray(sample_grid(STORED))
    for found, wanted in zip(
        opened(tmp_path / "a.sgy"), (grid.x, grid.z, grid.velocity), strict=True
    ):
        np.testing.assert_allclose(found, wanted, 1e-6)
    # By the standard: the interval, the count and the format, then the first trace's first value.
    content = (tmp_path / "a.sgy").read_bytes()
    assert np.frombuffer(content, ">i2", 5, 3216)[::2].tolist() == [1000, 151, 5]
    assert np.frombuffer(content, ">f4", 1, 3840) == pytest.approx(1500, abs=0.01)


def test_segy_of_layers_in_km_under_a_hill(tmp_path):
    model = jt.layer_cake(
        (500, 540), [10, 30], [3, 6], surface=[(500, 0), (520, -1.2345), (540, 0)]
    )
    write_grid(tmp_path / "a.segy", model)
    x, z, velocity = opened(tmp_path / "a.segy")
    assert (x[0], x[-1], z[0]) == (500_000, 540_000, -1235) and z[-1] >= 30_000
    np.testing.assert_allclose(velocity[z < 9500], 3000, 1e-6)
    np.testing.assert_allclose(velocity[z > 10_500], 6000, 1e-6)


def test_segy_is_for_2d_models(tmp_path):
    with pytest.raises(jt.InputError, match="only a 2-D model"):
        write_segy(
            tmp_path / "a.sgy", xr.Dataset({"velocity": (("z", "y", "x"), np.ones((2, 2, 2)))})
        )
