"""A summary of attributes, to check that a file was understood before inverting it."""

import numpy as np
from jaxtyping import Float

from jaxtomo.nip.attributes import Attributes
from jaxtomo.status import Status, status_names


def describe(picks: Attributes) -> list[str]:
    """Plain lines on the ranges of the attributes and of their errors, then the notes."""
    usable = picks.status == Status.OK
    lines = [
        f"Picks: {len(picks):,} with CRS attributes, {usable.sum():,} usable",
        f"Extent: x {picks.x.min() + 0:.9g} to {picks.x.max() + 0:.9g}",
        f"Set aside: {reasons(picks.status) or 'none'}",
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


def reasons(status: np.ndarray) -> str:
    """How many picks have each status but `ok`."""
    names, counts = np.unique(status_names(status[status != Status.OK]), return_counts=True)
    return ", ".join(f"{n:,} `{name}`" for name, n in zip(names, counts, strict=True))


def _range(values: Float[np.ndarray, " pick"]) -> str:
    low, middle, high = (f"{float(f'{v:.4g}'):g}" for v in np.percentile(values, [0, 50, 100]))
    return low if low == high else f"{low} to {high}, median {middle}"
