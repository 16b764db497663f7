"""Putting picks in their section, as their geometry and any common delay require."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import rename_phases
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.geometry.recognise import LINE, Geometry, recognise
from jaxtomo.layered.model.corrections import corrected, corrections
from jaxtomo.layered.model.layer import LayeredModel
from jaxtomo.layered.model.profile import CrookedProfile, Profile, in_section
from jaxtomo.quality.delay import common_delay

_OWN_START = "downhole", "face", "ring", "water"
"""The geometries whose starting models are built for them."""


class Placed(NamedTuple):
    """Picks in their section.

    Attributes:
        section: The picks as `(x, z)`, with the times of their paths alone, and with notes.
        added: The seconds by which each picked time exceeds that of its path in the section.
        settings: The settings, with the geometry and the delay that were found.
    """

    section: Picks
    added: Float[np.ndarray, " pick"]
    profile: Profile | None
    geometry: Geometry
    settings: CommonSettings


def describes_layers(settings: CommonSettings) -> bool:
    return any(own.base is not None or own.velocity is not None for own in settings.layers)


def place(picks: Picks, start: LayeredModel | None, settings: CommonSettings) -> Placed:
    """Recognise the geometry, unless a starting model shows it, and correct the times."""
    picks = rename_phases(picks, settings.phases)
    profile, is_crooked = None if start is None else start.profile, False
    if start is None and picks.sources.shape[1] == 3:
        is_crooked = recognise(picks, replace(settings, water_velocity=None)).name == "crooked"
        profile = (CrookedProfile if is_crooked else Profile).through(picks)
    section = in_section(picks, profile)
    geometry = _geometry(
        section, start, replace(settings, geometry=None) if is_crooked else settings
    )
    if settings.delay is None and geometry.name in ("line", "face", "ring"):
        found = common_delay(picks)
        settings = (
            replace(settings, delay=found.seconds) if found and found.is_certain else settings
        )
    if is_crooked and settings.delay:
        profile = CrookedProfile.through(corrected(picks, np.full(len(picks), settings.delay)))
    if geometry.description:
        named = replace(geometry, name="crooked") if is_crooked else geometry
        if is_crooked and geometry.name == "line":
            named = recognise(picks, replace(settings, geometry="crooked"))
        section = section.changed(notes=(*section.notes, named.note))
        settings = replace(settings, geometry=named.name, water_velocity=geometry.water_velocity)
    added = corrections(picks, profile, settings.delay or 0.0)
    return Placed(corrected(section, added), added, profile, geometry, settings)


def _geometry(section: Picks, start: LayeredModel | None, settings: CommonSettings) -> Geometry:
    """Recognise the survey in its section. The description is empty if a model gives the ground."""
    asked = "water" if settings.water_velocity else settings.geometry
    given = replace(LINE, description="")
    if start is None and not describes_layers(settings):
        return recognise(section, settings)
    if asked in _OWN_START and not (start and asked in ("face", "ring") and start.outline):
        raise InputError(
            f'The geometry "{asked}" makes its own starting model, but --start or [[layers]] gives '
            "one. Leave out one of the two."
        )
    if start is not None or settings.layers[0].vp_vs == np.inf:
        return given
    found = recognise(section, settings)
    if found.name in ("face", "ring"):
        raise InputError(
            f"{found.note} [[layers]] cannot follow such a surface. Leave them out, or set "
            'geometry = "line".'
        )
    return replace(given, buried=found.buried) if found.name in _OWN_START else found
