"""Checks of picks that need no model."""

from jaxtomo.core.screening import Suspect
from jaxtomo.quality.shots import suspect_shots
from jaxtomo.quality.summary import describe

__all__ = ["Suspect", "describe", "suspect_shots"]
