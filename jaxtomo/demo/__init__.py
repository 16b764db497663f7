"""Synthetic surveys whose true model is known.

A method's module has a function for each of its surveys, and `compare(result, truth)` and
`true_figure(result, truth)`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import jaxtomo as jt
from jaxtomo.methods import Name
from jaxtomo.settings import Settings

SURVEYS: dict[str, Name] = {
    "land": "layered",
    "marine": "layered",
    "grid": "grid",
    "crosswell": "crosswell",
    "nip": "nip",
}
"""The method of each survey."""


@dataclass(frozen=True)
class Synthetic:
    """Noisy picks, the model that gave them, and a start and settings if they need any."""

    picks: Any
    truth: Any
    start: Any = None
    settings: Settings | None = None


def observe(truth: Any, geometry: "jt.Picks") -> "jt.Picks":
    """The picks that a path reaches, with seeded noise as large as their errors."""
    noise = np.random.default_rng(0).normal(0, geometry.error)
    time = np.round(np.asarray(jt.traveltimes(truth, geometry), float) + noise, 6)
    return geometry.changed(time=time)[np.isfinite(time)]
