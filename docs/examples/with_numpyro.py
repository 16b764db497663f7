"""Sample a depth to rock and two velocities with NumPyro (`pip install numpyro`)."""

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

picks = jt.Picks((1, 0), [(x, 0) for x in range(5, 100, 8)])
head_wave = picks.distance / 2400 + 2 * 8 * np.sqrt(600.0**-2 - 2400.0**-2)
observed = np.random.default_rng(0).normal(np.minimum(picks.distance / 600, head_wave), 5e-4)


def ground():
    depth = numpyro.sample("depth", distributions.Uniform(2, 20))
    soil = numpyro.sample("soil", distributions.Uniform(300, 1000))
    rock = numpyro.sample("rock", distributions.Uniform(1500, 4000))
    model = jt.layer_cake((0, 100), [depth, 40], [soil, rock])
    times = jt.traveltimes(model, picks, forward="bending")
    numpyro.sample("times", distributions.Normal(times, 5e-4), obs=observed)


kernel = NUTS(ground, dense_mass=True, max_tree_depth=5, init_strategy=init_to_median)
chain = MCMC(kernel, num_warmup=100, num_samples=100)
chain.run(jax.random.key(0))
draws = chain.get_samples()
chain.print_summary()
