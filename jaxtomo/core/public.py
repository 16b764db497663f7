"""The public functions and classes, which refuse in plain words what JAX must not trace.

Host code reads its arguments with NumPy, and JAX raises if one of them is traced. That error is
translated here, so no function needs a check of its own. The functions that a package exports are
covered by `exports`, and a class is covered by the decorator `refusing_tracers`.
"""

import inspect
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import lazy_loader

from jaxtomo.core.errors import InputError

_Kind = TypeVar("_Kind", bound=type)

_SPECIAL_METHODS = "__init__", "__post_init__", "__check_init__", "__call__", "__getitem__"
_TRACER_ERRORS = (
    "ConcretizationTypeError",
    "NonConcreteBooleanIndexError",
    "TracerArrayConversionError",
    "TracerIntegerConversionError",
)
"""The classes in `jax.errors` that say that a traced value was read."""


def exports(package: str, file: str) -> tuple[Callable, Callable, list[str]]:
    """Return `__getattr__`, `__dir__` and `__all__` for the names in a package's stub.

    The names load on first use, so that reading picks does not wait for JAX.
    """
    load, listing, names = lazy_loader.attach_stub(package, file)

    def export(name: str) -> Any:
        if inspect.isfunction(value := load(name)):
            value = _refusing(value)
            value.__module__ = package  # That is where pickle will look for it.
        setattr(sys.modules[package], name, value)
        return value

    return export, listing, names


def refusing_tracers(kind: _Kind) -> _Kind:
    """Make the constructor and the public members of a class refuse what they cannot trace."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name not in _SPECIAL_METHODS:
            continue
        if isinstance(member, property) and member.fget:
            setattr(kind, name, member.getter(_refusing(member.fget)))
        elif isinstance(member, classmethod):
            setattr(kind, name, classmethod(_refusing(member.__func__)))
        elif inspect.isfunction(member):
            setattr(kind, name, _refusing(member))
    return kind


def _refusing(function: Callable) -> Callable:
    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except (TypeError, ValueError, IndexError) as error:
            # NumPy raises a ValueError of its own for a tracer in a list, with JAX's as the cause.
            if isinstance(error, InputError) or not any(map(_is_jaxs, (error, error.__cause__))):
                raise
            constructs = function.__name__.endswith("init__")
            label = type(args[0]).__name__ if constructs else function.__qualname__
            raise InputError(
                f"`{label}` needs the numbers in an array that JAX is tracing. Give it Python or "
                "NumPy numbers, or call it outside `jax.jit`, `grad` and `vmap`. To trace "
                "velocities and depths, use `model.with_parameters`; for the positions of sensors, "
                "`sources=` and `receivers=` of `traveltimes`; and for picked times, call an "
                "`Inversion`."
            ) from error

    return call


def _is_jaxs(error: BaseException | None) -> bool:
    """Say whether JAX raised `error` for a traced value, without importing JAX."""
    return any(kind.__name__ in _TRACER_ERRORS for kind in type(error).__mro__)
