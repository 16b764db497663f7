"""Locate a buried source from its arrival times, by the gradient."""

import jax
import numpy as np
from scipy.optimize import minimize

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.equilateral((0, 100), (0, 40), side=4)
model = jt.LayeredModel.from_mesh(mesh, lambda x, z: 800 + 50 * z + 100 * np.sin(x / 12))
geophones = np.c_[np.arange(5.0, 100, 10), np.zeros(10)]
truth, guess = np.array([62.0, 21.0]), np.array([40.0, 8.0])
observed = 0.3 + jt.traveltimes(model, jt.Picks(truth, geophones))  # it went off at 0.3 s
picks = jt.Picks(guess, geophones)


def misfit(source):
    residual = observed - jt.traveltimes(model, picks, sources=source)
    return residual.var() / 1e-3**2  # the variance leaves out the unknown origin time


found = minimize(jax.value_and_grad(misfit), guess, jac=True, bounds=[(0, 100), (0, 40)]).x
print(f"found {found.round(2)}, true {truth}")
