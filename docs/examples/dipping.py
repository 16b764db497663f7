"""A dipping layer of four numbers, fitted to a batch of picks of which a tenth are blunders."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

shots, geophones = np.meshgrid([1.0, 50, 99], np.arange(2.5, 100, 5))
picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)))


def times(ground):
    rock = [(0, ground["left"]), (100, ground["right"])]
    return jt.traveltimes(
        jt.layer_cake((0, 100), [rock, 40], [ground["soil"], ground["rock"]]), picks
    )


def fit(observed):
    return jt.gauss_newton(
        times,
        observed,
        mean={"left": 8, "right": 8, "soil": 500, "rock": 2000},
        error=3e-4,
        covariance={"left": 4**2, "right": 4**2, "soil": 200**2, "rock": 800**2},
        loss=lambda r: 2.5 * jnp.log1p(r**2 / 4),  # Student's t, with four degrees of freedom
    )


truth = {"left": 5.0, "right": 11.0, "soil": 620.0, "rock": 2600.0}
random = np.random.default_rng(0)
observed = random.normal(times(truth), 3e-4, (4, len(picks)))
observed[:, 3::10] += random.uniform(0.005, 0.02, (4, 6))
fits = jax.jit(jax.vmap(fit))(observed)
print(fits.value, fits.converged)
