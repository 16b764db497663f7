"""Checks that settings make of their own values."""

import math
from dataclasses import fields
from typing import Any

from jaxtomo.core.errors import InputError


def require_positive(settings: Any, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        for number in value if isinstance(value, tuple | list) else [value]:
            if number is not None and not (math.isfinite(number) and number > 0):
                raise InputError(f"`{name}` must be a positive number, not {number}.")


def require_among(settings: Any, name: str, *choices: str | None) -> None:
    if (value := getattr(settings, name)) not in choices:
        raise InputError(
            f"`{name}` must be one of {', '.join(filter(None, choices))}, not {value!r}."
        )


def keys_set(settings: Any) -> list[str]:
    """The fields of a dataclass of settings that differ from their defaults."""
    plain = type(settings)()
    return [f.name for f in fields(plain) if getattr(settings, f.name) != getattr(plain, f.name)]
