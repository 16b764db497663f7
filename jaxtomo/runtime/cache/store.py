"""A folder of executables, which are loaded and compiled in the background."""

import hashlib
import os
import pickle
import platform
import secrets
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxtomo.core.source import runs_hashed_source, source_hash
from jaxtomo.runtime.cache.upkeep import prune, read_checked, size_limit, with_checksum
from jaxtomo.runtime.threads import cores

_MOST_THREADS, _MOST_PRELOADED = 4, 64
_LIBRARIES = "equinox", "lineax", "optax", "numpy", "scipy"
"""Those whose code or constants can end up in a program, besides JAX."""
_VARIABLES = "XLA_FLAGS", "LIBTPU_INIT_ARGS", "EQX_ON_ERROR"
"""The environment variables that change what is traced or compiled."""
_WITHOUT_EFFECT = "cache", "_log", "traceback", "num_cpu_devices", "jax_platform"
"""Words in the names of the settings of JAX that change no program, except through the devices."""
_SETTINGS = sorted(n for n in jax.config.values if not any(word in n for word in _WITHOUT_EFFECT))
"""Any other setting counts, so that one which a later JAX adds cannot be overlooked."""


_installed_version = cache(version)


def jax_settings() -> str:
    """Describe JAX's settings in this thread, such as x64 and the precision of matrix products."""
    values = jax.config.values
    return repr([values[name] for name in _SETTINGS])


@cache
def compiling_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), _MOST_THREADS))


class Job:
    """Work that a pool will do in its turn, unless its result is asked for sooner."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[], Any]) -> None:
        self._work, self._lock = work, threading.Lock()
        self._future = pool.submit(work)

    def result(self) -> Any:
        with self._lock:
            if self._future.cancel():
                value, self._future = self._work(), Future()
                self._future.set_result(value)
        return self._future.result()


class ProgramCache:
    """Executables by name, each with a label that describes its results."""

    def __init__(self, folder: Path, *, shared: bool) -> None:
        self.place = folder, shared
        self._root, self._used = folder / "programs", []
        self._source = source_hash()
        self.prune = partial(prune, folder, size_limit(), jax_entries=not shared)
        self._fetched: dict[str, tuple[bytes, Job] | None] = {}
        # A second thread would take its core from the imports that go on meanwhile.
        self._loader = ThreadPoolExecutor(1)

    def name(self, description: bytes) -> str | None:
        """Name a program. It has no name if this process may run code other than that on disk."""
        if not (self._source and runs_hashed_source()):
            return None
        # A library that has been imported may differ from the one that is installed by now.
        versions = [
            getattr(sys.modules.get(library), "__version__", None) or _installed_version(library)
            for library in _LIBRARIES
        ]
        return hashlib.sha256(description + repr(versions).encode()).hexdigest()

    def preload(self) -> None:
        """Begin to load what the last process used."""
        with suppress(OSError, ValueError):
            for name in filter(str.isalnum, (self._folder / "recent").read_text().split()):
                self._read(name)

    def fetch(self, name: str) -> tuple[bytes, Job] | None:
        """Return the label and the executable, if stored. A failed load gives None."""
        self._used.append(name)
        self._write("recent", "\n".join(self._used[-_MOST_PRELOADED:]).encode())
        return self._read(name)

    def store(self, name: str, label: bytes, make: Callable[[], Any]) -> Job:
        """Begin to `make` an executable, and then store it."""

        def work() -> Any:
            compiled = make()
            with suppress(Exception):  # A program that cannot be serialised still runs.
                devices = [device.id for device in compiled.runtime_executable().local_devices()]
                content = pickle.dumps((label, pickle.dumps((*serialize(compiled), devices))))
                self._write(name, with_checksum(content))
            return compiled

        return Job(compiling_pool(), work)

    def _read(self, name: str) -> tuple[bytes, Job] | None:
        if name not in self._fetched:
            self._fetched[name] = None
            if content := read_checked(self._folder / name):
                with suppress(OSError):
                    os.utime(self._folder / name)  # Pruning goes by the time of last use.
                label, code = pickle.loads(content)
                if b"lapack" in code:
                    # JAX links LAPACK when it first lowers a call to it. Until then it crashes.
                    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
                self._fetched[name] = label, Job(self._loader, partial(_load, code))
        return self._fetched[name]

    def _write(self, name: str, content: bytes) -> None:
        temporary = self._folder / f".{secrets.token_hex(6)}.part"
        with suppress(OSError):  # A full disk is no reason to stop.
            try:
                temporary.touch(mode=0o600)
                temporary.write_bytes(content)
                temporary.replace(self._folder / name)
            finally:
                temporary.unlink(missing_ok=True)

    @cached_property
    def _folder(self) -> Path:
        own = self._root / _fingerprint(self._source)
        with suppress(OSError):
            for folder in self._root, own:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return own


def _load(content: bytes) -> Any:
    with suppress(Exception):
        code, takes, gives, devices = pickle.loads(content)
        own = [device for device in jax.devices() if device.id in devices]
        return deserialize_and_load(code, takes, gives, execution_devices=own)


def _fingerprint(source: str | None) -> str:
    """Hash what all the programs of a process depend on: the code, the compiler and the machine."""
    devices = [
        (one.platform, one.device_kind, one.client.platform_version) for one in jax.devices()
    ]
    compiler = jax.__version__, jaxlib.version.__version__, *map(os.environ.get, _VARIABLES)
    return hashlib.sha256(repr((source, compiler, devices, _processor())).encode()).hexdigest()[:32]


def _processor() -> str:
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as file:
        return next(line for line in file if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"
