import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtomo import read_picks
from jaxtomo.api.models import read_model
from jaxtomo.core.errors import InputError
from jaxtomo.io.models.rin import Rin

# Water; a wedge with no gradient that pinches out at x = 20; rock with no jump at its top.
ITEMS = [
    ([20], [0], [0]),
    ([20], [1.5], [0]),
    ([20], [0], [0]),
    (np.linspace(0, 20, 11), np.linspace(1, 2, 11), [0] * 10 + [1]),
    ([0, 10, 20], [2, 3, 3], [0, 0, 1]),
    ([20], [0], [1]),
    ([0, 20], [3, 2], [1, -1]),
    ([20], [0], [1]),
    ([20], [6], [0]),
    ([20], [10], []),
]


def vin(items=ITEMS, width=7):
    lines, style = [], f"{width}.{width - 5}f"
    for index, (x, values, flags) in enumerate(items):
        for start in range(0, len(x), 10):
            part = slice(start, start + 10)
            lines += [
                f"{index // 3 + 1:2} " + "".join(f"{v:{style}}" for v in x[part]),
                f"{len(x) > start + 10:2} " + "".join(f"{v:{style}}" for v in values[part]),
                "   " + "".join(f"{flag:{width}}" for flag in flags[part]),
            ]
    return "\n".join(lines)


def txin(*rows):
    rows = [*rows, (0, 0, 0, -1)]
    return "".join("{:10.3f}{:10.3f}{:10.3f}{:10}\n".format(*row) for row in rows)


def save(folder, **files):
    for stem, text in files.items():
        (folder / f"{stem}.in").write_text(text)
    return folder / f"{next(iter(files))}.in"


def rin(text):
    return f" &trapar {text}\n &end\n"


@pytest.mark.parametrize("width", [7, 8])
def test_velocities_and_depths_are_those_worked_out_by_hand(tmp_path, width):
    model = read_model(save(tmp_path, v=vin(width=width)))
    np.testing.assert_allclose(
        model.interface_depths([5, 20]).T, [[0, 1.25, 2.75, 10], [0, 2, 2, 10]]
    )
    x, z = [7, 5, 15, 5, 20, 10], [0.5, 2, 2, 6.375, 4, 10]
    np.testing.assert_allclose(model.velocity_at(x, z), [1.5, 2.5, 3, 4.25, 3.75, 6], rtol=3e-4)
    assert [layer.vp_vs for layer in model.layers] == pytest.approx([np.inf, 3**0.5, 3**0.5])
    assert all(curve.is_polyline for curve in model.interfaces)


def test_flags_fix_what_no_free_node_governs(tmp_path):
    model = read_model(save(tmp_path, v=vin()))
    water, wedge, rock = model.layers
    assert water.fixed.all()
    np.testing.assert_array_equal(wedge.fixed, wedge.mesh.nodes[:, 0] <= 10)
    x, z = rock.mesh.nodes.T
    np.testing.assert_array_equal(rock.fixed, (x <= 10) | (z > 10 - 1e-9))
    assert model.interfaces[1].fixed.tolist() == [True] * 10 + [False]
    assert not model.interfaces[2].fixed.any()


@pytest.mark.parametrize("tolerance", [2e-3, 1e-4])
def test_turning_rays_meet_the_tolerance(tmp_path, tolerance):
    items = [([100], [value], [1]) for value in (0, 3, 7, 8)]
    model = read_model(save(tmp_path, v=vin(items)), tolerance=tolerance)
    for radius in np.geomspace(6.02, 14, 30):  # in v = 3 + z / 2, rays are circles about z = -6
        widest = np.arccos(6 / radius)
        angle = widest * (np.arange(-999, 1000, 2) / 1000)
        velocity = model.velocity_at(50 + radius * np.sin(angle), radius * np.cos(angle) - 6)
        time = 2 * widest * radius * np.mean(1 / velocity)
        assert abs(time - 4 * np.arccosh(radius / 6)) < 1.5 * tolerance


def test_touching_fields_are_split_by_column(tmp_path):
    items = [([-100, 1000, 2000], [0, 0, 0], [0] * 3), *[([2000], [v], [0]) for v in (5, 0, 9)]]
    assert read_model(save(tmp_path, v=vin(items))).surface.x.tolist() == [-100, 1000, 2000]


