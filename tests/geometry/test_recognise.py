"""What surveys of each geometry are taken for, and what happens where that is in doubt."""

from dataclasses import replace

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.geometry.recognise import recognise
from jaxtomo.quality.delay import common_delay
from jaxtomo.quality.summary import describe
from tests.geometry import surveys

KINDS = "line", "boreholes", "face", "ring", "downhole", "water", "tunnel", "crooked"


def made(kind, seed=0, **options):
    return getattr(surveys, kind)(np.random.default_rng(seed), **options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_survey_is_recognised_also_when_mirrored_shifted_and_shuffled(kind, seed):
    survey = made(kind, seed)
    for picks in survey.picks, surveys.moved(survey, np.random.default_rng(seed)).picks:
        found = recognise(picks)
        assert found.name == kind
        assert f'geometry = "{kind}"' in found.note
        assert common_delay(picks) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_map_view_is_refused_with_the_setting_that_solves_it(seed):
    picks = made("areal", seed).picks
    with pytest.raises(jt.InputError, match=r'map view.*--geometry.*"map"'):
        jt.invert(picks)
    assert recognise(picks, jt.Settings(geometry="map")).name == "map"


def test_an_overhang_is_followed():
    found = recognise(made("face", lean=0.4).picks)
    assert "overhangs" in found.note
    assert np.diff(found.outline[:, 0]).min() < 0


def test_one_setting_overrules_and_declares_water():
    lake, tunnel = made("water").picks, made("tunnel").picks
    assert recognise(lake).water_velocity == pytest.approx(1480, rel=0.02)
    assert recognise(lake, jt.Settings(geometry="tunnel")).water_velocity is None
    assert "water_velocity = 1480" in recognise(tunnel).note
    assert recognise(tunnel, jt.Settings(water_velocity=1500)).water_velocity == 1500


@pytest.mark.parametrize(
    ("settings", "method", "message"),
    [
        ({"geometry": "lake"}, None, "geometry"),
        ({"geometry": "ring", "water_velocity": 1480}, None, "declares water"),
        ({"geometry": "crooked"}, None, "needs x, y and z"),
        ({"geometry": "ring"}, "grid", "cannot follow"),
        ({"delay": 0.01}, "grid", "takes no `delay`"),
        ({"layer_count": 2}, None, "Layers are not counted"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(settings, method, message):
    with pytest.raises(jt.InputError, match=message):
        jt.invert(made("ring").picks, settings=replace(jt.Settings(), **settings), method=method)


@pytest.mark.parametrize("delay", [0.008, 0.015])
def test_a_common_delay_is_found_and_described(delay):
    picks = made("delayed", delay=delay).picks
    found = common_delay(picks)
    assert found.is_certain
    assert found.seconds == pytest.approx(delay, abs=3e-4)
    assert any("miss zero at zero offset" in line for line in describe(picks))
    assert common_delay(made("delayed", delay=0).picks) is None


def test_a_thin_slow_layer_is_not_removed_as_a_delay():
    picks = made("delayed").picks
    intercept = 2 * 0.3 * np.sqrt(300**-2 - 900**-2)
    time = np.minimum(picks.distance / 300, intercept + picks.distance / 900)
    found = common_delay(picks.changed(time=time))
    assert found is None or not found.is_certain


@pytest.mark.parametrize("instruments", [[3], [3, 5]])
def test_instruments_under_the_sea_are_not_in_a_tunnel(instruments):
    ends = np.array([[(a, 2), (b, 0)] for a in instruments for b in np.arange(0, 8, 0.1)])
    picks = jt.Picks(ends[:, 0], ends[:, 1], length_unit="km")
    reflected = picks.changed(time=picks.distance / 1.6 + 0.6, error=0.01, phase="2.2")
    found = recognise(reflected)
    assert (found.name, found.water_velocity) == ("water", 1.48)
    assert "ocean-bottom instruments" in found.note
    in_rock = picks.changed(time=picks.distance / 4, error=0.01)
    assert recognise(in_rock).name == recognise(in_rock.changed(phase="1.1")).name == "tunnel"
