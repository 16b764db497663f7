"""The structures to try for a survey of any geometry."""

import logging
from dataclasses import replace
from typing import cast

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.other_data import OtherData
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.stages import Outcome
from jaxtomo.inverse.structures import Candidate
from jaxtomo.layered.inversion import structures
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.setup import Line, lay_out
from jaxtomo.layered.inversion.water import drained
from jaxtomo.layered.model.layer import LayeredModel

_log = logging.getLogger("jaxtomo")

_MOST_PICKS = 20_000
"""A larger survey is not inverted several times over unless the user asks for layers."""


def with_other_data(
    picks: Picks, start: LayeredModel | None, settings: CommonSettings, other: OtherData
) -> list[Candidate]:
    """List the structures to invert with boreholes or a baseline."""
    found = []
    if start is None and not settings.layers and settings.layer_count not in (None, 1):
        found = candidates(picks, settings, other)
    plain = replace(settings, layer_count=None)
    return found or [Candidate("", lambda: lay_out(picks, start, plain, other).set_up())]


def candidates(
    picks: Picks, settings: CommonSettings, other: OtherData | None = None
) -> list[Candidate]:
    """List the structures that `settings.layer_count` asks for, if the geometry can show layers."""
    if settings.layer_count == "auto" and np.sum(picks.valid) > _MOST_PICKS:
        _log.info(
            f"With over {_MOST_PICKS:,} picks, only one smooth layer is tried. If the ground has "
            "sharp interfaces, give their number plus one as --layers."
        )
        return []
    line = lay_out(picks, None, settings, other)
    name = line.settings.geometry
    if name in ("face", "ring", "downhole"):
        if settings.layer_count == "auto":
            return []
        raise InputError(
            f'Layers are not counted for a survey whose geometry is "{name}". Leave out '
            "`layer_count` (--layers)."
        )
    if line.on_land is None:
        return structures.candidates(line, settings)
    on_land = lay_out(line.on_land[0], None, line.on_land[1])
    return [_below_water(line, land) for land in structures.candidates(on_land, line.on_land[1])]


def _below_water(line: Line, land: Candidate) -> Candidate:
    fastest = (land.settings or line.settings).max_velocity
    line = replace(line, settings=replace(line.settings, max_velocity=fastest))

    def set_up() -> Setup:
        return line.set_up(
            line.flooding(cast(LayeredParametrisation, land.set_up().parametrisation))
        )

    def handicap(outcome: Outcome, error: float, leads: dict[str, float]) -> float:
        return land.handicap(outcome._replace(model=drained(outcome.model)), error, leads)

    return Candidate(land.name, set_up, line.settings, handicap)
