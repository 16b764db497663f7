"""Instruments that have drifted, found again from times in closed form."""

import numpy as np
import pytest

import jaxtomo as jt

SEAFLOOR = np.array([(0, 2.0), (14, 3.1), (40, 2.4)])
X = np.array([6.0, 13.9, 22, 31])
CLOCK = np.array([0.04, -0.03, 0, 0.08])


def on_seafloor(x):
    return np.c_[x, np.interp(x, *SEAFLOOR.T)]


def survey(given, true, shots, noise=0.002):
    """Shots about each instrument, whose clock is off, in water of 1.485 km/s."""
    owner = np.repeat(np.arange(len(given)), len(shots))
    sources = np.tile(shots, (len(given), 1)) + given[owner] * (np.arange(given.shape[1]) == 0)
    time = np.linalg.norm(sources - true[owner], axis=1) / 1.485 + CLOCK[owner]
    time += np.random.default_rng(0).normal(0, noise, len(time))
    return jt.Picks(sources, given[owner], time, 0.02, phase="direct")


def line():
    true = on_seafloor(X + 0.2 * np.array([1, 1, -1, -1]))
    return survey(on_seafloor(X), true, np.c_[np.linspace(-5, 5, 101), np.zeros(101)]), true


def marine():
    return jt.layer_cake((0, 40), [SEAFLOOR, 8], [1.5, 4], vp_vs=[np.inf, 1.8])


@pytest.mark.parametrize("model", [None, marine()])
def test_instruments_that_drifted_200_m_come_back_to_10_m_despite_blunders(model):
    picks, true = line()
    found = jt.relocate(picks.changed(time=picks.time + (np.arange(404) % 50 == 7)), model)
    assert np.linalg.norm(found.after - true, axis=1).max() < 0.01
    assert np.all(np.abs(found.after - true) < 4 * found.position_std)
    assert np.all(np.abs(found.clock - CLOCK) < 3 * found.clock_std)
    assert found.clock_std.max() < (0.001 if model else 0.006)  # Depth trades off against it.
    assert found.water_velocity == pytest.approx(1.485, abs=0.002)
    if model:
        np.testing.assert_allclose(found.model.velocity_at(9, [1, 5]), [found.water_velocity, 4])


def test_crossing_lines_locate_in_three_dimensions_and_one_line_is_warned_of(caplog):
    given = np.insert(on_seafloor(X), 1, 0, axis=1)
    true, along = given + np.array([0.12, -0.16, 0.01]), np.linspace(-5, 5, 101)[:, None]
    found = jt.relocate(survey(given, true, np.r_[along * [1, 0, 0], along * [0, 1, 0]]))
    assert np.linalg.norm(found.after - true, axis=1).max() < 0.01 and not caplog.text
    jt.relocate(survey(given, true, along * [1, 0, 0]))
    assert "poorly located" in caplog.text


def test_other_phases_move_too_and_an_instrument_without_the_direct_wave_is_named(caplog):
    picks, _ = line()
    later = (picks.receivers[:, 0] == 31) | (np.arange(404) == 0)
    swapped = jt.Picks(
        picks.receivers, picks.sources, picks.time, phase=np.where(later, "2.1", "1.2")
    )
    found = jt.relocate(swapped)
    assert "(31, " in caplog.text and found.rms_after < 0.0025 < 0.05 < found.rms_before
    assert np.array_equal(found.picks.sources[0], found.after[0])
    assert found.picks.time[0] == picks.time[0] - found.clock[0]
    assert np.array_equal(found.picks.sources[-1], swapped.sources[-1])
    assert found.picks.time[-1] == picks.time[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda picks: {"phase": "2.1"}, "Name the direct wave's phase"),
        (lambda picks: {"time": picks.time / 2}, "not that of sound"),
        (lambda picks: {"receivers": picks.receivers * [1, 0]}, "below their shots"),
        (lambda picks: {"receivers": picks.receivers * [1, 0.5]}, "not on the model's seafloor"),
    ],
)
def test_what_is_not_a_direct_wave_to_the_seafloor_is_refused(change, message):
    picks, _ = line()
    with pytest.raises(jt.InputError, match=message):
        jt.relocate(picks.changed(**change(picks)), marine())
