"""Picks and gravity together. A cross-gradient asks velocity and density to share their shapes."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

columns, rows = np.linspace(0, 100, 21), np.linspace(0, 30, 11)
mesh = jt.Mesh.lattice(columns, rows)
model, (x, z) = jt.LayeredModel.from_mesh(mesh, 1.0), mesh.nodes.T
shots, geophones = np.meshgrid([1.0, 99], np.arange(2.5, 100, 5))
picks = jt.Picks(*(np.c_[at.ravel(), np.zeros(at.size)] for at in (shots, geophones)))
# Each node is a line of mass, 5 by 3 m. This gives microgal per kg/m³, on a meter 2 m up.
attraction = (
    2 * 6.674e-3 * 15 * (z + 2) / ((x - np.arange(0, 101, 2.5)[:, None]) ** 2 + (z + 2) ** 2)
)
on_grid = np.lexsort((x, z)).reshape(len(rows), len(columns))


def times(change):
    velocity = (800 + 50 * z) * jnp.exp(change)
    return jt.traveltimes(model.with_parameters(velocity), picks, forward="bending")


def predict(ground):
    """The unknowns have unit variance. Their scales are 0.1 in log velocity and 100 kg/m³."""
    return {"time": times(0.1 * ground[0]), "gravity": attraction @ (100 * ground[1])}


def cross_gradient(ground):
    (a_z, a_x), (b_z, b_x) = (jnp.gradient(field[on_grid]) for field in ground)
    return 30 * (a_x * b_z - a_z * b_x)


body = -3 * np.exp(-(((x - 42) / 12) ** 2) - ((z - 8) / 5) ** 2)
error, random = {"time": 3e-4, "gravity": 1.0}, np.random.default_rng(0)
observed = {name: random.normal(one, error[name]) for name, one in predict((body, body)).items()}
field = jt.Covariance(mesh.nodes, 1, (35, 15), "matern")


def fit(penalty):
    both = lambda ground: (field.mv(ground[0]), field.mv(ground[1]))  # noqa: E731
    return jt.gauss_newton(predict, observed, (0 * x, 0 * x), error, both, penalty=penalty)


# Without the penalty nothing joins the two fields, so the velocities are those of the picks alone.
alone, joint = fit(None), fit(cross_gradient)
errors = [float(0.1 * np.sqrt(np.mean((one.value[0] - body) ** 2))) for one in (alone, joint)]
print("rms error of log velocity: {:.4f} from the picks alone, {:.4f} jointly".format(*errors))
