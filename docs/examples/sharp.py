"""A sharp body between two boreholes, by a robust loss and total variation."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.lattice(np.linspace(0, 20, 15), np.linspace(0, 30, 21))
model, (x, z) = jt.LayeredModel.from_mesh(mesh, 2000.0), mesh.nodes.T
upper, lower = (depth.ravel() for depth in np.meshgrid(*[np.arange(1.0, 30, 2)] * 2))
picks = jt.Picks(np.c_[0 * upper, upper], np.c_[20 + 0 * lower, lower])
edges = mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
first, second = np.unique(np.sort(edges), axis=0).T


def times(change):
    """The unknowns are the logarithms of the velocities over 2,000 m/s."""
    return jt.traveltimes(model.with_parameters(2000 * jnp.exp(change)), picks, forward="bending")


def variation(change):
    """Half the sum of these squares is 5 times the sum of the jumps, rounded off at zero."""
    jump = change[first] - change[second]
    return jnp.sqrt(10) * jump / (jump**2 + 0.003**2) ** 0.25


def fit(**prior):
    def huber(r):
        return jnp.where(jnp.abs(r) < 2, r**2 / 2, 2 * jnp.abs(r) - 2)

    return jt.gauss_newton(times, observed, 0 * x, 2e-5, loss=huber, **prior)


truth = 0.15 * ((np.abs(x - 10) < 4.5) & (np.abs(z - 14) < 4.5))
observed = np.random.default_rng(0).normal(times(truth), 2e-5)
observed[::20] += 5e-4  # blunders

smooth = fit(covariance=jt.Covariance(mesh.nodes, 0.06, 15))
sharp = fit(covariance=jt.Covariance(mesh.nodes, 0.3, 15), penalty=variation)
errors = [float(np.sqrt(np.mean((one.value - truth) ** 2))) for one in (smooth, sharp)]
print("rms error of log velocity: {:.4f} smooth, {:.4f} with total variation".format(*errors))
