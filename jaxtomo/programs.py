"""Keeping whole compiled programs on disk, so that a new process need not trace them again.

JAX's own cache spares the compiling, but finds a program by tracing and lowering it, which for a
field line takes longer than the inversion.
"""

import hashlib
import io
import os
import pickle
import platform
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib.version
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxtomo.constant import is_traced
from jaxtomo.io.files import atomic_path

_Result = TypeVar("_Result")

_KEPT_SECONDS = 30 * 86400
"""Programs of other versions are removed once they have not been used for so long."""

_folder: Path | None = None


def keep_programs(folder: Path | None) -> None:
    """From now on, keep programs below `folder`, which only this user may write to; or none."""
    global _folder
    _folder = folder


def program(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`jax.jit`, for a function of positional pytrees, with `keep_programs` in force.

    A kept program is found by the function's name, so no two functions may share one.
    """
    assert "<" not in function.__qualname__, "a closure or a lambda has no name of its own"
    jitted, loaded = jax.jit(function), {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if _folder is None or jax.process_count() > 1:
            return jitted(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        if is_traced(*leaves) or not leaves:
            return jitted(*arguments)
        key = tree, tuple((jax.typeof(leaf), getattr(leaf, "sharding", None)) for leaf in leaves)
        if key not in loaded:
            loaded[key] = _load(_own_folder(_folder), jitted, key, arguments)
        return loaded[key](*arguments)

    return call


def _load(folder: Path, jitted: Any, key: tuple, arguments: tuple) -> Callable[..., Any]:
    try:
        name = (
            pickle.dumps(key[0]) + repr((jitted.__module__, jitted.__qualname__, key[1])).encode()
        )
    except Exception:  # a static field that cannot be pickled, so that nothing can be kept
        return jitted
    path = folder / hashlib.sha256(name).hexdigest()
    with suppress(Exception):  # missing or damaged: it is made anew
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            code, takes, gives, devices = pickle.loads(content[32:])
            own = [device for device in jax.devices() if device.id in devices]
            if b"lapack" in code:
                # JAX links LAPACK when it first lowers a call to it. Until then a call crashes.
                jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
            if takes == jax.tree.structure((arguments, {})):
                return deserialize_and_load(code, takes, gives, execution_devices=own)
    compiled = _compile_afresh(jitted, arguments)
    with suppress(Exception), atomic_path(path) as temporary:  # a full disk is no reason to stop
        devices = [device.id for device in compiled.runtime_executable().local_devices()]
        _Pickler(buffer := io.BytesIO()).dump((*serialize(compiled), devices))
        content = buffer.getvalue()
        Path(temporary).write_bytes(hashlib.sha256(content).digest() + content)
    return compiled


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """Equinox marks a module's structure with an object that it knows by its identity."""
        home = sys.modules.get(type(obj).__module__)
        return "MISSING" if obj is vars(home or sys).get("MISSING", self) else NotImplemented


def _compile_afresh(jitted: Any, arguments: tuple) -> Any:
    """Not by way of JAX's cache: a program from there is serialised without its machine code.

    The cache finds a program by its name among other things, and never holds one of this name.
    """

    def never_cached(*arguments: Any) -> Any:
        return jitted.__wrapped__(*arguments)

    least = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, least)
    jax.config.update(least, float("inf"))
    try:
        return jax.jit(never_cached).lower(*arguments).compile()
    finally:
        jax.config.update(least, before)


@cache
def _own_folder(folder: Path) -> Path:
    own = folder / "programs" / _fingerprint()
    with suppress(OSError):
        own.mkdir(mode=0o700, parents=True, exist_ok=True)
        own.touch()
        for other in own.parent.iterdir():
            if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
    return own


def _fingerprint() -> str:
    """Of all that a program depends on besides its arguments: the source, JAX and the machine."""
    devices = [(device.platform, device.device_kind) for device in jax.devices()]
    setting = jax.__version__, jaxlib.version.__version__, os.environ.get("XLA_FLAGS")
    total = hashlib.sha256(repr((setting, devices, _processor())).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()[:32]


def _processor() -> str:
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as file:
        return next(line for line in file if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"
