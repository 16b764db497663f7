"""Setting JAX up for the command line. The library itself sets no flag."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import jax
from platformdirs import user_cache_path

from jaxtomo.runtime.cache_upkeep import repair_jax_entries
from jaxtomo.runtime.programs import use_cache

_MOST_DEVICES = 16


def start_jax(*, cache: bool) -> None:
    """Turn on float64, one CPU device a core, and the compilation cache. Call before computing."""
    jax.config.update("jax_enable_x64", True)
    # Source locations, which only a debugger reads, are slow to lower, to compile and to load.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if (count := device_count()) is not None:
        with suppress(RuntimeError):  # A program that has already used JAX keeps its devices.
            jax.config.update("jax_num_cpu_devices", count)
    folder = cache_folder() if cache else None
    use_cache(folder, shared=bool(os.environ.get("JAX_COMPILATION_CACHE_DIR")))
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    if folder is not None:
        repair_jax_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def device_count() -> int | None:
    """Count the cores that this process may use; None if the user has set the number of devices."""
    flags = os.environ.get("XLA_FLAGS", "")
    if os.environ.get("JAX_NUM_CPU_DEVICES") or "xla_force_host_platform_device_count" in flags:
        return None
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_DEVICES)


def cache_folder() -> Path | None:
    """Make and return the folder for compiled programs; None if it cannot be written."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or _user_cache())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # What it holds is executed.
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # The second means that there is no home folder.
        return None
    return folder


def _user_cache() -> Path:
    """Return the platform's usual folder, unless `XDG_CACHE_HOME` is set, on any platform."""
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (
        chosen / "jaxtomo"
        if chosen.is_absolute()
        else user_cache_path("jaxtomo", False, opinion=False)
    )
