"""Writing a .sgt file that pyGIMLi loads."""

import re

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.io.picks.sgt.blocks import IN_3D, IN_SECONDS, LENGTHS_IN
from jaxtomo.io.picks.sgt.read import pick_heading
from jaxtomo.io.tables.no_data import position_cells
from jaxtomo.io.tables.time_unit import doubt_seconds

_WORD = re.compile(r"[^\s#]+")


def format_sgt(path: str, picks: Picks) -> tuple[str, list[str]]:
    """Return the text of a .sgt file of `picks`, and notes on what it or pyGIMLi does not keep."""
    if np.any(later := picks.phase != "first"):
        raise InputError(
            f"{path}: a .sgt file holds first arrivals only, but there are picks of phase "
            f"{picks.phase[later][0]}. Write a .csv file."
        )
    points, index = distinct(np.concatenate([picks.sources, picks.receivers]))
    shots, geophones = np.split(index + 1, 2)
    table = {"s": shots, "g": geophones, "t": picks.time, "err": picks.error}
    table = {name: values for name, values in table.items() if np.isfinite(values).any()}
    table["valid"] = picks.valid.astype(int)
    left_out = [name for name, values in picks.extra.items() if not _fits(name, values)]
    table |= {name: values for name, values in picks.extra.items() if name not in left_out}
    flat, ground = points.shape[1] == 2, picks.topography
    lines = [
        f"{len(points)} # {'points' if flat else IN_3D}"
        + f", {LENGTHS_IN}{picks.length_unit}" * bool(picks.length_unit),
        "# x y" if flat else "# x y z",
        *_elevations(points),
        f"{len(picks)} # picks" + (f", {IN_SECONDS}" if doubt_seconds(picks) else ""),
        "# " + " ".join(table),
        *map("\t".join, zip(*(map(str, v.tolist()) for v in table.values()), strict=True)),
        *(["0"] if ground is None else [str(len(ground)), "# x y", *_elevations(ground)]),
        "",
    ]
    notes = [f"Column {name!r} was left out: a .sgt file cannot hold it." for name in left_out]
    if not picks.valid.all():
        notes.append("Rejected picks were written with valid 0, which pyGIMLi resets on loading.")
    return "\n".join(lines), notes


def _elevations(points: Float[np.ndarray, "point axis"]) -> list[str]:
    columns = (position_cells(column).tolist() for column in (*points.T[:-1], 0.0 - points[:, -1]))
    return ["\t".join(map(str, row)) for row in zip(*columns, strict=True)]


def _fits(name: str, values: np.ndarray) -> bool:
    """Tell whether an extra column can be written so that it reads back."""
    heading = pick_heading(name)
    if heading.role or heading.is_coordinate or not (name.isascii() and name.isidentifier()):
        return False
    return all(map(_WORD.fullmatch, values.tolist()))
