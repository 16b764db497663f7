import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.core.picks import Picks
from jaxtomo.quality import describe, suspect_shots
from jaxtomo.quality.shots import screen
from tests.quality.lines import filed_at, late, line, of_shot, reversed_at


def named(picks):
    return [(shot.position[0], shot.kind) for shot in suspect_shots(picks)]


def joined(*parts):
    names = "sources", "receivers", "time", "error"
    columns = {name: np.concatenate([getattr(one, name) for one in parts]) for name in names}
    return Picks(**columns, phase=np.concatenate([one.phase for one in parts]))


@pytest.mark.parametrize(("first_shot", "step"), [(0, 8), (1, 8), (-25, 20), (1, 46)])
def test_a_trend_in_the_ground_is_not_suspect(first_shot, step):
    assert named(line(first_shot, step)) == []


@pytest.mark.parametrize("seed", range(3))
def test_blunders_and_a_bad_geophone_are_not_blamed_on_a_shot(seed):
    picks, rng = line(seed=seed), np.random.default_rng(seed)
    blunders = (rng.random(len(picks)) < 0.1) * rng.uniform(-0.02, 0.02, len(picks))
    geophone = 0.01 * (picks.receivers[:, 0] == 40)
    assert named(picks.changed(time=picks.time + blunders + geophone)) == []


@pytest.mark.parametrize("step", [8, 20, 100])
@pytest.mark.parametrize(("every", "seconds"), [(10, 0.004), (25, 0.01), (10**6, 30)])
def test_blunders_and_only_they_make_the_norm_robust(step, every, seconds):
    picks = line(step=step)
    wrong = np.arange(len(picks)) % every == min(every - 1, 31)
    assert screen(picks).norm == "l2"
    assert screen(picks.changed(time=picks.time + seconds * wrong)).norm == "robust"


def test_a_shot_in_a_hole_is_not_suspect():
    x = np.arange(0, 96, 2)
    time = 0.004 + 6e-5 * x + np.hypot(x - 45, 15) / 2000
    assert named(joined(line(), Picks((45, 15), np.c_[x, 0 * x], time, 5e-4))) == []


@pytest.mark.parametrize(
    ("first_shot", "delay"), [(0, 0.002), (0, -0.002), (1, 0.008), (1, -0.006), (1, 0.1)]
)
def test_a_wrong_trigger_is_found_with_its_size(first_shot, delay):
    (shot,) = suspect_shots(late(line(first_shot), 40 + first_shot, delay))
    assert (shot.position, shot.kind, shot.corrected) == ((40 + first_shot, 0), "mistimed", True)
    assert shot.delay == pytest.approx(delay, abs=5e-4)


@pytest.mark.parametrize("x", [1, 17, 89])
def test_reversed_channels_are_found_and_described(x):
    lines = describe(reversed_at(line(), x))
    assert lines[-2] == "Suspect shots: 1"
    assert lines[-1].startswith(f"  The shot at ({x}, 0) fits the other shots with its channels")


@pytest.mark.parametrize("filed", [(31, 0), (33, 0), (-25, 0), (2500, 0), (25, 300)])
def test_a_misplaced_shot_is_found_with_its_place(filed):
    picks = line()
    (shot,) = suspect_shots(filed_at(picks, 25, filed))  # Another shot is at 33.
    assert (shot.position, shot.kind, shot.corrected) == (filed, "misplaced", False)
    assert shot.fired_at == pytest.approx((25, 0), abs=1.01)
    np.testing.assert_array_equal(shot.rows, np.flatnonzero(of_shot(picks, 25)))


@pytest.mark.parametrize("factor", [0.5, 2, 1000])
def test_times_that_no_fault_explains_are_set_aside(factor):
    picks = line()
    time = np.where(of_shot(picks, 41), factor, 1) * picks.time
    assert named(picks.changed(time=time)) == [(41, "stray")]


def test_several_faults_are_each_found_in_any_order_of_rows():
    picks = filed_at(reversed_at(late(late(line(), 33, 0.01), 65, 0.008), 9), 81, (70, 0))
    faults = [(9, "reversed"), (33, "mistimed"), (65, "mistimed"), (70, "misplaced")]
    assert named(picks) == named(picks[np.random.default_rng(0).permutation(len(picks))]) == faults


def test_one_late_record_of_two_at_a_position_is_set_aside_alone():
    picks = line()
    again = late(line(seed=1), 41, 0.01)[of_shot(picks, 41)]
    (shot,) = suspect_shots(joined(picks, again))
    assert (shot.kind, shot.corrected, shot.rows.min()) == ("mistimed", False, len(picks))


def test_a_bad_s_shot_leaves_the_p_shot():
    p = line()
    s = reversed_at(p.changed(time=2 * p.time, phase="first_s"), 17)
    (shot,) = suspect_shots(joined(p, s))
    np.testing.assert_array_equal(shot.rows, len(p) + np.flatnonzero(of_shot(p, 17)))


def test_repeated_rows_are_marked_and_a_second_blow_is_not():
    picks = line()
    found = screen(joined(picks, picks[:100], line(seed=1)))
    assert found.shots == () and found.repeats.tolist() == [*range(len(picks), len(picks) + 100)]


def test_many_shots_into_a_streamer():
    shot, offset = (a.ravel() for a in np.meshgrid(np.arange(1200) * 0.05, np.arange(1, 9) * 0.11))
    time = np.hypot(offset / 1.5, 2 + 0.2 * np.sin(shot / 9)) + 0.05 * (shot == 30)
    picks = Picks(np.c_[shot, 0 * shot], np.c_[shot + offset, 0 * shot], time, 0.004, phase="1.2")
    assert named(picks) == [(30, "mistimed")]


@pytest.mark.parametrize("seed", range(20))
def test_meaningless_picks_are_screened_without_an_error(seed):
    rng = np.random.default_rng(seed)
    sensors = rng.integers(0, rng.choice([3, 1000]), (12, rng.choice([2, 3])))
    time = np.exp(rng.choice([0, 1, 6]) * rng.standard_normal(80))
    picks = Picks(*sensors[rng.integers(0, [[5], [12]], (2, 80))], time)
    assert np.any(screen(picks).applied_to(picks).status == jt.Status.OK)


def test_no_shot_of_the_field_lines_or_the_known_grounds_is_suspect(data):
    paths = [*(data / "lines").glob("*.*"), *(data / "grounds").glob("*_[12].csv")]
    assert len(paths) > 6
    assert {path.name: found for path in paths if (found := named(jt.read_picks(path)))} == {}


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("mirrored_shot/picks.sgt", [(12, "misplaced"), (72, "reversed")]),
        ("mirrored_shot/clean.sgt", []),
        ("bad_shots/reversed.csv", [(23, "reversed")]),
        ("bad_shots/misplaced.csv", [(57, "misplaced")]),
        ("bad_shots/blunders.csv", []),
        ("bad_shots/duplicated.csv", []),
    ],
)
def test_the_known_cases(data, name, faults):
    assert named(jt.read_picks(data / "cases" / name)) == faults
