"""Compiled inversions on a GPU, and on all cores of its host: their answers and their seconds.

Each job has a process for each device. They compile side by side, and are then timed in turn.
Without a GPU, a small batch runs on the CPU in both forms. The crust and the streamer need
`JAXTOMO_DATA`.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from itertools import pairwise
from multiprocessing import get_context

import jax
import numpy as np
from benchmark.clock import seconds
from common import data, rms
from common.batch import noisy_line
from common.streamer import dense_streamer

import jaxtomo as jt

MOST_IN_ERRORS = 0.1
"""The fitted times of the two devices may differ by this many pick errors, rms."""
STEPS = {"batch": 20, "crust": 8, "streamer, bending": 3, "streamer": 3}
"""The most steps of each job. A batch stops sooner by itself."""


def survey(job, full_size):
    """Return the picks, the start, the settings, and the times of each member of a batch."""
    if job == "batch":
        picks, times = noisy_line(256) if full_size else noisy_line(4, shots=5, geophones=12)
        return picks, None, None, times
    if job == "crust":
        # This is the spacing that `invert` refines its mesh to.
        settings = jt.Settings(jt.MeshSettings(spacing=1.5))
        return jt.read_picks(data("crust/picks.csv.gz")), None, settings, None
    settings = jt.Settings(forward="bending" if "bending" in job else None)
    return dense_streamer(700), jt.read_model(data("marine/start.v.in")), settings, None


def measure(job, device, made, all_compiled, turns):
    """Return the fitted times, the seconds to set up and to compile, and those of a call."""
    picks, start, settings, times = made
    # On a CPU the form for a GPU is slow to optimise, and its speed there means nothing.
    jax.config.update("jax_disable_most_optimizations", device == "cpu")
    preparing, inversion = seconds(lambda: jt.Inversion.of(picks, start, settings))
    with jt.for_accelerators() if device == "cpu" else nullcontext():

        def fitted(inversion, times):
            return inversion(times, iterations=STEPS[job]).predicted

        whole = jax.jit(fitted if times is None else jax.vmap(fitted, (None, 0)))
        compiling, program = seconds(lambda: whole.lower(inversion, times).compile())
        all_compiled.wait()
        before, own = turns
        if before is not None:
            before.wait()
        try:
            calls = [seconds(lambda: program(inversion, times))]
            while len(calls) < 3 and sum(taken for taken, _ in calls) < 12:
                calls.append(seconds(lambda: program(inversion, times)))
        finally:
            own.set()
    found = [np.asarray(result) for _, result in calls]
    repeats = all(np.array_equal(found[0], other) for other in found) if found[1:] else None
    return found[0], preparing, compiling, min(taken for taken, _ in calls), repeats


def describe_device():
    return jax.default_backend(), jax.devices()[0].device_kind


def start(platform, devices):
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # The jobs share the GPU.
    jax.config.update("jax_num_cpu_devices", devices)
    if platform:
        jax.config.update("jax_platforms", platform)


def apart(function, *arguments, platform=None, devices=1):
    """Call `function` in a new process, since a process cannot change its devices."""
    with ProcessPoolExecutor(1, get_context("spawn"), start, (platform, devices)) as pool:
        return pool.submit(function, *arguments).result()


def main():
    (backend, kind), cores = apart(describe_device), os.cpu_count()
    has_gpu = backend != "cpu"
    jobs = list(STEPS) if has_gpu and "JAXTOMO_DATA" in os.environ else ["batch"]
    print(f"{kind} against {cores} cores, JAX {jax.__version__}: {'; '.join(jobs)}", flush=True)
    with get_context("spawn").Manager() as manager, ThreadPoolExecutor(2 * len(jobs)) as threads:
        compiled = manager.Barrier(2 * len(jobs))
        turns = list(pairwise([None, *(manager.Event() for _ in range(2 * len(jobs)))]))

        def guarded(*arguments, **where):
            try:
                return apart(*arguments, **where)
            except BaseException:
                compiled.abort()  # The others would wait for ever.
                raise

        def on_both(job):
            on_cpu = {"platform": "cpu", "devices": 1 if job == "batch" else cores}
            made = guarded(survey, job, has_gpu, **on_cpu)
            first, second = turns[2 * jobs.index(job) :][:2]
            theirs = threads.submit(guarded, measure, job, "cores", made, compiled, first, **on_cpu)
            ours = guarded(measure, job, backend, made, compiled, second)
            return made[0].error, ours, theirs.result()

        found = zip(jobs, threads.map(on_both, jobs), strict=True)
        wrong = [job for job, outcomes in found if not report(job, *outcomes)]
    if wrong:
        sys.exit(f"The answers differ: {'; '.join(wrong)}.")


def report(job, error, ours, theirs):
    """Print one job's figures, and say whether its answers agree."""
    both = np.isfinite(ours[0]) & np.isfinite(theirs[0])
    one_sided = np.mean(np.isfinite(ours[0]) != np.isfinite(theirs[0]))
    off = rms((np.where(both, ours[0], 0) - np.where(both, theirs[0], 0)) / error)
    print(f"{job}, {ours[0].size:,} times: {theirs[3] / ours[3]:.2f} times as fast as the cores")
    print(f"  they differ by {off:.1e} pick errors rms, and {one_sided:.1e} have only one time")
    for name, (_, preparing, compiling, taken, repeats) in ("blocks", ours), ("cores", theirs):
        again = {True: "the same bits", False: "OTHER BITS", None: "not repeated"}[repeats]
        print(
            f"  {name}: {taken:.3g} s ({again}), after {preparing:.0f} s to set up and "
            f"{compiling:.0f} s to compile",
            flush=True,
        )
    return off <= MOST_IN_ERRORS and one_sided <= 1e-3 and ours[4] is not False
