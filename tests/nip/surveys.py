"""Models and picks for the tests. All have the same shapes, so that little is compiled."""

from functools import cache

import numpy as np

import jaxtomo as jt
from jaxtomo import nip

X, Z = np.arange(7) * 500.0, np.arange(8) * 400.0
START = nip.SplineModel(X, Z, lambda _, z: 2000 + 0.5 * z)


@cache
def paper():
    """The model and the exact picks of the paper's 2-D test, with other coefficients."""
    scatter = np.random.default_rng(0).normal(0, 150, (8, 7)) * (Z[:, None] > 0)
    x, z = np.meshgrid(np.arange(1, 10) * 300.0, np.arange(1, 15) * 200.0)
    truth = nip.SplineModel(
        X, Z, START.velocity + scatter, np.c_[x.ravel(), z.ravel(), np.zeros(126)]
    )
    picks = nip.synthesise(truth)
    return truth.with_points(truth.points, picks), picks


@cache
def inverted():
    return jt.invert(paper()[1], START)


def dipping(count=126):
    """Points whose rays run every way, some of them beyond the knots."""
    return np.random.default_rng(1).uniform([-200, 300, -40], [3200, 3000, 40], (count, 3))


def velocity_error(result, truth):
    x, z = np.concatenate(list(result.rays.values())).T
    return np.sqrt(np.mean((result.model.velocity_at(x, z) / truth.velocity_at(x, z) - 1) ** 2))
