"""Horizon picks: where each horizon meets a well."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxtomo.crosswell.files.wells import IN_WELL, down_wells
from jaxtomo.crosswell.well import Well
from jaxtomo.io.files import FilePath
from jaxtomo.io.named import groups, positions, read_named, require

_SPELLINGS = {"horizon": "horizons surface marker top formation horizonname name"} | IN_WELL
_LAYOUT = "horizon, x, [y], z; or, with --wells, horizon, well, md"


def read_horizons(
    path: FilePath, wells: Mapping[str, Well] | None = None
) -> dict[str, Float[np.ndarray, "pick axis"]]:
    """Read each horizon's picks as `(x, [y], z)`, with z as depth, by the horizon's name."""
    table = read_named(path, _SPELLINGS | {"well": "wellname borehole hole"}, _LAYOUT)
    require(table, ["horizon"], _LAYOUT)
    if "x" not in table and "well" in table and "md" in table:
        points = down_wells(table, "well", "md", wells or {})
    else:
        points = positions(table, _LAYOUT)
    return {name: points[rows] for name, rows in groups(table, "horizon").items()}
