"""The scripts in docs/examples, as they stand."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest


def run(name):
    return runpy.run_path(str(Path(__file__).parents[1] / f"docs/examples/{name}.py"))


def test_a_source_is_located():
    found = run("locate")
    np.testing.assert_allclose(found["found"], found["truth"], atol=0.05)


def test_a_network_learns_the_times():
    history = run("network")["history"]
    assert history[-1] < 0.2 * history[0]


def test_a_wave_solver_gets_the_grid_and_gives_a_gradient_by_depth():
    found = run("waves")
    assert found["onset"] == pytest.approx(200 / 1500, abs=0.015)
    start, misfit = found["start"], found["misfit"]
    down = start != found["model"].parameters
    numeric = (misfit(start + 1e-3 * down) - misfit(start - 1e-3 * down)) / 2e-3
    assert numeric > 0
    assert found["gradient"] @ down == pytest.approx(float(numeric), rel=1e-5)


@pytest.fixture
def optimised():
    """LLVM's optimisations, for a test that spends more time running than compiling."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


def test_sixteen_inversions_at_once_equal_single_ones_and_compile_once(optimised):
    found = run("batch")
    inversion, times, weights, fits = (found[n] for n in ("inversion", "times", "weights", "fits"))
    chi2 = np.reshape(fits.chi2, (4, 4))
    assert np.all(np.diff(chi2.mean(axis=1)) > 0) and chi2[1].max() < 1.5

    with jax.no_tracing():
        again = found["batch"](times[::-1], weights[::-1])
    np.testing.assert_allclose(again.parameters[::-1], fits.parameters, rtol=1e-9)
    for number, arguments in enumerate(zip(times, weights, strict=True)):
        single = inversion(arguments[0], weight=arguments[1], iterations=5)
        np.testing.assert_allclose(single.parameters, fits.parameters[number], rtol=1e-7)
        np.testing.assert_array_equal(single.model.parameters, single.parameters)
