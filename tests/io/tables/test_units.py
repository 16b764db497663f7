"""Each column of every kind of table is read in its own unit, or refused."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.crosswell.files.horizons import read_horizons
from jaxtomo.crosswell.files.wells import read_logs, read_wells
from jaxtomo.io.named import LOGGED
from jaxtomo.io.tables.headings import PICKS, parse_heading

FOOT = 0.3048


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("text", "role", "unit"),
    [
        ("Vp, m/s", "velocity", "m/s"),
        ("v [km·s⁻¹]", "velocity", "km/s"),
        ("velocity_km_s", "velocity", "km/s"),
        ("Velocity in ft per s", "velocity", "ft/s"),
        ("Vel (fps)", "velocity", "ft/s"),
        ("Depth (ft bgs)", "depth", "ft"),
        ("Elevation (m a.s.l.)", "elevation", "m"),
        ("Elev (ft) NAVD88", "elevation", "ft"),
        ("source_z_masl", "source_elevation", "m"),
        ("depth (m asl)", "depth", "m asl"),
        ("x_s", "source_x", ""),
        ("error %", "error", "%"),
        ("depth_in", "", ""),
        ("t (ms).1", "", ""),
    ],
)
def test_headings(text, role, unit):
    assert parse_heading(text, PICKS | LOGGED)[1:] == (role, unit)


HOLES = {
    "bare": "x,depth,velocity,interface,error\n30,3,600,,30\n30,12,,1,0.6",
    "per cent": "x,depth,velocity,interface,error (%)\n30,3,600,,5\n30,12,,1,5",
    "km/s": "x,depth,velocity (km/s),interface,error\n30,3,0.6,,0.03\n30,12,,1,0.6",
    "cm": "x (m),depth (cm),vp (m/s),interface,error (cm)\n30,300,600,,\n30,1200,,1,60",
    "feet and m/s": f"x (ft),depth (ft),velocity (m/s),interface\n{30 / FOOT},{3 / FOOT},600,\n"
    f"{30 / FOOT},{12 / FOOT},,1",
    "row of units": "x;depth;v;interface\nkm;mm;m s-1;\n0,03;3000;600;\n0,03;12000;;1",
    "spaces": "x (m) depth (m bgl) v km/s interface\n30 3 0.6 -\n30 12 -999.25 1",
    "joined": "x,depth,v,interface\n30,3,600,\nx,depth,v,interface\n30,12,,1",
    "other names": "x,depth,Seismic velocity,Interface no.\n30,3,600,\n30,12,,1",
}


@pytest.mark.parametrize("name", HOLES)
def test_each_column_of_a_borehole_has_its_own_unit(file, name):
    holes = jt.read_boreholes(file(HOLES[name]), "m")
    found = [holes.x, holes.depth, holes.velocity, holes.interface, holes.error]
    np.testing.assert_allclose(found, [[30, 30], [3, 12], [600, np.nan], [0, 1], [30, 0.6]])


def test_boreholes_take_the_unit_of_the_picks_or_else_metres(file):
    path = file("x (m),depth (ft),velocity (km/s)\n3.048,10,0.3048")
    for unit, wanted in ("ft", [10, 10, 1000]), ("", [3.048, 3.048, 304.8]):
        holes = jt.read_boreholes(path, unit)
        np.testing.assert_allclose(np.r_[holes.x, holes.depth, holes.velocity], wanted)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("x,depth (ft),velocity (m/s)\n1,2,3", "m", "Give 'x' a unit"),
        ("x (m),depth (ft),velocity\n1,2,3", "m", "Give 'velocity' a unit"),
        ("x (ft),depth (ft),velocity\n1,2,3", "", "picks state no unit.*--length-unit"),
        ("x,depth,velocity (km/s)\n1,2,3", "", "picks state no unit"),
        ("x,depth,velocity (us/ft)\n1,2,3", "m", "unit of 'velocity"),
        ("x,depth,velocity,error (cm)\n1,2,3,4", "m", "line 2: .*error of a velocity"),
        ("x,depth,interface (m)\n1,2,3", "m", "numbers the interfaces"),
        ("x,depth,Speed,interface\n1,2,500,\n1,9,,1", "m", "line 2: Speed .*would be lost"),
        ("x,depth,velocity,Top\n1,2,500,\n1,9,,1", "m", "line 3: Top .*would be lost"),
        ("x,depth,v\n1,2,500\nx,depth (ft),v\n9,2,600", "m", "line 3: x is 'x'"),
        ("x,Teufe,velocity\n1,2,500", "m", "no column for depth.*'Teufe'"),
        ("x,depth,interface\n1,2,1\n5,9999,1", "m", "line 3: .*missing value"),
    ],
)
def test_boreholes_in_doubt_are_refused(file, text, unit, message):
    with pytest.raises(jt.InputError, match=message):
        jt.read_boreholes(file(text), unit)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (jt.read_boreholes, "x,depth,velocity,Gamma\n1,2,500,80\n1,3,,81"),
        (read_wells, "well,x,y,z,Gamma\nA,0,0,0,80\nA,0,0,9,81"),
        (read_horizons, "horizon,x,z,Gamma\nA,0,5,80"),
        (read_logs, "depth,velocity,Gamma\n1,500,80"),
    ],
)
def test_an_ignored_column_is_named(file, caplog, read, text):
    read(file(text))
    assert caplog.messages[-1].endswith("that were ignored: 'Gamma'.")


def test_wells_horizons_and_logs_take_the_unit_of_the_picks(file):
    headings = "well,md (ft),inc (rad),azi (°),x (km),y (m),z (m a.s.l.)"
    wells = read_wells(file(f"{headings}\nA,0,{np.pi / 6},90,1,0,50\nA,100,{np.pi / 6},90,,,"), "m")
    base = [1000 + 50 * FOOT, 0, -50 + 100 * FOOT * np.cos(np.pi / 6)]
    np.testing.assert_allclose(wells["A"].points[-1], base, atol=1e-9)
    tops = read_horizons(file("horizon,x (ft),depth (cm)\nTop,100,250"), wells, "m")
    np.testing.assert_allclose(tops["Top"], [[100 * FOOT, 2.5]])
    (log,) = read_logs(file("well,md (ft),vp (ft/s)\nA,100,5000"), wells, "m")
    np.testing.assert_allclose([log.depth[0], log.velocity[0]], [base[2], 5000 * FOOT])


def test_picks_and_attributes_with_x_in_doubt_are_refused(file):
    for text in (
        "sx,s_elev (ft),rx,r_elev (ft),t\n0,300,10,301,0.01",
        "x,t0,slope,vnmo (km/s),v0 (km/s)\n100,1,0,2,2",
    ):
        with pytest.raises(jt.InputError, match=r"Give 's?x' a unit"):
            jt.read_picks(file(text))
