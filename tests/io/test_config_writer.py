import equinox as eqx
import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api.inversion import set_up
from jaxtomo.io.config_writer import format_settings
from tests.plot import made_up

EVERYTHING = jt.Settings(
    mesh=jt.MeshSettings(np.float64(0.1) + 0.2, surface=((0, -1e-7), (5e16, 2)), keep=False),
    prior=jt.PriorSettings("tikhonov", range_x=3),
    stages=(jt.Stage(np.int64(3), broad=True), jt.Stage(target=1.0)),
    layers=(
        jt.LayerSettings(),
        jt.LayerSettings((1.5, 2), ((0, 1), (9, 2)), vp_vs=np.inf),
    ),
    start_velocity=(300, 2000),
    norm="robust",
    statics=np.True_,
    phases={"Pg": "2.1", 'P.m "P"\\\n\x7fé🌍': "2.2|3.3", "": "first"},
)


@pytest.mark.parametrize("settings", [jt.Settings(), EVERYTHING])
def test_settings_read_back_exactly(tmp_path, settings):
    (tmp_path / "used.toml").write_text(format_settings(settings), encoding="utf-8")
    assert jt.read_settings(tmp_path / "used.toml") == settings


LAND, SHOTS = made_up.land(), np.c_[np.arange(0, 1000, 250), np.zeros(4)]
LAYERS = jt.LayerSettings(500, -90), jt.LayerSettings((1500, 2000), -40)


@pytest.mark.parametrize(
    ("picks", "start", "settings"),
    [
        (LAND.picks, None, jt.Settings()),
        (LAND.picks, LAND.model, jt.Settings()),
        (LAND.picks, None, jt.Settings(layers=LAYERS)),
        (made_up.pairs(SHOTS, np.c_[0:999:3, [0] * 333], 900, 1e-3), None, jt.Settings()),
    ],
)
def test_the_settings_used_set_up_the_same_inversion(tmp_path, picks, start, settings):
    first = set_up(picks, start, settings, None)
    (tmp_path / "used.toml").write_text(format_settings(first.settings))
    again = set_up(picks, start, jt.read_settings(tmp_path / "used.toml"), None)
    assert again.settings == first.settings != settings
    for part in ("start", "problem"):
        assert eqx.tree_equal(*(getattr(one.parametrisation, part) for one in (first, again)))
