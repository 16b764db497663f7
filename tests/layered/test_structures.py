"""Finding layers from first arrivals, on grounds whose times are known in closed form."""

import json

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import jaxtomo as jt
from jaxtomo.api.inversion import load_result
from jaxtomo.core.intercepts import LevelLayers, fit_layers
from jaxtomo.inverse.stages import Iteration
from jaxtomo.inverse.structures import is_hopeless, probabilities

SOIL, ROCK, DIP = 500.0, 2500.0, np.radians(2)
SHOTS, GEOPHONES = (a.ravel() for a in np.meshgrid(np.arange(-1.0, 98, 24), np.arange(1.0, 96, 4)))


def rock_depth(x):
    return 5 + x * np.tan(DIP)


def survey(length=1.0):
    """A line over a dipping refractor. A negative unit of `length` reverses it."""
    offset, critical = np.abs(GEOPHONES - SHOTS), np.arcsin(SOIL / ROCK)
    delays = (rock_depth(SHOTS) + rock_depth(GEOPHONES)) * np.cos(DIP) * np.cos(critical) / SOIL
    time = np.minimum(offset / SOIL, offset * np.cos(DIP) / ROCK + delays)
    time = np.random.default_rng(0).normal(time, 3e-4)
    return jt.Picks(*(np.c_[length * x, 0 * x] for x in (SHOTS, GEOPHONES)), time, 3e-4)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    result = jt.invert(survey(), layers="auto", checkpoint=folder / "checkpoint")
    result.save(folder)
    return result, folder


def test_a_structure_is_hopeless_only_if_it_fits_far_worse_than_an_earlier_one():
    def fit(chi2):
        return Iteration(2, 4, chi2, 1e-3, 900, 1000)

    assert [is_hopeless(fit(chi2), [3.0, 1.0]) for chi2 in (0.5, 1.3, 1.6)] == [False, False, True]
    assert not is_hopeless(fit(50.0), [])


def test_a_lead_counts_in_units_of_the_errors_of_both_structures():
    # The errors of the two finite leads are √(4 + 9 + 36) = 7 and √(4 + 9 + 3) = 4.
    found = probabilities(np.array([3, 10, 2, -np.inf]), 2, np.array([6, 3, 3**0.5, 50]))
    odds = np.exp([-1, 0, -2, -np.inf])
    np.testing.assert_allclose(found, odds / odds.sum())


def test_searches_that_were_cut_short_give_no_clear_choice():
    result = jt.invert(survey(), settings=jt.Settings(stages=(jt.Stage(2),)), layers="auto")
    best, *others = result.structures
    # Settled searches with such a lead would give the best a probability above 0.98.
    assert max(one.log_evidence for one in others) < -10
    assert 0.5 < best.probability < 0.95


def test_soil_on_rock_is_found_and_reported(saved):
    result, folder = saved
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["layers"], summary["warnings"]) == (2, [])
    assert [one["name"] for one in summary["structures"]][:1] == ["two layers"]
    assert sum(one["probability"] for one in summary["structures"]) == pytest.approx(1)
    np.testing.assert_allclose(result.model.velocity_at(48, [1, 9]), [SOIL, ROCK], 0.05)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "favours two layers" in page and 'alt="Runner-up"' in page and 'alt="Interfaces"' in page


def test_the_depth_to_rock_lies_within_its_band(saved):
    table = np.genfromtxt(saved[1] / "interfaces.csv", delimiter=",", names=True)
    assert table.dtype.names == ("x", "interface", "depth", "elevation", "depth_std")
    table = table[(table["x"] > 5) & (table["x"] < 90)]
    np.testing.assert_allclose(table["elevation"], -table["depth"])
    assert np.all(np.abs(table["depth"] - rock_depth(table["x"])) < 2.5 * table["depth_std"])
    assert table["depth_std"].max() < 0.8


def test_the_rock_is_sampled_only_at_its_top_and_is_doubtful_beside_the_interface(saved):
    grid = xr.load_dataset(saved[1] / "velocity.nc").sel(x=48, method="nearest")
    top = float(grid.interface_depth[0])
    at = grid.sel(z=[1, top + 0.2, top + 7], method="nearest")
    assert at.sampled.values.tolist() == [1, 1, 0]
    shallow, beside, deep = (at.velocity_std / at.velocity).values
    assert shallow < 0.04 < deep < 0.3 < beside


