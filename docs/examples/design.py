"""Move the shots in a borehole down the gradient of the posterior variance in a target."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.lattice(np.linspace(0, 20, 7), np.linspace(0, 40, 11))
model = jt.LayeredModel.from_mesh(mesh, lambda x, z: 2000 + 5 * z)
shot, depth = (one.ravel() for one in np.meshgrid(np.arange(3), np.linspace(2.3, 37.3, 8)))
picks = jt.Picks(np.c_[0.5 + 0 * depth, 10 + shot], np.c_[19.5 + 0 * depth, depth])
prior = jt.Covariance(mesh.nodes, 100, 15).as_matrix()
target = np.hypot(*(mesh.nodes - (7, 28)).T) < 6


def variance(depths):
    """Return the mean posterior variance in the target, over that of the prior."""
    sources = jnp.c_[picks.sources[:, 0], depths[shot]]
    rows = jt.frechet(model, picks, sources=sources, forward="bending").as_matrix() / 5e-5
    gain = jnp.linalg.solve(rows @ prior @ rows.T + jnp.eye(len(picks)), rows @ prior)
    return jnp.diag(prior - prior @ rows.T @ gain)[target].mean() / 100**2


slope, optimiser = jax.jit(jax.value_and_grad(variance)), optax.adam(1.0)
depths, history = jnp.array([9.0, 13, 17]), []
state = optimiser.init(depths)
for _ in range(25):
    value, gradient = slope(depths)
    change, state = optimiser.update(gradient, state)
    depths, history = jnp.clip(depths + change, 1, 39), [*history, float(value)]
print(f"Shots at {depths.round(1)} m leave {history[-1]:.2f} of the variance, not {history[0]:.2f}")