def test_files_beside_the_model_add_vp_vs_and_reflectors(tmp_path):
    fin = " 2\n 1    4.00  12.00\n      5.00   6.00\n         1      0\n"
    model = read_model(save(tmp_path, v=vin(), r=rin("pois=0.5,0.4"), f=fin * 2))
    assert [layer.vp_vs for layer in model.layers] == pytest.approx([np.inf, 6**0.5, 3**0.5])
    assert [curve(8) for curve in model.reflectors] == [5.5, 5.5]
    assert model.reflectors[0].fixed.tolist() == [False, True]
    assert read_model(save(tmp_path, v=vin(), r=rin("pois=.4"))).layers[
        2
    ].vp_vs ** 2 == pytest.approx(6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("   1.50\n", "   0.00\n", "line 4: velocities must be positive"),
        ("   2.00   3.00   3.00", "   2.00   3.x0   3.00", "line 17: '3.x0' is not a number"),
        ("   2.00   3.00   3.00", "   2.00   3.00", "line 17: there are 2 values for 3 x"),
        ("   0.00  10.00  20.00", "   0.00  30.00  20.00", "line 16: x = 20 follows 30"),
        (" 0    3.00   2.00", " 0    3.00   1.00", "line 22: boundary 3 lies 1 km above"),
        (" 0    3.00   2.00\n         1     -1", " 0    3.00   2.00", "line 24: expected a line"),
        ("\n 4   20.00\n 0   10.00", "", "line 30: the file ends too early"),
        ("\n 4   20.00\n 0", "\n 4   20.00\n 4", "line 31: expected a layer number, and 0 or 1"),
        (
            "   1.50\n",
            "    150\n",
            "line 5: '150' has no decimal point, so RAYINVR reads it as 1.5",
        ),
    ],
)
def test_a_bad_model_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"v.in, {message}"):
        read_model(save(tmp_path, v=vin().replace(old, new, 1)))


def test_namelists(tmp_path):
    text = "&A t='a=/!', x=2*1.5,,4 5 ! y=1\n X(2)=7, y=2*,1d1,\n z= ,\n&END\n$b w=3 /\n x=9 junk"
    found = Rin(save(tmp_path, r=text))
    assert [found[name] for name in "xyzw"] == [{0: 1.5, 1: 7, 3: 4, 4: 5}, {2: 10}, {}, {0: 3}]


@pytest.mark.parametrize(
    ("settings", "phase"),
    [
        ("ray=2.1,3.1,2.3,2.1", "2.1|3.1|2.3"),
        ("ray=3.2, frbnd=2", "f2"),
        ("ray=1.2, nrbnd=2, rbnd=-1,1", "P1d P1u P1d P1u"),
        ("ray=3.1, nrbnd=2, rbnd=1,-1", "P1d P1u P1d P2d P3u P2u P1u"),
        ("ray=3.1, nrbnd=1, rbnd=-3", "P1d P2d P3u P3u P2u P1u"),
        ("ray=2.2, ncbnd=2, cbnd=2,3", "P1d P2d S2u P1u"),
        ("ray=2.3, ncbnd=2, cbnd=2,3", "P1d P2d S3h P2u P1u"),
        ("ray=3.2, frbnd=1, ncbnd=2, cbnd=2,3", "P1d P2d S3f1 S3u P2u P1u"),
        # Within a metre of the seafloor a ray starts in the water, and the seafloor counts.
        ("zshot=1.5005, ray=3.1, ncbnd=2, cbnd=1,2", "P1d S2d P3u P2u P1u"),
        ("zshot=1.51, ray=3.1, ncbnd=2, cbnd=0,1", "S2d P3u P2u P1u"),
        ("ray=1.2,2.2, nrbnd=2,2, rbnd=-1,1,-2,2, ivray=3,1", "P1d P2d P2u P2d P2u P1u"),
    ],
)
def test_ray_groups_become_phases(tmp_path, settings, phase):
    tx = txin((10, 1, 0, 0), (15, 3, 0.05, 1))
    picks = read_picks(save(tmp_path, tx=tx, v=vin(), r=rin(f"xshot=10 ivray=9*1 {settings}")))
    assert picks.phase.tolist() == [phase]


def test_a_pinched_out_layer_is_not_counted(tmp_path):
    tx, r = txin((20, -1, 0, 0), (15, 3, 0.05, 1)), rin("ivray=1 ray=3.1 ncbnd=2 cbnd=1,2")
    assert read_picks(save(tmp_path, tx=tx, v=vin(), r=r)).phase[0] == "P1d S2d S3u P2u P1u"


