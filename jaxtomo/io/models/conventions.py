"""The attributes that the CF conventions ask of a grid, such as the unit of each variable."""

import re
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxtomo.io.models.variables import Table

_AXES = {
    "x": {"axis": "X", "standard_name": "projection_x_coordinate"},
    "y": {"axis": "Y", "standard_name": "projection_y_coordinate"},
    "z": {"axis": "Z", "standard_name": "depth", "positive": "down"},
}
_LENGTH = re.compile(r"[xyz]|map_[xy]|\w+_depth(_std)?")
_VELOCITY = re.compile(r"(\w+_)?velocity(_s)?(_std)?|difference(_std)?")


def about(title: str, unit: str, *, stated: bool) -> dict[str, str]:
    """Return the attributes of a file whose unit of length was `stated`, or else inferred."""
    found = {"title": title, "Conventions": "CF-1.7", "history": f"jaxtomo {version('jaxtomo')}"}
    if stated:
        return found | {"length_unit": unit}
    return found | {"comment": f"The picks state no unit of length. The velocities suit {unit}."}


def attributes(grid: Table, unit: str) -> dict[str, dict[str, Any]]:
    """Return the attributes of each variable of a grid whose lengths are in `unit`."""
    own: dict[str, dict[str, Any]] = {}
    for name, (dims, data, _) in grid.items():
        own[name] = {"units": "1", **_AXES.get(name, {})}
        if _LENGTH.fullmatch(name):
            own[name]["units"] = unit
        elif _VELOCITY.fullmatch(name):
            own[name]["units"] = f"{unit} s-1"
        elif name == "coverage":
            own[name]["units"] = f"{unit}-{len(dims) - 1}"
        if name in (*_AXES, "velocity"):  # GMT takes a grid's extent from these.
            own[name]["actual_range"] = [float(np.nanmin(data)), float(np.nanmax(data))]
    return own


def with_short_integers(grid: Table) -> Table:
    """Return `grid` without integers of 64 bits, which CF-1.7 does not allow."""
    return {
        name: one._replace(data=one.data.astype(np.int32)) if one.data.dtype == np.int64 else one
        for name, one in grid.items()
    }
