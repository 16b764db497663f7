"""CRS attributes as a kind of picks: how they are read, written, described and drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.status import Status, status_counts
from jaxtomo.io.picks.formats import PickFile
from jaxtomo.io.tables.headed import find_header
from jaxtomo.nip.attributes import Attributes
from jaxtomo.nip.files.csv import find_attribute_header, format_attributes, parse_attributes
from jaxtomo.protocol.picks import PickKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AttributePicks(PickKind):
    container = Attributes
    name = "CRS attributes (x, t0, angle, radius, v0)"

    def read(self, file: PickFile, settings: Any) -> Attributes | None:
        if not (header := find_attribute_header(file.lines)) or find_header(file.lines):
            return None
        if file.topography is not None:
            raise InputError(f"{file.path}: CRS attributes are at a flat datum. Omit --topography.")
        return parse_attributes(file.path, file.lines, header, file.overrides, file.notes)

    def format(
        self, path: str, picks: Any, columns: Mapping[str, np.ndarray]
    ) -> tuple[str, list[str]]:
        if not path.lower().endswith((".csv", ".csv.gz")):
            raise InputError(f"{path}: for CRS attributes the name must end in .csv or .csv.gz.")
        return format_attributes(path, picks, columns), []

    def describe(self, picks: Attributes) -> list[str]:
        """List the ranges of the attributes and of their errors, and then the notes."""
        usable = picks.status == Status.OK
        lines = [
            f"Picks: {len(picks):,} with CRS attributes, {usable.sum():,} usable",
            f"Extent: x {picks.x.min() + 0:.9g} to {picks.x.max() + 0:.9g}",
            f"Set aside: {status_counts(picks.status) or 'none'}",
        ]
        if usable.any():
            used = picks[usable]
            ranges = {
                "Two-way times (s)": used.time,
                "Emergence angles (degrees)": used.angle,
                "Radii": used.radius,
                "Near-surface velocities": used.v0,
                "Stacking velocities": used.stacking_velocity,
            }
            names = "t0 (s)", "M", "the angle (degrees)", "x"
            ranges |= {f"Errors of {name}": e for name, e in zip(names, used.errors.T, strict=True)}
            lines += [f"{name}: {_range(values)}" for name, values in ranges.items()]
        return lines + [f"Note: {note}" for note in picks.notes]

    def figure(self, picks: Attributes) -> "Figure":
        from jaxtomo.nip.figures import picks_figure  # Only drawing needs matplotlib.

        return picks_figure(picks)

    def phases(self, picks: Attributes) -> np.ndarray:
        return np.full(len(picks), "normal rays")

    def positions(self, picks: Attributes) -> dict[str, np.ndarray]:
        return {"midpoint": picks.x[:, None]}


PICKS = AttributePicks()


def _range(values: Float[np.ndarray, " pick"]) -> str:
    low, middle, high = (f"{float(f'{v:.4g}'):g}" for v in np.percentile(values, [0, 50, 100]))
    return low if low == high else f"{low} to {high}, median {middle}"
