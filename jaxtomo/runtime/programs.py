"""Compiling programs side by side, and storing them so that a new process need not trace them.

JAX's own cache saves the compiling, but it finds a program by tracing and lowering it, which for a
field line takes longer than the inversion. XLA also compiles each program on only one core.
"""

import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxtomo.runtime.blocks import block_size
from jaxtomo.runtime.cache.store import Job, ProgramCache, compiling_pool, jax_settings
from jaxtomo.runtime.compiler import Jitted, compiler_options, in_full_precision
from jaxtomo.runtime.constant import is_traced
from jaxtomo.runtime.sharding import placement

_Result = TypeVar("_Result")

_cache: ProgramCache | None = None
_precompiling = jax.make_user_context(False)


def keep_programs_in(folder: Path | None, *, shared: bool = True) -> None:
    """Cache programs below `folder`, which only this user may write to; None stops that.

    If the folder is `shared`, other programs may have put entries into the cache of JAX there.
    """
    global _cache
    if folder is None:
        _cache = None
    elif _cache is None or _cache.place != (folder, shared):
        _cache = ProgramCache(folder, shared=shared)


def prune_cache() -> None:
    """Bring the cache within its limits of age and size."""
    if _cache is not None:
        _cache.prune()


def preload() -> None:
    """Begin to load the programs of the last run, which this run will probably need."""
    if _cache is not None and jax.process_count() == 1:
        _cache.preload()


def precompile(task: Callable[[], Any]) -> None:
    """Begin to load or compile the programs that `task` calls.

    The programs are not run. In place of arrays they return shapes, which only other programs can
    take.
    """
    config: Any = jax.config
    if jax.process_count() == 1 and not config.jax_disable_jit:
        with _precompiling(True):
            task()


class _Program(NamedTuple):
    tree: Any
    shapes: list[tuple]
    """The shape and type of each leaf of the results."""
    executable: Job


def program(function: Callable[..., _Result], *, split: bool = False) -> Callable[..., _Result]:
    """Wrap a function of positional pytrees as `jax.jit` does, but through the program cache.

    A cached program is found by the function's name, so no two functions may share one. `split`
    tells `precompile` that the results are divided among the devices.
    """
    assert "<" not in function.__qualname__, "a closure or a lambda has no name of its own"
    function = in_full_precision(_strongly_typed(function))
    jitted, known, begun, lock = Jitted(function), {}, {}, threading.Lock()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if jax.process_count() > 1 or not (_cache or begun or _precompiling.value):
            return jitted(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        if is_traced(*leaves) or not leaves:
            return jitted(*arguments)
        key = tree, tuple(map(_signature, leaves)), block_size(), jax_settings()
        with lock:  # Threads that need the same program must not each compile it.
            if _cache is not None and key not in known:
                known[key] = _prepare(_cache, function, key, leaves)
            ready = _cache and known[key]
            if _precompiling.value and not ready:
                ready = begun[key] = begun.get(key) or _begin(jitted.given(), key, leaves)
        if ready and _precompiling.value:
            struct = partial(jax.ShapeDtypeStruct, sharding=placement(split))
            return jax.tree.unflatten(ready.tree, [struct(*leaf) for leaf in ready.shapes])
        if ready and (run := ready.executable.result()):
            return jax.tree.unflatten(ready.tree, run(*leaves))
        if waiting := begun.get(key):
            waiting.executable.result()
            begun.pop(key, None)
        return jitted(*arguments)

    return call


def _strongly_typed(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Drop weak types from the results, since a program that takes them would be compiled twice."""

    @wraps(function)
    def call(*arguments: Any) -> _Result:
        results = function(*arguments)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), results)

    return call


def _begin(jitted: Any, key: tuple, leaves: list) -> _Program:
    """Begin to compile a program that is not stored. `jitted` finds it in JAX's memory later."""
    with _precompiling(False):
        traced = jitted.trace(*jax.tree.unflatten(key[0], _structs(key, leaves)))
        lowered = traced.lower()
    results, tree = jax.tree.flatten(traced.out_info)
    return _Program(tree, _shapes(results), Job(compiling_pool(), lowered.compile))


def _signature(leaf: Any) -> tuple:
    """Return everything about one argument that a compiled program depends on."""
    kind, sharding = jax.typeof(leaf), getattr(leaf, "sharding", None)
    place = sharding and (len(sharding.device_set), sharding.is_fully_replicated)
    return kind.shape, kind.dtype, kind.weak_type, place


def _prepare(cache: ProgramCache, function: Callable, key: tuple, leaves: list) -> _Program | None:
    """Begin to load or compile a program. Return None if it cannot be named or pickled."""
    try:
        structure = _pickled(key[0])
    except Exception:
        return None
    rest = repr((function.__module__, function.__qualname__, *key[1:])).encode()
    name, trees = cache.name(structure + rest), []
    if name is None:
        return None
    if stored := cache.fetch(name):
        return _Program._make([*pickle.loads(stored[0]), stored[1]])

    def never_cached(*leaves: Any) -> list:
        results, tree = jax.tree.flatten(function(*jax.tree.unflatten(key[0], leaves)))
        trees.append(tree)
        return results

    with _precompiling(False):
        traced = jax.jit(never_cached).trace(*_structs(key, leaves))
        lowered = traced.lower()  # Another thread would not have this one's settings.
    if cache.name(structure + rest) != name:  # Tracing may have imported a module.
        return None
    results = _shapes(traced.out_info)
    try:
        label = _pickled((trees[0], results))
    except Exception:
        return None
    return _Program(trees[0], results, cache.store(name, label, partial(_compile, lowered)))


def _structs(key: tuple, leaves: list) -> list[jax.ShapeDtypeStruct]:
    return [
        jax.ShapeDtypeStruct(*kind[:2], weak_type=kind[2], sharding=_committed(leaf))
        for leaf, kind in zip(leaves, key[1], strict=True)
    ]


def _shapes(results: list) -> list[tuple]:
    return [(leaf.shape, leaf.dtype) for leaf in results]


def _committed(leaf: Any) -> Any:
    """Return the sharding that an argument is committed to, or None. `jax.jit` compiles for each.

    A shape from `precompile` stands for a result, which is committed only among several devices.
    """
    committed = getattr(leaf, "committed", jax.device_count() > 1)
    return getattr(leaf, "sharding", None) if committed else None


def _compile(lowered: Any) -> Any:
    """Compile without JAX's cache, since a program from there serialises without its machine code.

    That cache finds a program by its name among other things, and never holds one of this name.
    """
    with _jax_cache_paused():
        return lowered.compile(compiler_options())


_THRESHOLD = "jax_persistent_cache_min_compile_time_secs"
_pause_lock, _paused = threading.Lock(), []


@contextmanager
def _jax_cache_paused() -> Iterator[None]:
    """Keep JAX's cache from storing any program while a thread is within this context."""
    with _pause_lock:
        _paused.append(_paused[0] if _paused else getattr(jax.config, _THRESHOLD))
        jax.config.update(_THRESHOLD, float("inf"))
    try:
        yield
    finally:
        with _pause_lock:
            before = _paused.pop()
            if not _paused:
                jax.config.update(_THRESHOLD, before)


def _pickled(value: Any) -> bytes:
    pickler = _Pickler(buffer := io.BytesIO())
    pickler.fast = True  # Equal values then give equal bytes, whichever parts they share.
    pickler.dump(value)
    return buffer.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """Equinox marks a module's structure with an object that it knows by its identity."""
        home = sys.modules.get(type(obj).__module__)
        return "MISSING" if obj is vars(home or sys).get("MISSING", self) else NotImplemented
