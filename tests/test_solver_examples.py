"""The scripts of the page on one's own inversions, as they stand."""

import numpy as np
import pytest

from tests.test_examples import optimised, run  # noqa: F401


def test_a_dipping_layer_is_recovered_in_a_batch_with_blunders():
    found = run("dipping")
    assert found["fits"].converged.all()
    for name, value in found["truth"].items():
        np.testing.assert_allclose(found["fits"].value[name], value, rtol=0.04)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", ["sharp", "gravity"])
def test_a_penalty_that_suits_the_ground_beats_the_smooth_prior_alone(name):
    without, with_penalty = run(name)["errors"]
    assert with_penalty < 0.85 * without


def test_shots_move_towards_the_target_and_leave_less_variance():
    found = run("design")
    assert found["history"][-1] < 0.8 * found["history"][0] and found["depths"].max() > 24


def test_optimistix_finds_a_velocity_gradient():
    pytest.importorskip("optimistix")
    found = run("with_optimistix")["found"]
    np.testing.assert_allclose([found["top"], found["gradient"]], [600, 40], rtol=0.01)


@pytest.mark.usefixtures("optimised")
def test_numpyro_samples_the_depth_to_rock():
    pytest.importorskip("numpyro")
    depth = run("with_numpyro")["draws"]["depth"]
    assert 0.02 < depth.std() < 0.5 and abs(depth.mean() - 8) < 3 * depth.std()


def test_sweep_gets_the_grid_and_gives_a_gradient_by_depth():
    pytest.importorskip("sweep.propagator.jax")
    found = run("with_sweep")
    assert found["arrival"] == pytest.approx(200 / 1500, abs=0.015)
    ends = [found["misfit"](found["start"] + move * found["down"]) for move in (0.05, -0.05)]
    np.testing.assert_allclose(found["by_depth"], (ends[0] - ends[1]) / 0.1, rtol=0.02)