def test_depths_and_rejected_picks(tmp_path):
    tx = txin((10, 1, 0, 0), (15, 3, 0.05, 1), (16, 4, 0.1, 7), (2, -1, 0, 0), (1, 1, 0.1, 2))
    r = rin("xshot=4,10 zshot=1.2,1.5 ray=2.1,3.1 ivray=1,2 nrbnd=0,1 rbnd=1")
    picks = read_picks(save(tmp_path, tx=tx, v=vin([([0, 20], [-1, 0], [0, 0]), *ITEMS[1:]]), r=r))
    np.testing.assert_allclose(picks.sources, [[10, 1.5], [10, 1.5], [2, -0.9]])
    np.testing.assert_allclose(picks.receivers, [[15, -0.25], [16, -0.2], [1, -0.95]])
    assert (picks.time.tolist(), picks.error.tolist()) == ([3, 4, 1], [0.05, 0.1, 0.1])
    assert picks.phase.tolist() == ["2.1", "first", "first"]
    assert picks.valid.tolist() == [True, False, False]
    assert picks.extra["code"].tolist() == ["1", "7", "2"]
    assert "1 of 2 shots, the first at x = 2, have no zshot" in " ".join(picks.notes)


def test_a_lone_code_is_first_arrivals_and_needs_no_jax(tmp_path):
    path = save(tmp_path, tx=txin((100000, 1, 0, 0), (100010, 2, 100000, 3)))
    picks = read_picks(path)
    assert (picks.phase[0], picks.time[0], picks.receivers[0].tolist()) == ("first", 2, [100010, 0])
    save(tmp_path, v=vin(), r=rin("ray=1.1 ivray=3"))
    code = "import sys; from jaxtomo import read_picks; read_picks(sys.argv[1]); "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'jax' not in sys.modules", path], check=True
    )


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "tx.in, line 3: the picks have the codes 1, 2.*Put an r.in"),
        ({"r": rin("ivray=1\n ray=1.x")}, "r.in, line 2: '1.x' in ray"),
        ({"r": rin("ivray=1 ray=1.2 nrbnd=2 rbnd=-1")}, "r.in, line 1: nrbnd asks for 2"),
        ({"r": rin("ivray=1 ray=1.2 ncbnd=1 cbnd=1")}, "need the model. Add .*v.in"),
        ({"tx": txin((0, 1, 0, 0), (5, 2, 0.1, 0))}, "tx.in, line 2: .*code 0 starts a shot"),
        ({"tx": txin((0, 1, 0, 0), (5, 2, 0.1, 1.5))}, "tx.in, line 2: give x, time"),
    ],
)
def test_bad_picks_are_refused(tmp_path, files, message):
    tx = txin((0, 1, 0, 0), (5, 2, 0.1, 1), (6, 3, 0.1, 2))
    with pytest.raises(InputError, match=message):
        read_picks(save(tmp_path, **{"tx": tx} | files))


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.sampled_from("vr"), st.data())
def test_changed_files_give_picks_or_an_input_error(tmp_path_factory, stem, data):
    r = rin("xshot=10 zshot=1.5 ray=2.2,3.1 ivray=2*1 nrbnd=2 rbnd=-1,1 ncbnd=0,2 cbnd=1,2")
    files = {"tx": txin((10, 1, 0, 0), (15, 3, 0.05, 1)), "v": vin(), "r": r}
    start = data.draw(st.integers(0, len(files[stem])))
    piece = data.draw(st.sampled_from(["", "e999", *"\n ,.-09*=&("]))
    stop = start + data.draw(st.sampled_from([0, 1, 9, 999]))
    files[stem] = files[stem][:start] + piece + files[stem][stop:]
    with suppress(InputError):
        read_picks(save(tmp_path_factory.mktemp("changed"), **files))


def test_the_marine_model_has_the_listed_depths(data):
    model = read_model(data / "marine/true.v.in")
    x, *depths = np.loadtxt(data / "marine/interfaces.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(model.interface_depths(x)[1:-1], depths, atol=1e-4)
    assert sum(len(layer.velocity) for layer in model.layers) < 40_000


def test_the_ocean_bottom_picks_agree_with_their_csv_copy(data):
    picks, copy = read_picks(data / "obs/rayinvr/tx.in"), read_picks(data / "obs/picks.csv.gz")
    assert len(picks) == 1655
    assert picks.valid.all()
    phase = "4.1|5.1|6.1|7.1"
    own, copy = (
        picks[picks.phase == "4.1|5.1|6.1"],  # nray turns 7.1 off
        copy[(copy.sources[:, 0] == 54.86) & (copy.phase == phase)],
    )
    for name in ("sources", "receivers", "time"):
        np.testing.assert_allclose(*(np.sort(getattr(p, name), axis=0) for p in (own, copy)))
    converted = picks.phase[picks.extra["code"] == "14"][0]
    assert converted.startswith("P1d S2d S3d P4u P3u P2u P1u|")
