"""Batches on the CPU: a `vmap` against a Python loop, and a stack of lines against single calls."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import numpy as np
from benchmark.clock import race
from common import grounds, rms
from common.batch import noisy_line

import jaxtomo as jt

LINES = 16


def against_a_loop(cores, devices):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    jax.config.update("jax_num_cpu_devices", devices)
    picks, times = noisy_line(32)
    inversion = jt.Inversion.of(picks)
    batch = jax.jit(jax.vmap(inversion))
    loop, vmap = race(lambda: [inversion(one) for one in times], lambda: batch(times), rounds=3)
    print(
        f"{cores} cores, {devices} devices: 32 inversions take {loop:.1f} s in a loop and "
        f"{vmap:.1f} s in a vmap, or {vmap / loop:.2f} of the time",
        flush=True,
    )


def different_lines(seed):
    """Yield surveys of random grounds, each of another length, with a tenth of its picks lost."""
    random = np.random.default_rng(seed)
    for number in range(LINES):
        kind, sparse = grounds.KINDS[number % len(grounds.KINDS)], number % 2
        picks = grounds.survey(grounds.ground(kind, sparse, random), sparse, random)
        within = np.maximum(picks.sources, picks.receivers)[:, 0] < random.uniform(70, 125)
        yield picks[within & (random.random(len(picks)) > 0.1)]


def against_single_calls(seed):
    jax.config.update("jax_num_cpu_devices", 1)
    results = [jt.invert(picks) for picks in different_lines(seed)]
    lines = [result.inversion for result in results]
    batch, stacked = jax.jit(jax.vmap(lambda one: one(one.observed))), jt.stack(lines)
    apart = []
    for result, model in zip(results, batch(stacked).model, strict=True):
        deviation = jt.appraisal.posterior(result).deviation
        change = np.asarray(model.parameters - result.inversion().parameters)
        apart.append(change[deviation > 0] / deviation[deviation > 0])
    loop, vmap = race(lambda: [line() for line in lines], lambda: batch(stacked), rounds=2)
    sizes = [len(result.picks) for result in results]
    print(
        f"{LINES} lines of {min(sizes)} to {max(sizes)} picks: a stack takes {vmap / loop:.2f} of "
        f"the time of a loop. Its models differ from single ones by {max(map(rms, apart)):.1e} "
        f"deviations rms on the worst line, and {np.abs(np.concatenate(apart)).max():.1e} at most"
    )


def main():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for cores, devices in (2, 1), (2, 2), (1, 1):
            pool.submit(against_a_loop, cores, devices).result()
        pool.submit(against_single_calls, seed=31).result()
