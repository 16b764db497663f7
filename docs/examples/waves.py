"""Hand a model to a wave solver, and take the gradient of a waveform back to its parameters."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxtomo as jt

jax.config.update("jax_enable_x64", True)

model = jt.layer_cake((0, 600), [150, 400], [1500, 2500])  # or jt.invert(picks).model
step, tick, frequency = 5.0, 1e-3, 20.0
x, z, t = np.arange(0, 601, step), np.arange(0, 401, step), np.arange(330) * tick
phase = (np.pi * frequency * (t - 1 / frequency)) ** 2
wavelet = (1 - 2 * phase) * np.exp(-phase)


def seismogram(parameters):
    """Acoustic waves from (200, 50) to (400, 50), by second-order differences."""
    courant = (jt.to_grid(model.with_parameters(parameters), x, z) * tick / step) ** 2

    def advance(fields, force):
        before, now = fields
        rim = jnp.pad(now, 1)
        laplacian = rim[2:, 1:-1] + rim[:-2, 1:-1] + rim[1:-1, 2:] + rim[1:-1, :-2] - 4 * now
        after = (2 * now - before + courant * laplacian).at[10, 40].add(force)
        return (now, after), after[10, 80]

    return jax.lax.scan(advance, (jnp.zeros_like(courant),) * 2, wavelet)[1]


trace = jax.jit(seismogram)(model.parameters)
misfit = jax.jit(lambda parameters: jnp.sum((seismogram(parameters) - trace) ** 2))
start = model.parameters.at[-len(model.interfaces[1].x) :].add(4.0)  # the interface, 4 m too deep
gradient = jax.grad(misfit)(start)
onset = t[np.argmax(np.abs(trace) > 0.5 * np.abs(trace).max())] - 1 / frequency
print(
    f"direct wave at {onset:.3f} s; by depth: {gradient[-len(model.interfaces[1].x) :].sum():.3g}"
)
