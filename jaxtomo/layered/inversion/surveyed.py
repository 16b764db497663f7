"""The structures to try for a survey of any geometry."""

from dataclasses import replace
from typing import cast

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.settings import CommonSettings
from jaxtomo.inverse.setup import Setup
from jaxtomo.inverse.structures import Candidate
from jaxtomo.layered.inversion import structures
from jaxtomo.layered.inversion.parametrise import LayeredParametrisation
from jaxtomo.layered.inversion.setup import Line, lay_out
from jaxtomo.layered.inversion.water import drained
from jaxtomo.layered.model.layer import LayeredModel


def candidates(picks: Picks, settings: CommonSettings) -> list[Candidate]:
    """List the structures that `settings.layer_count` asks for, if the geometry can show layers."""
    line = lay_out(picks, None, settings)
    name = line.settings.geometry
    if name in ("face", "ring", "downhole"):
        if settings.layer_count == "auto":
            return []
        raise InputError(
            f'Layers are not counted for a survey whose geometry is "{name}". Leave out '
            "`layer_count` (--layers)."
        )
    if line.on_land is None:
        return structures.candidates(picks, settings)
    return [_below_water(line, land) for land in structures.candidates(*line.on_land)]


def _below_water(line: Line, land: Candidate) -> Candidate:
    fastest = (land.settings or line.settings).max_velocity
    line = replace(line, settings=replace(line.settings, max_velocity=fastest))

    def set_up() -> Setup:
        return line.set_up(
            line.flooding(cast(LayeredParametrisation, land.set_up().parametrisation))
        )

    def handicap(model: LayeredModel, error: float, leads: dict[str, float]) -> float:
        return land.handicap(drained(model), error, leads)

    return Candidate(land.name, set_up, line.settings, handicap)
