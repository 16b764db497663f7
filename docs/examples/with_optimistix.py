"""Fit a velocity gradient with optimistix (`pip install optimistix`)."""

import jax
import numpy as np
import optimistix as optx

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.lattice([0, 100], np.linspace(0, 50, 26))
model, z = jt.LayeredModel.from_mesh(mesh, 1.0), mesh.nodes[:, 1]
picks = jt.Picks((1, 0), [(x, 0) for x in range(5, 100, 5)])
observed = np.arcsinh(40 * picks.distance / (2 * 600)) * 2 / 40  # exact for v = 600 + 40 z


def residuals(profile, _):
    velocity = profile["top"] + profile["gradient"] * z
    return (jt.traveltimes(model.with_parameters(velocity), picks) - observed) / 1e-3


start = {"top": np.array(800.0), "gradient": np.array(25.0)}
found = optx.least_squares(residuals, optx.LevenbergMarquardt(rtol=1e-4, atol=1e-4), start).value
print(found)
