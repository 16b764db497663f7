"""Sample the posterior of a line of 200 picks with the NUTS of BlackJAX."""

import blackjax
import jax
import numpy as np
import optax

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

mesh = jt.Mesh.lattice(np.linspace(0, 100, 11), [0, 3, 7, 12, 18, 26, 36, 50])
truth = jt.LayeredModel.from_mesh(mesh, lambda x, z: (700 + 45 * z) * (1 + 0.1 * np.sin(x / 16)))
shots, geophones = np.meshgrid(np.linspace(2, 98, 5), np.linspace(1, 99, 40))
picks = jt.Picks(*(np.c_[x.ravel(), np.zeros(x.size)] for x in (shots, geophones)), error=5e-4)
noise = np.random.default_rng(0).normal(0, picks.error)
picks = picks.changed(time=np.abs(jt.traveltimes(truth, picks) + noise))

start = jt.LayeredModel.from_mesh(mesh, lambda x, z: 750 + 42 * z)
prior = jt.PriorSettings(deviation=0.1, range_x=80, range_z=40)
settings = jt.Settings(prior=prior, stages=(jt.Stage(10),), noise=1, statics=False)
result = jt.invert(picks, start, settings)

posterior = jt.LogPosterior(result.inversion)
mode, _ = posterior.minimise(optax.lbfgs(), 60)

# Coordinates in which the linearised posterior is a standard normal.
by_point = jax.jacfwd(lambda point: posterior.model(point).parameters)(mode)
used = np.linalg.svd(by_point, full_matrices=False)[2].T
whitened = jt.frechet(result.model, picks).as_matrix() / picks.error[:, None] @ by_point @ used
values, vectors = np.linalg.eigh(whitened.T @ whitened + np.eye(used.shape[1]))
basis = used @ vectors / np.sqrt(values)


def density(y):
    return posterior(mode + basis @ y)


@jax.jit
def chain(key):
    first, warm, draw = jax.random.split(key, 3)
    warmup = blackjax.window_adaptation(blackjax.nuts, density, max_num_doublings=4)
    (state, tuned), _ = warmup.run(warm, jax.random.normal(first, (basis.shape[1],)), 60)
    step = blackjax.nuts(density, **tuned).step

    def advance(state, key):
        state, info = step(key, state)
        velocities = posterior.model(mode + basis @ state.position).parameters
        return state, (velocities, info.acceptance_rate, info.is_divergent)

    return *jax.lax.scan(advance, state, jax.random.split(draw, 250))[1], tuned["step_size"]


if __name__ == "__main__":
    chains = [chain(key) for key in jax.random.split(jax.random.key(0), 2)]
    draws, accepted, divergent, steps = map(np.array, zip(*chains, strict=True))
    print(f"Steps of {steps.round(2)}, {accepted.mean():.0%} accepted, {divergent.sum()} divergent")
    print(f"Largest r-hat: {blackjax.diagnostics.potential_scale_reduction(draws).max():.3f}")
    ratio = draws.std(axis=(0, 1)) / jt.appraisal.posterior(result).deviation
    print(
        "Spread over the linearised one, 5, 50 and 95 %:",
        np.percentile(ratio, [5, 50, 95]).round(2),
    )
