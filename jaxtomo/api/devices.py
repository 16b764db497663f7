"""Checking an accelerator's answers against the CPU's, on the demo surveys, and timing both."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtomo.api.inversion import Inversion
from jaxtomo.inverse.inversion import Fit
from jaxtomo.methods import Settings, demos_with
from jaxtomo.protocol.demo import Synthetic
from jaxtomo.runtime.blocks import block_size, for_accelerators
from jaxtomo.runtime.hardware import Hardware
from jaxtomo.runtime.startup import start_jax

_STEPS = 6
"""Both devices begin each step from the CPU's last model. A free search amplifies rounding so much
that two runs on the CPU can end a tenth of an error apart."""
_MOST_IN_ERRORS, _MOST_OF_GRADIENT = 0.1, 0.05
"""Times may differ by this many of their errors, and a gradient by this share of its size."""


class Outcome(NamedTuple):
    """What one job gave on one device, and the seconds that it took once it was compiled."""

    values: np.ndarray
    seconds: float


class Comparison(NamedTuple):
    """One job on both devices. `difference` is an rms in the `unit`, of its worst step."""

    job: str
    difference: float
    unit: str
    agrees: bool
    seconds: tuple[float, float]


def compare_devices(demo: str, hardware: Hardware) -> tuple[str, list[Comparison]]:
    """Run a demo's jobs on the CPU in double precision, and then in blocks on JAX's own device.

    Returns:
        A description of that device, and how the jobs compare.
    """
    demos_with(demo)  # It raises for an unknown name.
    survey, _, models, theirs = _apart(demo, None, Hardware("double", None, hardware.cache))
    _, device, _, ours = _apart(demo, (survey, models), hardware)
    picks = survey.picks
    error = np.asarray(picks.errors if hasattr(picks, "errors") else picks.error)
    found = []
    for job, (reference, seconds) in theirs.items():
        scale, unit, most = error, "pick errors", _MOST_IN_ERRORS
        if job == "gradient":
            scale, unit, most = np.sqrt(np.mean(reference**2)), "of its size", _MOST_OF_GRADIENT
        # A pick that only one device reaches makes the difference infinite.
        reached = np.isfinite(reference) | np.isfinite(ours[job].values)
        own, other = (np.where(reached, values, 0) for values in (ours[job].values, reference))
        steps = ((own - other) / scale).reshape(_STEPS if job == "inversion" else 1, -1)
        rms = float(np.sqrt(np.mean(steps**2, axis=1)).max())
        found.append(Comparison(job, rms, unit, rms <= most, (seconds, ours[job].seconds)))
    return device, found


class _Run(NamedTuple):
    survey: Synthetic
    device: str
    models: list[np.ndarray]
    """The CPU's parameters before and after each step. The last give the times and the gradient."""
    outcomes: dict[str, Outcome]


def _apart(*arguments: Any) -> _Run:
    """Call `_run` in a new process, since a process cannot change its devices."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, *arguments).result()


def _run(demo: str, known: tuple[Synthetic, list] | None, hardware: Hardware) -> _Run:
    """Run the jobs in blocks on a `known` survey, or make it and run them in the CPU's form."""
    if known is None:
        jax.config.update("jax_platforms", "cpu")
    start_jax(cache=hardware.cache, accelerator=known is not None)
    with hardware.in_use():
        if known is None:
            survey = demos_with(demo).SURVEYS[demo]()
            truth, start = jax.device_get((survey.truth, survey.start))
            return _Run(replace(survey, truth=truth, start=start), "", *_jobs(survey, None))
        with for_accelerators(hardware.block_size):
            kind, precision = jax.devices()[0].device_kind, jnp.result_type(float).name
            return _Run(
                known[0], f"{kind}, {precision}, blocks of {block_size():,}", *_jobs(*known)
            )


def _jobs(survey: Synthetic, models: list | None) -> tuple[list, dict[str, Outcome]]:
    settings = Settings(**vars(survey.settings)) if survey.settings else None
    inversion = Inversion.of(survey.picks, survey.start, settings, method=survey.truth.method)

    def step(start: np.ndarray) -> Fit:
        return inversion(start=np.asarray(start, jnp.result_type(float)), iterations=1)

    if models is None:
        models = [np.asarray(inversion.parameters(inversion.mean))]
        for _ in range(_STEPS):
            models.append(np.asarray(step(models[-1]).parameters))
    predicted, inverting = _timed(lambda: jnp.stack([step(one).predicted for one in models[:-1]]))

    def total(parameters: Any) -> tuple[Any, Any]:
        data = inversion.predict(inversion.unknowns(parameters))
        counts = inversion.problem.used & jnp.isfinite(data)
        sum_in_errors = jnp.where(counts, data / inversion.problem.error, 0).sum()
        return sum_in_errors, inversion.in_order_of_picks(data, jnp.inf)

    (gradient, times), seconds = _timed(
        lambda: jax.grad(total, has_aux=True)(jnp.asarray(models[-1]))
    )
    return models, {
        "times": Outcome(times, seconds),
        "gradient": Outcome(gradient, seconds),
        "inversion": Outcome(predicted, inverting),
    }


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    jax.block_until_ready(job())
    began = time.perf_counter()
    return jax.device_get(job()), time.perf_counter() - began
