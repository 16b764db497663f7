"""Synthetic surveys whose true model is known."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.result import BaseResult
from jaxtomo.protocol.method import Method


@dataclass(frozen=True)
class Synthetic:
    """Noisy picks, the model that gave them, and a start and settings if they need any."""

    picks: Any
    truth: Any
    start: Any = None
    settings: CommonSettings | None = None


class Demos(Protocol):
    """The names in a method's `demo` module."""

    SURVEYS: Mapping[str, Callable[[], Synthetic]]

    def compare(self, result: BaseResult, truth: Any) -> Iterable[str]:
        """Say in plain lines how far the result is from `truth`."""
        ...


def observe(method: Method, truth: Any, geometry: Picks) -> Picks:
    """Return the picks that a path reaches, with seeded noise as large as their errors."""
    noise = np.random.default_rng(0).normal(0, geometry.error)
    time = np.round(
        np.asarray(method.predict(truth, geometry, CommonSettings()).predicted, float) + noise, 6
    )
    return geometry.changed(time=time)[np.isfinite(time)]
