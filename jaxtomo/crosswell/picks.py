"""Traveltimes whose positions are measured depths in wells."""

from jaxtomo.core.picks import Picks
from jaxtomo.crosswell.files.wells import parse_well_picks
from jaxtomo.crosswell.settings import SettingsWithCrosswell
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.protocol.picks import PickKind


class WellPicks(PickKind):
    def read(self, file: PickFile, settings: SettingsWithCrosswell) -> Picks | None:
        wells = settings.crosswell.wells
        return parse_well_picks(file, wells) if wells else None


PICKS = WellPicks()
