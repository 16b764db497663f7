"""Checks of picks that need no model."""

from jaxtomo.quality.shots import Suspect, suspect_shots
from jaxtomo.quality.summary import describe

__all__ = ["Suspect", "describe", "suspect_shots"]
