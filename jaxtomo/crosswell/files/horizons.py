"""Horizon picks: where each horizon meets a well."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxtomo.crosswell.files.wells import IN_WELL, down_wells
from jaxtomo.crosswell.well import Well
from jaxtomo.io import named
from jaxtomo.io.files import FilePath
from jaxtomo.io.tables.headings import roles_of

_ROLES = IN_WELL | roles_of(horizon="horizons surface marker top formation horizonname name")
_LAYOUT = "horizon, x, [y], z; or, with --wells, horizon, well, md"


def read_horizons(
    path: FilePath, wells: Mapping[str, Well] | None = None, of_picks: str = ""
) -> dict[str, Float[np.ndarray, "pick axis"]]:
    """Read each horizon's picks as `(x, [y], z)`, with z as depth, by the horizon's name.

    `of_picks` is the unit that the traveltime picks state, if any.
    """
    table = named.read_named(path, _ROLES, _LAYOUT)
    named.require(table, ["horizon"], _LAYOUT)
    if "x" not in table and "well" in table and "md" in table:
        points, keys = down_wells(table, "well", "md", wells or {}), ["well", "md"]
    else:
        points = named.positions(table, keys := named.position_keys(table, _LAYOUT), of_picks)[0]
    named.warn_of_ignored(table, ["horizon", *keys])
    return {name: points[rows] for name, rows in named.groups(table, "horizon").items()}
