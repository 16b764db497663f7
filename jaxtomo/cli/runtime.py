"""Setting JAX up for the command line. The library itself sets no flag."""

import ctypes
import gc
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_MOST_DEVICES = 16
_MALLOC = {-1: 2**28, -2: 2**24, -3: 2**25}
"""M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD."""


def tune_process() -> None:
    """Settings that a process of our own may change. Call before NumPy is imported."""
    # Imports make most of the objects, and searching those for cycles takes half a second.
    gc.set_threshold(200_000, 30, 100)
    # OpenBLAS's idle threads spin for 2²⁶ cycles or more, on cores that XLA could use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if sys.platform == "linux":
        # glibc returns each large array to the system, which must clear it again for the next.
        with suppress(OSError, AttributeError):
            for option, size in _MALLOC.items():
                ctypes.CDLL(None).mallopt(option, size)


def start_jax(*, cache: bool) -> None:
    """Turn on float64, one CPU device a core, and the compilation cache. Call before computing."""
    import jax

    from jaxtomo.cache_upkeep import repair_jax_entries
    from jaxtomo.programs import keep_programs

    jax.config.update("jax_enable_x64", True)
    # Lines of source, which only a debugger reads, are slow to lower, to compile and to load.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if (count := device_count()) is not None:
        with suppress(RuntimeError):  # in a program that has used JAX, its devices stay
            jax.config.update("jax_num_cpu_devices", count)
    folder = cache_folder() if cache else None
    keep_programs(folder, shared=bool(os.environ.get("JAX_COMPILATION_CACHE_DIR")))
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    if folder is not None:
        repair_jax_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def in_background(task: Callable[[], None]) -> None:
    """Start a `task` that only saves time: if it fails, so will whatever needed it."""

    def quietly() -> None:
        with suppress(Exception):
            task()

    # A thread that calls NumPy or XLA often would wait 5 ms for its turn after each call.
    sys.setswitchinterval(2e-4)
    threading.Thread(target=quietly).start()


def device_count() -> int | None:
    """One for each core that this process may use; None if the user has set the number."""
    flags = os.environ.get("XLA_FLAGS", "")
    if os.environ.get("JAX_NUM_CPU_DEVICES") or "xla_force_host_platform_device_count" in flags:
        return None
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_DEVICES)


def cache_folder() -> Path | None:
    """The folder for compiled programs; None if it cannot be written."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or _user_cache() / "jaxtomo")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds gets run
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    return folder


def _user_cache() -> Path:
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA") if os.name == "nt" else ("XDG_CACHE_HOME",):
        if os.path.isabs(folder := os.environ.get(name, "")):
            return Path(folder)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
