"""Timing functions against each other."""

import time
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np


def seconds(function):
    began = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - began, result


def race(*functions, rounds=5):
    """The best time of each, after a call that compiles. They take turns, to share any noise."""
    times = [[seconds(function)[0] for function in functions] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0)


@contextmanager
def noise_reported():
    """Say what share of the cores' time the host of a virtual machine withheld, under Linux."""
    stat = Path("/proc/stat")

    def ticks():
        return np.array(stat.read_text().split()[1:9], float) if stat.exists() else None

    before = ticks()
    yield
    if before is not None:
        spent = ticks() - before
        print(f"the host withheld {spent[7] / spent.sum():.0%} of the cores' time", flush=True)
