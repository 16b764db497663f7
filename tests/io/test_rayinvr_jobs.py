"""Settings of an r.in that change what a pick or a model means, in small made-up jobs."""

import numpy as np
import pytest
import xarray as xr

import jaxtomo as jt
from jaxtomo.layered.inversion.setup import lay_out
from tests.io.test_rayinvr import rin, save, txin, vin

ONE_PICK = txin((10, 1, 0, 0), (15, 3, 0.05, 1))


def stack(flag=1):
    """Mud as slow as water, on rock. `flag` is that of the rock's first base and lower velocity."""
    layers = [(0, 1.5, 1.5), (1, 1.55, 1.6), (2, 4, 5), (4, 6, 7)]
    items = [
        ([0, 10, 20], [value] * 3, [int(n > 0)] * 3) for n, a in enumerate(layers) for value in a
    ]
    items[8:10] = [(x, values, [flag] * 3) for x, values, _ in items[8:10]]
    return vin([*items, ([20], [9], [])])


def test_irayt_gives_a_code_its_own_phase_at_each_shot(tmp_path):
    tx = txin((5, 1, 0, 0), (9, 3, 0.05, 1), (10, 1, 0, 0), (15, 3, 0.05, 1))
    r = rin("xshot=5,10 ishot=1,1 ray=2.2,3.2 ivray=1,1 iraysl=1 irayt=0,0,1,0, 0,0,0,1")
    assert jt.read_picks(save(tmp_path, tx=tx, v=stack(), r=r)).phase.tolist() == ["2.2", "3.2"]


def test_only_the_first_namelist_counts_and_the_model_may_follow_it(tmp_path):
    r = rin("xshot=10 ray=2.2 ivray=1") + "\n\n\n" + stack()
    assert len(jt.read_model(save(tmp_path, r=r)).layers) == 4
    r = rin("xshot=10 ray=2.2 ivray=1") + rin("ray=3.1")
    assert jt.read_picks(save(tmp_path, tx=ONE_PICK, v=stack(), r=r)).phase[0] == "2.2"


def test_a_fan_that_leaves_upwards_is_the_direct_wave(tmp_path):
    r = rin("xshot=10 zshot=0.9 ishot=1 ray=1.0 amin=-5 amax=-80 nray=30 ivray=1")
    assert jt.read_picks(save(tmp_path, tx=ONE_PICK, v=stack(), r=r)).phase[0] == "P1u"


@pytest.mark.parametrize("setting", ["ibsmth=1", "idiff=1", "istop=0", "novel=3"])
def test_a_setting_that_is_not_followed_is_named(tmp_path, caplog, setting):
    jt.read_picks(save(tmp_path, tx=ONE_PICK, v=stack(), r=rin(f"ray=2.2 ivray=1 {setting}")))
    assert any(setting[:5] in one.message for one in caplog.records if one.levelname == "WARNING")


def test_pois_marks_mud_as_solid_and_blocks_are_stored_as_version_2(tmp_path):
    r = rin("imodf=1 pois=0.5,0.4,0.25,0.25 poisl=3 poisb=2 poisbl=0.375")
    model = jt.read_model(save(tmp_path, v=stack(), r=r))
    np.testing.assert_allclose([a.vp_vs for a in model.layers[:3]], np.sqrt([np.inf, 6, 3]))
    np.testing.assert_allclose(model.blocks, [(3, 10, np.inf, 5**0.5)])
    jt.write_model(path := tmp_path / "model.nc", model)
    assert jt.read_model(path).blocks == model.blocks
    assert xr.load_dataset(path).format_version == 2


@pytest.mark.parametrize("flag", [1, -1])
def test_flag_minus_1_keeps_thickness_and_gradient_whatever_the_unknowns(tmp_path, flag):
    start = jt.read_model(save(tmp_path, v=stack(flag)))
    picks = jt.Picks((2, 0), [(2, 0), (9, 0), (21, 0)], [3, 4, 5], phase="3.2")
    line = lay_out(picks, start, jt.Settings())
    assert line.status.tolist() == [jt.Status.OK, jt.Status.OK, jt.Status.OUTSIDE]
    own = line.set_up().parametrisation
    unknowns = np.asarray(own.unknowns(own.start))
    model = own.model(unknowns + np.random.default_rng(0).normal(0, 0.03, len(unknowns)))
    x = line.layout.x[1:-1]
    top, base = model.interface_depths(x)[2:4]
    rise = np.diff(model.velocity_at(x, [[2.5], [3.5]]), axis=0)
    assert np.std(top) > 0.01
    assert np.allclose(base - top, 2) == np.allclose(rise, 0.5, atol=0.005) == (flag == -1)
