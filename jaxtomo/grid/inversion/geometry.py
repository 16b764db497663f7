"""What the grid method makes of a survey's geometry."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.geometry.holes import find_holes, points_of
from jaxtomo.geometry.recognise import Geometry, recognise
from jaxtomo.grid.settings import SettingsWithGrid
from jaxtomo.inverse.result import BaseResult

_THICKNESS = 1 / 8
"""The grid of a map view is this deep, as a share of the longest pick."""


def geometry_of(picks: Picks, settings: SettingsWithGrid) -> Geometry:
    """Recognise the survey. Picks in 3-D are not put on a line, even if they follow one."""
    if picks.sources.shape[1] == 2 or settings.geometry == "map":
        return recognise(picks, settings)
    if settings.geometry == "line":
        return recognise(picks, replace(settings, geometry="3d"))
    found, (holes, doubtful) = recognise(picks, replace(settings, geometry="3d")), find_holes(picks)
    holes += doubtful * (settings.geometry == "boreholes")
    if not (leaning := [row for row in holes if not row.is_steep]):
        return found
    description = f"one in 3-D, with {len(leaning)} rows of sensors in leaning boreholes"
    advice = 'If they lie on slopes, set geometry = "line".'
    return replace(found, description=description, buried=points_of(leaning), advice=advice)


def buried_in_grid(geometry: Geometry) -> Float[np.ndarray, "point 3"]:
    """Return the sensors that are below the surface, with y = 0 for those of a section."""
    buried = geometry.buried
    return buried if buried.shape[1] == 3 else np.insert(buried, 1, 0.0, axis=1)


def for_a_map(picks: Picks, settings: SettingsWithGrid) -> SettingsWithGrid:
    """Return settings under which velocity does not change with depth, so that no ray dives."""
    depth = settings.mesh.depth or _THICKNESS * float(picks.distance.max())
    velocity = settings.start_velocity or float(np.median(picks.distance / picks.time))
    mesh, prior = replace(settings.mesh, depth=depth), replace(settings.prior, range_z=1e6 * depth)
    return replace(settings, mesh=mesh, prior=prior, start_velocity=velocity)


def unfollowed(result: BaseResult) -> Iterator[str]:
    """Warn of a geometry that only the layered method can follow."""
    with suppress(InputError):  # A starting model has settled what the picks leave in doubt.
        found = recognise(result.picks, result.settings)
        if found.name in ("face", "ring", "water", "downhole"):
            yield (
                f"The survey seems to be {found.description}. The grid method does not allow for "
                "that, so its velocities may be wrong. Leave out --method."
            )
