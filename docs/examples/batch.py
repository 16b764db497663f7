"""Sixteen inversions in one call: four draws of the noise, under four strengths of the prior."""

import jax
import numpy as np

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.equilateral((0, 100), (0, 40), side=4)
truth = jt.LayeredModel.from_mesh(mesh, lambda x, z: 700 + 45 * z + 120 * np.sin(x / 16))
shots, geophones = np.meshgrid(np.arange(2.0, 100, 24), np.arange(0.0, 101, 10))
picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)), error=5e-4)
exact = np.asarray(jt.traveltimes(truth, picks))

start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 30 * z)
prior = jt.PriorSettings(deviation=0.2, range_x=60, range_z=30)
settings = jt.Settings(prior=prior, noise=1, statics=False)
inversion = jt.Inversion.of(picks.changed(time=exact), start, settings)

times = np.tile(exact + np.random.default_rng(0).normal(0, 5e-4, (4, len(picks))), (4, 1))
weights = np.repeat([0.3, 1, 3, 10], 4)
batch = jax.jit(jax.vmap(lambda times, weight: inversion(times, weight=weight, iterations=5)))
fits = batch(times, weights)
print("chi2 by weight:", fits.chi2.reshape(4, 4).mean(axis=1).round(2))
