"""Settings as the TOML that `read_settings` reads back exactly."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import tomli_w

from jaxtomo.core.phase import Phase
from jaxtomo.core.settings import CommonSettings


def format_settings(settings: CommonSettings) -> str:
    """Write every value that is set, defaults included, so that a later default changes nothing."""
    return tomli_w.dumps(_plain(settings))


def _plain(value: Any) -> Any:
    """Convert `value` to the types of TOML, which has no None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, Phase):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if _is_set(item)}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float) else str(value)


def _is_set(value: Any) -> bool:
    return value is not None and _plain(value) not in ({}, [])
