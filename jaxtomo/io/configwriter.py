"""Settings as the TOML that `read_settings` reads back exactly."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from jaxtomo.settings import Settings


def format_settings(settings: Settings) -> str:
    """Every value that is set, defaults included, so that a later default changes nothing."""
    return "\n".join(_table(settings, "")).strip() + "\n"


def _table(settings: Any, prefix: str) -> Iterator[str]:
    if not isinstance(settings, Mapping):
        settings = {field.name: getattr(settings, field.name) for field in fields(settings)}
    tables = []
    for name, value in settings.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
        if is_dataclass(value) or isinstance(value, Mapping):
            if lines := list(_table(value, f"{prefix}{key}.")):
                tables += ["", f"[{prefix}{key}]", *lines]
        elif isinstance(value, tuple | list) and all(map(is_dataclass, value)):
            for item in value:
                tables += ["", f"[[{prefix}{key}]]", *_table(item, f"{prefix}{key}.")]
        elif value is not None:
            yield f"{key} = {_value(value)}"
    yield from tables


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    escaped = re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\u{ord(found[0]):04x}", str(value))
    return f'"{escaped}"'
