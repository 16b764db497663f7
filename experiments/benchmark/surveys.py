"""The crust's forward pass against fteikpy's, and whole inversions in units of that."""

import jax
import numpy as np
from benchmark.clock import race, seconds
from common import crust_error, data, describe, marine_errors, rms
from fteikpy import Eikonal2D

import jaxtomo as jt

ACCURACY = 0.003
"""Seconds rms from the converged answer."""


def eikonal(model, picks, step, base):
    """A function that gives the times of `picks` on a grid of this `step`, down to `base`."""
    (left, right), (top, _) = model.x_range, model.z_range
    x, z = np.arange(left + step / 2, right, step), np.arange(top + step / 2, base, step)
    solver = Eikonal2D(model.velocity_at(x, z[:, None]), (step, step), (top, left))
    sources, which = np.unique(picks.sources, axis=0, return_inverse=True)
    rows = [np.flatnonzero(which == number) for number in range(len(sources))]

    def times():
        found = np.empty(len(picks))
        for field, some in zip(solver.solve(sources[:, ::-1].copy()), rows, strict=True):
            found[some] = field(picks.receivers[some, ::-1])
        return found

    return times


def timed_inversion(name, picks, start=None):
    """The better of two compiled runs, and the result."""
    first, result = seconds(lambda: jt.invert(picks, start))
    best = min(seconds(lambda: jt.invert(picks, start))[0] for _ in range(2))
    print(f"{name}: {describe(result)}; compiling took {first - best:.0f} s more", flush=True)
    return best, result


def main():
    picks = jt.read_picks(data("crust/picks.csv.gz"))
    crust, result = timed_inversion("crust", picks)
    model, base = result.model, 1.05 * max(ray[:, 1].max() for ray in result.rays.values())
    print(f"  velocity error {100 * crust_error(model):.2f} %")

    # Each program is held to its own converged answer, on every tenth shot.
    sample = np.isin(picks.sources[:, 0], np.unique(picks.sources[:, 0])[5::10])
    exact = np.asarray(jt.traveltimes(model, picks[sample], two_point=True))
    fine = eikonal(model, picks[sample], 0.04, base)()
    print(f"exact rays and a grid of 0.04 km differ by {1e3 * rms(fine - exact):.2f} ms rms")
    for step in (0.8, 0.6, 0.5, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.1):
        if (error := rms(eikonal(model, picks[sample], step, base)() - fine)) <= ACCURACY:
            break
    print(f"fteikpy: {1e3 * error:.2f} ms rms on a grid of {step} km, {base:.0f} km deep")

    def times(values):
        return jt.traveltimes(model.with_parameters(values), picks, rough=True)

    # The linear map that `linearize` returns holds the Fréchet operator.
    linearise, values = jax.jit(lambda values: jax.linearize(times, values)), model.parameters
    compiling, (found, _) = seconds(lambda: linearise(values))
    theirs, ours = race(eikonal(model, picks, step, base), lambda: linearise(values), rounds=3)
    print(f"jaxtomo: {1e3 * rms(np.asarray(found)[sample] - exact):.2f} ms rms")
    print(
        f"forward: fteikpy {theirs:.2f} s, jaxtomo {ours:.3f} s after {compiling:.0f} s to compile"
    )
    print(f"  {theirs / ours:.1f} times as fast")
    print(f"crust inversion: {crust:.1f} s, or {crust / theirs:.1f} passes of fteikpy", flush=True)

    start = jt.read_model(data("marine/start.v.in"))
    marine, result = timed_inversion("marine", jt.read_picks(data("marine/picks.csv.gz")), start)
    print(f"  depth errors {marine_errors(result.model)} m")
    print(f"marine inversion: {marine:.1f} s, or {marine / theirs:.1f} passes of fteikpy")
