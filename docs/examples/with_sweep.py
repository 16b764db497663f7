"""Take a waveform's gradient from the wave solver sweep (`pip install sweep-solver`)."""

import jax
import jax.numpy as jnp
import numpy as np
from sweep.equations import Acoustic
from sweep.propagator.jax import PropJax

import jaxtomo as jt

model = jt.layer_cake((0, 600), [150, 400], [1500, 2500])  # or jt.invert(picks).model
step, tick, frequency = 5.0, 1e-3, 20.0
x, z, t = np.arange(0, 601, step), np.arange(0, 401, step), np.arange(330) * tick
phase = (np.pi * frequency * (t - 1 / frequency)) ** 2
wavelet = np.float32((1 - 2 * phase) * np.exp(-phase))
solver = PropJax(Acoustic(backend="jax"), shape=(len(z), len(x)), dh=step, dt=tick, abcn=20)
source, receivers = np.array([[40, 10]]), np.array([[[80, 10]]])  # columns and rows of the grid


def seismogram(parameters):
    velocity = jt.to_grid(model.with_parameters(parameters), x, z).astype(jnp.float32)
    return solver(wavelet, source, receivers, models=[velocity]).ravel()


trace = seismogram(model.parameters)
misfit = jax.jit(lambda parameters: jnp.sum((seismogram(parameters) - trace) ** 2))
down = np.arange(len(model.parameters)) >= len(model.parameters) - len(model.interfaces[1].x)
start = model.parameters + 4.0 * down  # the interface, 4 m too deep
by_depth = jax.grad(misfit)(start) @ down
arrival = t[np.argmax(np.abs(trace))] - 1 / frequency
print(f"direct wave at {arrival:.3f} s; by depth: {by_depth:.3g}")
