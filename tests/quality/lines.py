"""A refraction line whose times are known without tracing."""

import numpy as np

from jaxtomo.core.picks import Picks


def line(first_shot=1, step=8, seed=0):
    """Two layers, of which the upper thickens along the line, with 0.3 ms of noise."""
    grids = np.meshgrid(np.arange(first_shot, 96, step), np.arange(0, 96, 2), indexing="ij")
    shot, x = (grid.ravel() for grid in grids)
    distance = np.abs(x - shot)
    time = np.minimum(distance / 500, 0.008 + 6e-5 * (shot + x) + distance / 2000)
    time += np.random.default_rng(seed).normal(0, 3e-4, len(x))
    return Picks(np.c_[shot, 0 * x], np.c_[x, 0 * x], time, 5e-4)


def of_shot(picks, x):
    return picks.sources[:, 0] == x


def late(picks, x, seconds):
    return picks.changed(time=picks.time + seconds * of_shot(picks, x))


def reversed_at(picks, x):
    time, own = picks.time.copy(), of_shot(picks, x)
    time[own] = time[own][::-1]
    return picks.changed(time=time)


def filed_at(picks, x, position):
    return picks.changed(sources=np.where(of_shot(picks, x)[:, None], position, picks.sources))
