"""Placing a line that was surveyed in map coordinates on its vertical section."""

from dataclasses import dataclass

import numpy as np

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks

_MAX_OFFLINE = 0.05
"""A sensor may lie off the line by at most this fraction of the line's length."""


@dataclass(frozen=True)
class Profile:
    """A straight line on the map, along which x is measured from `origin`."""

    origin: tuple[float, float]
    direction: tuple[float, float]

    @classmethod
    def through(cls, picks: Picks) -> "Profile":
        """Fit a line to the sensors of 3-D picks, with x = 0 at the first sensor along it."""
        points = np.unique(np.r_[picks.sources, picks.receivers][:, :2], axis=0)
        centre = points.mean(axis=0)
        direction = np.linalg.svd(points - centre, full_matrices=False)[2][0]
        direction = direction * np.sign(direction[np.argmax(np.abs(direction))])
        origin = centre + ((points - centre) @ direction).min() * direction
        return cls((float(origin[0]), float(origin[1])), (float(direction[0]), float(direction[1])))

    def project(self, picks: Picks) -> Picks:
        """Return the picks as `(x, z)` on this line, with a note of how far they were moved."""
        ends = np.stack([picks.sources, picks.receivers])
        relative = ends[..., :2] - self.origin
        along = relative @ self.direction
        off = np.abs(relative @ [-self.direction[1], self.direction[0]]).max()
        length = max(np.abs(along).max(), np.ptp(ends[..., 2]))
        if off > _MAX_OFFLINE * length:
            raise InputError(
                f"Sensors lie up to {off:.4g} off a line that is {length:.4g} long, so these picks "
                "are 3-D. The layered method needs a straight line: invert one line at a time, or "
                "use the grid method."
            )
        note = f"Projected onto a straight profile; the largest offline distance is {off:.3g}."
        sources, receivers = np.stack([along, ends[..., 2]], axis=-1)
        return picks.changed(sources=sources, receivers=receivers, notes=(*picks.notes, note))


def in_section(picks: Picks, profile: Profile | None) -> Picks:
    """Return `picks` as `(x, z)`. Without a profile, the section is a plane of constant y."""
    if picks.sources.shape[1] == 2:
        return picks
    return (profile or Profile((0.0, float(picks.sources[0, 1])), (1.0, 0.0))).project(picks)


def along_a_line(picks: Picks) -> bool:
    """Say whether `picks` are 2-D, or close enough to one vertical section."""
    try:
        return picks.sources.shape[1] == 2 or bool(Profile.through(picks).project(picks))
    except InputError:
        return False
