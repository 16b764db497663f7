import numpy as np
import pytest

from jaxtomo.core.picks import Picks
from jaxtomo.quality import describe, suspect_shots


def line(first_shot):
    """Two layers, of which the upper thickens along the line, with 0.3 ms of noise."""
    shot, x = (a.ravel() for a in np.meshgrid(np.arange(first_shot, 96, 8), np.arange(0, 96, 2)))
    distance = np.abs(x - shot)
    time = np.minimum(distance / 500, 0.008 + 6e-5 * (shot + x) + distance / 2000)
    time += np.random.default_rng(0).normal(0, 3e-4, len(x))
    return Picks(np.c_[shot, 0 * x], np.c_[x, 0 * x], time, 5e-4)


@pytest.mark.parametrize("first_shot", [0, 1])
def test_a_trend_in_the_ground_is_not_suspect(first_shot):
    assert suspect_shots(line(first_shot)) == []


@pytest.mark.parametrize(
    ("first_shot", "kind", "delay"),
    [  # reciprocity is exact, so it shows a smaller delay than the neighbours do
        (0, "reciprocal", 0.002),
        (0, "reciprocal", -0.002),
        (1, "neighbours", 0.008),
        (1, "neighbours", -0.006),
    ],
)
def test_a_wrong_trigger_is_found_with_its_size(first_shot, kind, delay):
    picks = line(first_shot)
    wrong = picks.sources[:, 0] == 40 + first_shot
    (suspect,) = suspect_shots(picks.changed(time=picks.time + delay * wrong))
    assert suspect == ((40 + first_shot, 0), kind, pytest.approx(delay, abs=5e-4))


def test_reversed_channels_are_found_and_described():
    picks = line(1)
    time, wrong = picks.time.copy(), picks.sources[:, 0] == 17
    time[wrong] = time[wrong][::-1]
    lines = describe(picks.changed(time=time))
    assert lines[-2] == "Suspect shots: 1"
    assert lines[-1].startswith("  (17, 0) strays by") and "order of its channels" in lines[-1]


def test_many_shots_into_a_streamer():
    shot, offset = (a.ravel() for a in np.meshgrid(np.arange(1200) * 0.05, np.arange(1, 9) * 0.11))
    time = np.hypot(offset / 1.5, 2 + 0.2 * np.sin(shot / 9)) + 0.05 * (shot == 30)
    picks = Picks(np.c_[shot, 0 * shot], np.c_[shot + offset, 0 * shot], time, 0.004, phase="1.2")
    assert [suspect.position for suspect in suspect_shots(picks)] == [(30, 0)]
