import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.io.configwriter import format_settings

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
