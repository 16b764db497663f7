"""A line of 1,000 picks over uneven ground, with many draws of its noise."""

import numpy as np

import jaxtomo as jt


def noisy_line(draws, shots=20, geophones=50):
    """Return the picks of the first draw, and the times of all."""

    def velocity(x, z):
        return 450 + 1800 * (1 - np.exp(-z / (11 + 3 * np.sin(x / 14))))

    truth = jt.LayeredModel.from_mesh(jt.Mesh.equilateral((-2, 102), (0, 40), side=2), velocity)
    along = np.meshgrid(np.linspace(-1, 101, shots), np.linspace(0, 100, geophones))
    picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in along))
    exact = np.asarray(jt.traveltimes(truth, picks, rough=True))
    error = 2e-4 + 0.01 * exact
    times = np.abs(np.random.default_rng(0).normal(exact, error, (draws, len(picks))))
    return picks.changed(time=times[0], error=error), times
