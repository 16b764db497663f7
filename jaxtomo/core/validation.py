"""Checks that settings make of their own values."""

import math
from typing import Any

from jaxtomo.core.errors import InputError


def require_positive(settings: Any, *names: str) -> None:
    """Raise unless each named field is None, or holds only finite, positive numbers."""
    for name in names:
        value = getattr(settings, name)
        for number in value if isinstance(value, tuple | list) else [value]:
            if number is not None and not (math.isfinite(number) and number > 0):
                raise InputError(f"`{name}` must be a positive number, not {number}.")


def require_among(settings: Any, name: str, *choices: str | None) -> None:
    """Raise unless the named field is one of `choices`."""
    if (value := getattr(settings, name)) not in choices:
        raise InputError(
            f"`{name}` must be one of {', '.join(filter(None, choices))}, not {value!r}."
        )


def keys_set(settings: Any) -> list[str]:
    """Return the names of the fields of a settings dataclass that differ from their defaults."""
    defaults = type(settings)()
    return [name for name, value in vars(defaults).items() if getattr(settings, name) != value]
