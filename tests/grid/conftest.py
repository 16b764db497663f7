"""One small 3-D survey on a slope. Tests share its shapes, since the tracer is slow to compile."""

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.grid import Grid, GridModel, Surface

X, Y = np.linspace(0, 120, 21), np.linspace(0, 96, 17)


def ground(x, y):
    return 0.05 * x - 0.03 * y - 20


@pytest.fixture(scope="session")
def grid():
    return Grid(X, Y, 50 * np.linspace(0, 1, 17) ** 1.2, Surface(X, Y, ground))


@pytest.fixture(scope="session")
def picks():
    """First arrivals, then reflections, from 6 shots to 20 receivers. A few are buried."""
    random = np.random.default_rng(0)
    x, y = random.uniform([8, 8], [112, 88], (26, 2)).T
    points = np.c_[x, y, ground(x, y) + 8 * (np.arange(26) % 9 == 0)]
    ends = np.tile(np.repeat(points[:6], 20, axis=0), (2, 1)), np.tile(points[6:], (12, 1))
    return jt.Picks(*ends, error=1e-4, phase=np.repeat(["first", "1.2"], 120))


@pytest.fixture(scope="session")
def start(grid):
    return GridModel(grid, lambda x, y, z: 1000 + 10 * (z - ground(x, y)), 18.0)


@pytest.fixture(scope="session")
def model(start):
    """`start` with a fast body and a dome."""
    x, y, z = start.grid.nodes
    body = np.exp(-((x - 60) ** 2 + (y - 48) ** 2 + 6 * (z + 8) ** 2) / 900)
    dome = Surface(X, Y, lambda x, y: 20 - 5 * np.exp(-((x - 55) ** 2 + (y - 50) ** 2) / 1200))
    return GridModel(start.grid, start.velocity * (1 + 0.12 * body), dome)
