"""What the settings of a survey's geometry mean for the choice of a method."""

from typing import Any

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.methods import FOLDERS, Settings, kind_of, method_named


def on_the_map(picks: Any, settings: Settings) -> Any:
    """Return the picks of a map view as `(x, y, 0)`, and any others as they are."""
    if settings.geometry != "map" or not isinstance(picks, Picks):
        return picks
    ends, notes = np.stack([picks.sources, picks.receivers]), picks.notes
    if ends.shape[2] == 2:
        ends = ends * [1, -1] + 0.0
        notes = *notes, "In the map view, y is what was read as elevation."
    sources, receivers = np.pad(ends[..., :2], ((0, 0), (0, 0), (0, 1)))
    return picks.changed(sources=sources, receivers=receivers, topography=None, notes=notes)


def default_method(picks: Any, settings: Settings) -> str:
    """Return the first method that honours the geometry in `settings`, or else suits the picks."""
    kind_of(picks)  # It raises for anything that is not picks.
    geometry = _geometry(settings)
    if geometry is not None and isinstance(picks, Picks):
        return next(name for name in FOLDERS if geometry in method_named(name).geometries)
    return next(name for name in FOLDERS if method_named(name).suits(picks))


def refuse_unhonoured(settings: Settings, name: str) -> None:
    """Raise if the method would have to ignore the geometry, delay or anisotropy in `settings`."""
    geometry, method = _geometry(settings), method_named(name)
    if geometry is not None and geometry not in method.geometries:
        raise InputError(
            f'The {name} method cannot follow the geometry "{geometry}". Leave out the method, or '
            "`geometry`."
        )
    if settings.delay and not method.solves_delay:
        raise InputError(f"The {name} method takes no `delay`. Subtract it from the times instead.")
    if settings.anisotropy and not method.solves_anisotropy:
        raise InputError(f"The {name} method is isotropic. Leave out `anisotropy` (--anisotropy).")


def _geometry(settings: Settings) -> str | None:
    return "water" if settings.water_velocity else settings.geometry
