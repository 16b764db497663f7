"""Compiling programs side by side, and keeping them so that a new process need not trace them.

JAX's own cache spares the compiling, but finds a program by tracing and lowering it, which for a
field line takes longer than the inversion. And XLA compiles a program on one core.
"""

import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax

from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.fusion import on_cpu
from jaxtomo.runtime.program_cache import Job, ProgramCache
from jaxtomo.runtime.sharding import placement

_Result = TypeVar("_Result")

_QUICKER: Any = {"xla_cpu_use_fusion_emitters": False}
"""Compiling then takes less time, and running no more."""


_cache: ProgramCache | None = None
_precompiling = jax.make_user_context(False)


def use_cache(folder: Path | None, *, shared: bool = True) -> None:
    """From now on, keep programs below `folder`, which only this user may write to; or none."""
    global _cache
    _cache = None if folder is None else ProgramCache(folder, shared=shared)


def prune_cache() -> None:
    """Bring the cache within its limits of age and size."""
    if _cache is not None:
        _cache.prune()


def preload() -> None:
    """Begin to load the programs of the last run, in the hope that this one is like it."""
    if _cache is not None and jax.process_count() == 1:
        _cache.preload()


def precompile(task: Callable[[], Any]) -> None:
    """Begin to load or compile the programs that `task` calls, if programs are being kept.

    Those are not run. In place of arrays, they give shapes that only other programs can take.
    """
    if _cache is not None and jax.process_count() == 1:
        with _precompiling(True):
            task()


class _Program(NamedTuple):
    tree: Any
    shapes: list[tuple]
    """Of the results: the shape and type of each leaf, and whether that type is weak."""
    executable: Job


def program(function: Callable[..., _Result], *, split: bool = False) -> Callable[..., _Result]:
    """`jax.jit`, for a function of positional pytrees, with `use_cache` in force.

    A kept program is found by the function's name, so no two functions may share one. `split`
    tells `precompile` that the results are divided among the devices.
    """
    assert "<" not in function.__qualname__, "a closure or a lambda has no name of its own"
    jitted, known = jax.jit(function), {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if _cache is None or jax.process_count() > 1:
            return jitted(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        if is_traced(*leaves) or not leaves:
            return jitted(*arguments)
        key = tree, tuple(map(_kind, leaves))
        if key not in known:
            known[key] = _prepare(_cache, function, key, leaves)
        if (ready := known[key]) is None:
            return jitted(*arguments)
        if not _precompiling.value:
            run = ready.executable.result()
            return jax.tree.unflatten(ready.tree, run(*leaves)) if run else jitted(*arguments)
        stand_in = partial(jax.ShapeDtypeStruct, sharding=placement(split))
        shapes = [stand_in(shape, dtype, weak_type=weak) for shape, dtype, weak in ready.shapes]
        return jax.tree.unflatten(ready.tree, shapes)

    return call


def _kind(leaf: Any) -> tuple:
    """All that a program depends on in one argument."""
    kind, sharding = jax.typeof(leaf), getattr(leaf, "sharding", None)
    place = sharding and (len(sharding.device_set), sharding.is_fully_replicated)
    return kind.shape, kind.dtype, kind.weak_type, place


def _prepare(cache: ProgramCache, function: Callable, key: tuple, leaves: list) -> _Program | None:
    """None if a static field cannot be pickled, so that nothing can be kept."""
    try:
        name = (
            _pickled(key[0]) + repr((function.__module__, function.__qualname__, key[1])).encode()
        )
    except Exception:
        return None
    name, trees = hashlib.sha256(name).hexdigest(), []
    if stored := cache.fetch(name):
        return _Program._make([*pickle.loads(stored[0]), stored[1]])

    def never_cached(*leaves: Any) -> list:
        results, tree = jax.tree.flatten(function(*jax.tree.unflatten(key[0], leaves)))
        trees.append(tree)
        return results

    shapes = [
        jax.ShapeDtypeStruct(*kind[:2], weak_type=kind[2], sharding=_committed(leaf))
        for leaf, kind in zip(leaves, key[1], strict=True)
    ]
    with _precompiling(False):
        traced = jax.jit(never_cached).trace(*shapes)
    results = [(leaf.shape, leaf.dtype, leaf.weak_type) for leaf in traced.out_info]
    try:
        label = _pickled((trees[0], results))
    except Exception:
        return None
    return _Program(trees[0], results, cache.store(name, label, partial(_compile, traced)))


def _committed(leaf: Any) -> Any:
    return getattr(leaf, "sharding", None) if getattr(leaf, "committed", True) else None


def _compile(traced: Any) -> Any:
    """Not by way of JAX's cache: a program from there is serialised without its machine code.

    The cache finds a program by its name among other things, and never holds one of this name.
    """
    lowered = traced.lower()
    with _cache_closed():
        with suppress(jax.errors.JaxRuntimeError):  # another XLA may not know an option
            return lowered.compile(_QUICKER if on_cpu() else None)
        return lowered.compile()


_LEAST = "jax_persistent_cache_min_compile_time_secs"
_closing, _closers = threading.Lock(), []


@contextmanager
def _cache_closed() -> Iterator[None]:
    """JAX's cache takes no program while any thread is within this."""
    with _closing:
        _closers.append(_closers[0] if _closers else getattr(jax.config, _LEAST))
        jax.config.update(_LEAST, float("inf"))
    try:
        yield
    finally:
        with _closing:
            before = _closers.pop()
            if not _closers:
                jax.config.update(_LEAST, before)


def _pickled(value: Any) -> bytes:
    pickler = _Pickler(buffer := io.BytesIO())
    pickler.fast = True  # so that equal values give equal bytes, whichever parts they share
    pickler.dump(value)
    return buffer.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """Equinox marks a module's structure with an object that it knows by its identity."""
        home = sys.modules.get(type(obj).__module__)
        return "MISSING" if obj is vars(home or sys).get("MISSING", self) else NotImplemented
