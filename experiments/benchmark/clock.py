"""Timing functions against each other."""

import time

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