def test_the_checkpoint_gives_the_same_structures(saved):
    result, folder = saved
    again = load_result(folder)
    np.testing.assert_array_equal(again.model.parameters, result.model.parameters)
    assert [one[:3] for one in again.structures] == [one[:3] for one in result.structures]


def test_structures_in_turn_give_what_they_give_side_by_side(saved, monkeypatch):
    monkeypatch.setattr("jaxtomo.runtime.threads.cores", lambda: 1)
    fits = []
    with threadpool_limits(1, "blas"):
        again = jt.invert(survey(), layers="auto", progress=fits.append)
    np.testing.assert_array_equal(again.model.parameters, saved[0].model.parameters)
    assert [fit for fit in fits if fit.structure == "two layers"] == list(saved[0].history)


def test_the_saved_config_gives_the_same_model(saved):
    result, folder = saved
    again = jt.invert(survey(), settings=jt.read_settings(folder / "settings-used.toml"), layers=2)
    np.testing.assert_allclose(again.model.parameters, result.model.parameters, 1e-6)


def test_the_choice_is_the_same_in_kilometres_and_reversed(saved):
    other = jt.invert(survey(-1e-3), layers="auto")
    assert other.structures[0].name == "two layers"
    depth = saved[0].model.interface_depths(48)[1]
    assert 1e3 * other.model.interface_depths(-0.048)[1] == pytest.approx(depth, 0.03)


def test_smooth_ground_gets_no_interface():
    picks = survey()
    exact = np.arcsinh(picks.distance / 10) / 45  # for v = 450 + 90 z
    result = jt.invert(
        picks.changed(time=np.random.default_rng(0).normal(exact, 3e-4)), layers="auto"
    )
    assert len(result.model.layers) == 1
    np.testing.assert_allclose(result.model.velocity_at(48, [2, 6, 10]), [630, 990, 1350], 0.06)


def without_a_jump():
    """Times for v = 1000 + 20 z, and two holes that meet an interface at 5 m."""
    picks = survey()
    time = np.random.default_rng(0).normal(np.arcsinh(picks.distance / 100) / 10, 3e-4)
    holes = jt.Boreholes([20, 70], 5, interface=1)
    return jt.invert(picks.changed(time=time), layers="auto", boreholes=holes)


def test_a_drilled_interface_needs_no_jump_and_none_is_added_below_the_rays(tmp_path):
    result = without_a_jump()
    shares = {one.name: one.probability for one in result.structures}
    assert shares == {"two layers": 1, "three layers": 0}
    result.save(tmp_path)
    grid = xr.load_dataset(tmp_path / "velocity.nc").sel(x=48, z=[2, 8], method="nearest")
    assert np.all(np.abs(grid.velocity - (1000 + 20 * grid.z)) < 2 * grid.velocity_std)


def test_the_evidence_alone_decides_if_every_structure_is_ruled_out(monkeypatch):
    monkeypatch.setattr("jaxtomo.layered.inversion.structures.least_jump", lambda *_: 1.0)
    best, other = without_a_jump().structures
    assert other.log_evidence < 0 and 0.5 < best.probability == pytest.approx(1 - other.probability)


def test_three_level_layers_are_read_from_their_times():
    true, distance = (
        LevelLayers(np.array([500, 1500, 3500]), 0.3, np.array([4, 13])),
        np.r_[1:121.0],
    )
    found = fit_layers(distance, true.times(distance), 3)
    np.testing.assert_allclose(found.velocity, true.velocity, 0.02)
    np.testing.assert_allclose(found.depth, true.depth, 0.03)


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        ({"phase": "1.2"}, {"layers": 2}, "not first arrivals"),
        ({"sources": np.c_[SHOTS, 30 + 0 * SHOTS]}, {"layers": 2}, "far below the surface"),
        ({}, {"layers": 2, "method": "grid"}, "grid method cannot find layers"),
        ({}, {"layers": 2, "start": jt.layer_cake((-5, 100), [30], [900])}, "one of the two"),
        ({}, {"layers": 5}, "from 1 to 4"),
    ],
)
def test_layers_that_cannot_be_found_are_refused(change, arguments, words):
    with pytest.raises(jt.InputError, match=words):
        jt.invert(survey().changed(**change), **arguments)
