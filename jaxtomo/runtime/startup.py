"""Setting JAX up for the command line, and the cache. The library sets no flag unasked."""

import atexit
import logging
import os
import re
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import jax
from platformdirs import user_cache_path

from jaxtomo.core.errors import InputError
from jaxtomo.runtime.cache.upkeep import is_private, remove_truncated_entries
from jaxtomo.runtime.programs import keep_programs_in, prune_cache
from jaxtomo.runtime.threads import cores, keep_a_spare_thread

_log = logging.getLogger("jaxtomo")

_MOST_DEVICES = 16
_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


class _UnsafeFolderError(InputError):
    """Other users could put code into the cache folder."""


def start_jax(*, cache: bool, accelerator: bool = False) -> None:
    """Turn on float64, one CPU device a core, and the compilation cache. Call before computing.

    A GPU or a TPU is left alone unless an `accelerator` is asked for, or `JAX_PLATFORMS` names it.
    The CPU ends a command before a GPU has compiled it.
    """
    if not (accelerator or jax.config.values["jax_platforms"]):
        jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    # Source locations, which only a debugger reads, are slow to lower, to compile and to load.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    _set_devices(device_count())
    keep_a_spare_thread()
    # On a full disk, JAX would warn of every program, though the run does not need the cache.
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")
    try:
        _keep_in(cache_folder() if cache else None)
    except _UnsafeFolderError as error:
        _log.warning(f"{error} This run goes without a cache.")
        _keep_in(None)


def use_one_device() -> None:
    """Leave the cores to threads, unless the user has set the number of devices."""
    _set_devices(device_count() and 1)


def _set_devices(count: int | None) -> None:
    if count is not None:
        with suppress(RuntimeError):  # A program that has already used JAX keeps its devices.
            jax.config.update("jax_num_cpu_devices", count)


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that later processes need not compile or trace them.

    This serves all the methods, and turns on JAX's own cache in the same folder. Call it before
    the first computation. Old programs are removed when the process ends.

    Args:
        folder: A local folder in which to keep them. By default it is the command line's, whose
            programs serve if the precision and the devices match.

    Returns:
        The folder.

    Raises:
        InputError: If the folder is a URL, if it cannot be written, or if another user can write
            to it.
    """
    if _is_url(folder):
        raise InputError(f"{folder} is a URL, and the programs need a local folder. Give one.")
    if (found := cache_folder(folder)) is None:
        raise InputError(f"Cannot write to {folder or 'the usual cache'}. Give another folder.")
    _keep_in(found, chosen=folder is not None)
    atexit.register(prune_cache)
    return found


def _keep_in(folder: Path | None, *, chosen: bool = False) -> None:
    """Cache programs in `folder`, and JAX's own too unless the user keeps those at a URL."""
    named = os.environ.get(_VARIABLE)
    keep_programs_in(folder, shared=chosen or bool(named))
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    if folder is not None and (chosen or not _is_url(named)):
        remove_truncated_entries(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _is_url(place: str | os.PathLike[str] | None) -> bool:
    """Recognise `gs://bucket`, also after `Path` has dropped a slash. `C:/` names a drive."""
    return bool(re.match(r"\w[\w+.-]+:/", os.fspath(place or "")))


def device_count() -> int | None:
    """Count the cores that this process may use; None if the user has set the number of devices."""
    flags = os.environ.get("XLA_FLAGS", "")
    if os.environ.get("JAX_NUM_CPU_DEVICES") or "xla_force_host_platform_device_count" in flags:
        return None
    return min(cores(), _MOST_DEVICES)


def cache_folder(chosen: str | os.PathLike[str] | None = None) -> Path | None:
    """Make and return the folder for compiled programs; None if it cannot be written."""
    named = None if _is_url(os.environ.get(_VARIABLE)) else os.environ.get(_VARIABLE)
    try:
        folder = Path(chosen or named or _user_cache()).expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # The second means that there is no home folder.
        return None
    if not is_private(folder.stat()):
        raise _UnsafeFolderError(
            f"Another user can write to {folder}, and the programs in a cache are executed. Name a "
            "folder of your own, or close this one with `chmod go-w`."
        )
    return folder


def _user_cache() -> Path:
    """Return the platform's usual folder, unless `XDG_CACHE_HOME` is set, on any platform."""
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (
        chosen / "jaxtomo"
        if chosen.is_absolute()
        else user_cache_path("jaxtomo", False, opinion=False)
    )
