"""Each warning, on made-up results."""

from dataclasses import replace

import numpy as np
import pytest

from jaxtomo.inverse.statics import Statics
from tests.plot import made_up


def with_residuals(result, sizes):
    """Give the result residuals of so many errors, repeated over its picks."""
    residual = np.resize(sizes, len(result.picks)) * result.picks.error
    return replace(result, predicted=result.picks.time - residual)


@pytest.fixture
def clean():
    return with_residuals(made_up.land(), [1, -1, -1, 1])


@pytest.mark.parametrize("make", [made_up.land, made_up.marine, made_up.crosshole])
def test_a_clean_result_has_no_warning(make):
    assert with_residuals(make(), [1, -1, -1, 1]).warnings == ()


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ([4, -4], "The fit is poor: chi2 is 16,"),
        ([0.1, -0.1], "far better than the errors: chi2 is 0.01,"),
        ([1] * 10 + [-1] * 10, "neighbouring picks correlate at 0.7"),
    ],
)
def test_residuals_of_the_wrong_size_or_with_structure(clean, sizes, words):
    (warning,) = with_residuals(clean, sizes).warnings
    assert words in warning


def test_large_statics(clean):
    statics = Statics([(0, -100), (50, -105)], [0.001, -0.008])
    (warning,) = replace(clean, model=clean.model.changed(source_statics=statics)).warnings
    assert "source statics are large: up to 8 ms, at (50, -105), for errors of 1 ms" in warning


def test_rays_at_the_base(clean):
    deep = made_up.result_of(clean.model, clean.picks, depth=1.2).rays
    rays = {row: np.minimum(ray, [np.inf, -40]) for row, ray in deep.items()}
    (warning,) = replace(clean, rays=rays).warnings
    assert "of the rays reach the model's base, near z = -40" in warning


@pytest.mark.parametrize(("factor", "words"), [(10, "reach 30,000 m/s"), (0.1, "fall to 40")])
def test_velocities_that_no_ground_has(clean, factor, words):
    model = clean.model.with_parameters(factor * clean.model.host_parameters)
    (warning,) = replace(clean, model=model).warnings
    assert words in warning


def test_a_single_shot(clean):
    one = made_up.result_of(clean.model, clean.picks[:21])
    (warning,) = with_residuals(one, [1, -1]).warnings
    assert "dip is unknown" in warning
