"""Inversions of picks with bad shots, repeated rows and absurd errors, with no option."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.api import checkpoint
from jaxtomo.api import inversion as api
from jaxtomo.io.archive import write_archive
from tests.quality.lines import filed_at, late, line, of_shot, reversed_at

QUICK = jt.Settings(stages=(jt.Stage(2, broad=True), jt.Stage(4, recentre=False)))
X, Z = np.meshgrid(np.linspace(10, 85, 31), np.linspace(0.5, 8, 12))
CLEAN = line()
SPOILT = filed_at(reversed_at(late(CLEAN, 41, 0.01), 17), 65, (900, -30))[
    np.r_[: len(CLEAN), 96:144]
]


def difference(result, other):
    return np.abs(np.log(result.model.velocity_at(X, Z) / other.model.velocity_at(X, Z))).mean()


@pytest.fixture(scope="module")
def clean():
    return jt.invert(CLEAN, settings=QUICK)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spoilt")


@pytest.fixture(scope="module")
def result(folder):
    return jt.invert(SPOILT, settings=QUICK, checkpoint=folder / "checkpoint")


def test_bad_shots_leave_the_ground_of_the_clean_picks(result, clean):
    assert (clean.bad_shots, clean.settings.norm) == ((), "l2")
    assert [shot.kind for shot in result.bad_shots] == ["reversed", "mistimed", "misplaced"]
    assert difference(result, clean) < 0.025
    assert result.model.x_range == clean.model.x_range
    assert result.chi2 < 1.2 * clean.chi2


def test_every_row_keeps_its_time_and_has_a_status(result):
    np.testing.assert_array_equal(result.picks.time, SPOILT.time)
    np.testing.assert_array_equal(result.picks.sources, SPOILT.sources)
    expected = np.where(of_shot(SPOILT, 17) | of_shot(SPOILT, 900), jt.Status.BAD_SHOT, 0)
    expected[len(CLEAN) :] = jt.Status.REPEATED
    np.testing.assert_array_equal(result.status, expected)


def test_the_model_holds_the_delay_of_a_corrected_shot(result):
    own = of_shot(SPOILT, 41)
    assert abs(result.residual[own].mean()) < 2e-4
    times = jt.traveltimes(result.model, SPOILT[own])
    np.testing.assert_allclose(times, result.predicted[own], atol=1e-4)


@pytest.mark.parametrize("statics", [True, False])
def test_a_start_with_that_delay_does_not_double_it(result, statics):
    settings = jt.Settings(stages=(jt.Stage(0),), statics=statics)
    again = jt.invert(SPOILT, result.model, settings)
    assert abs(again.residual[of_shot(SPOILT, 41)].mean()) < 5e-4


def test_the_warnings_and_the_report_name_each_cause(result, folder):
    result.save(folder, uncertainty=False)
    summary = json.loads((folder / "summary.json").read_text())
    page = (folder / "report.html").read_text("utf-8")
    for words in "(17, 0) fits", "ms late against", "(900, -30) has", "of another: 48.":
        assert sum(words in warning for warning in summary["warnings"]) == 1 and words in page
    assert not any("statics are large" in warning for warning in summary["warnings"])
    assert summary["picks_set_aside"]["bad_shot"] == 96 and 'id="bad-shots"' in page
    assert [shot["corrected"] for shot in summary["bad_shots"]] == [False, True, False]


def test_a_finished_run_is_rebuilt_without_screening_again(result, folder, monkeypatch):
    monkeypatch.delattr(api, "screened")
    resumed = jt.invert(SPOILT, settings=QUICK, checkpoint=folder / "checkpoint", resume=True)
    for again in resumed, api.load_result(folder):
        np.testing.assert_array_equal(again.status, result.status)
        np.testing.assert_allclose(again.predicted, result.predicted)


def test_a_run_that_began_without_the_checks_resumes_without_them(tmp_path):
    picks, settings = reversed_at(CLEAN, 17), replace(QUICK, norm="l2")
    first = jt.invert(picks, settings=replace(settings, screen=False), checkpoint=tmp_path)
    assert first.picks_modelled == len(picks)
    write_archive(tmp_path / "inputs.npz", (picks, settings, "layered"))  # as version 2 has them
    assert checkpoint.earlier_inputs(tmp_path).screening.shots == ()
    again = jt.invert(picks, settings=QUICK, checkpoint=tmp_path, resume=True)
    assert (again.settings.norm, again.picks_modelled) == ("l2", len(picks))
    np.testing.assert_allclose(again.predicted, first.predicted)


def test_a_tenth_of_blunders_and_a_slip_of_the_unit_hardly_count(clean):
    rng = np.random.default_rng(0)
    time = CLEAN.time + (rng.random(len(CLEAN)) < 0.1) * rng.uniform(0.005, 0.02, len(CLEAN))
    time[70] *= 1000
    result = jt.invert(CLEAN.changed(time=time), settings=QUICK)
    assert difference(result, clean) < 0.05
    assert any("look like blunders" in warning for warning in result.warnings)


def test_errors_as_large_as_the_times_are_refused_before_any_step():
    with pytest.raises(jt.InputError, match=r"--relative-error 0\.03"):
        jt.invert(CLEAN.changed(error=0.03), progress=lambda _: pytest.fail("It took a step."))
