"""Tuning the Python process of the command line. This module does not import JAX."""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

_MALLOC = {-1: 2**28, -2: 2**24, -3: 2**25}
"""glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes."""


def tune_process() -> None:
    """Tune the garbage collector, BLAS and malloc. Call this before NumPy is imported."""
    # Imports make most of the objects, and searching those for cycles takes half a second.
    gc.set_threshold(200_000, 30, 100)
    # OpenBLAS's idle threads spin for 2²⁶ cycles or more, on cores that XLA could use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if sys.platform == "linux":
        # glibc returns each large array to the system, which must clear it again for the next.
        with suppress(OSError, AttributeError):
            for option, size in _MALLOC.items():
                ctypes.CDLL(None).mallopt(option, size)


def import_in_background(modules: Sequence[str]) -> None:
    """Begin to import modules that will be needed later. An error shows when they are."""

    def quietly() -> None:
        with suppress(Exception):
            for name in modules:
                import_module(name)

    # A thread that calls NumPy or XLA often would wait 5 ms for its turn after each call.
    sys.setswitchinterval(2e-4)
    threading.Thread(target=quietly).start()
