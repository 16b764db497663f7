"""An Equinox network as the velocity field, trained on traveltimes with optax."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.equilateral((0, 100), (0, 40), side=4)
truth = jt.LayeredModel.from_mesh(mesh, lambda x, z: 700 + 45 * z + 120 * np.sin(x / 16))
shots, geophones = np.meshgrid(np.arange(2.0, 100, 24), np.arange(0.0, 101, 10))
picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)))
observed = jt.traveltimes(truth, picks)


@eqx.filter_jit
def velocity(network):
    points = (mesh.nodes - [50, 20]) / [25, 20]
    return (800 + 30 * mesh.nodes[:, 1]) * jnp.exp(jax.vmap(network)(points) / 2)


@eqx.filter_value_and_grad
def loss(network):
    times = jt.traveltimes(truth.with_parameters(velocity(network)), picks, rough=True)
    return jnp.mean((times - observed) ** 2) / 1e-3**2


network = eqx.nn.MLP(2, "scalar", 16, 1, jnp.tanh, key=jax.random.key(0))
optimiser = optax.adam(0.03)
state, history = optimiser.init(eqx.filter(network, eqx.is_array)), []
for _ in range(80):
    value, gradient = loss(network)
    change, state = jax.jit(optimiser.update)(gradient, state)
    network = eqx.apply_updates(network, change)
    history.append(float(value) ** 0.5)
print(f"rms from {history[0]:.1f} ms to {history[-1]:.1f} ms")
