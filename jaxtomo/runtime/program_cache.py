"""A folder of executables, which are loaded and compiled in the background."""

import hashlib
import os
import pickle
import platform
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxtomo.runtime.cache_upkeep import prune, read_checked, size_limit, with_checksum
from jaxtomo.runtime.threads import cores

_MOST_THREADS, _MOST_PRELOADED = 4, 64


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
        self.prune = partial(prune, folder, size_limit(), jax_entries=not shared)
        self._fetched: dict[str, tuple[bytes, Job] | None] = {}
        # A second thread would take its core from the imports that go on meanwhile.
        self._loader = ThreadPoolExecutor(1)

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
                temporary.write_bytes(content)
                temporary.replace(self._folder / name)
            finally:
                temporary.unlink(missing_ok=True)

    @cached_property
    def _folder(self) -> Path:
        own = self._root / _fingerprint()
        with suppress(OSError):
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
        return own


def _load(content: bytes) -> Any:
    with suppress(Exception):
        code, takes, gives, devices = pickle.loads(content)
        own = [device for device in jax.devices() if device.id in devices]
        return deserialize_and_load(code, takes, gives, execution_devices=own)


def _fingerprint() -> str:
    """Hash everything that a compiled program depends on, except its arguments."""
    devices = [(device.platform, device.device_kind) for device in jax.devices()]
    setting = jax.__version__, jaxlib.version.__version__, os.environ.get("XLA_FLAGS")
    total = hashlib.sha256(repr((setting, devices, _processor())).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()[:32]


def _processor() -> str:
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as file:
        return next(line for line in file if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"
