import numpy as np

import jaxtomo as jt
from jaxtomo.cli.cores import are_small, searches_a_small_line


def line(count):
    return jt.Picks((0, 0), np.c_[1 + np.arange(count), np.zeros(count)])


def test_only_the_search_for_layers_on_a_small_line_gives_up_its_devices():
    auto = jt.Settings(layer_count="auto")
    areal = jt.Picks((0, 0, 0), [(x, y, 0) for x in (10, 50) for y in (-40, 40)])
    assert searches_a_small_line(line(100), auto, None)
    assert not searches_a_small_line(line(100), jt.Settings(layer_count=2), None)
    assert not searches_a_small_line(line(100), auto, "crosswell")
    assert not searches_a_small_line(line(5000), auto, None)
    assert not searches_a_small_line(areal, auto, None)


def test_one_large_file_keeps_the_devices_for_all(tmp_path):
    small, large = tmp_path / "small.csv", tmp_path / "large.csv"
    jt.write_picks(small, line(100))
    jt.write_picks(large, line(50_000))
    assert are_small([small, tmp_path / "missing.csv"])
    assert not are_small([small, large])
