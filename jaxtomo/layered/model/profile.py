"""Placing a line that was surveyed in map coordinates on its vertical section."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxtomo.core.depth_profile import time_curve
from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks
from jaxtomo.core.status import Status
from jaxtomo.geometry import crooked
from jaxtomo.geometry.polygons import Points, lengths, project

Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Profile:
    """A straight line on the map, along which x is measured from `origin`."""

    origin: tuple[float, float]
    direction: tuple[float, float]

    @classmethod
    def through(cls, picks: Picks) -> "Profile":
        """Fit a line to the sensors of 3-D picks, with x = 0 at the first sensor along it."""
        return Profile(*as_pairs(np.array(crooked.straight_line(picks))))

    def on_map(self, x: Float[np.ndarray, " point"]) -> Points:
        """Return the map coordinates of positions along the section."""
        return self.origin + np.outer(x, self.direction)

    def locate(self, points: Points) -> tuple[Float[np.ndarray, " point"], ...]:
        """Return the x of points on the map, and their distances from the line."""
        relative = points - self.origin
        return relative @ self.direction, np.abs(relative @ [-self.direction[1], self.direction[0]])

    def project(self, picks: Picks) -> Picks:
        """Return the picks as `(x, z)` on this line, with a note of how far they were moved."""
        ends = np.stack([picks.sources, picks.receivers])
        along, off = self.locate(ends[..., :2].reshape(-1, 2))
        length = max(np.abs(along).max(), np.ptp(ends[..., 2]))
        if off.max() > crooked.MAX_OFFLINE * length:
            raise InputError(
                f"Sensors lie up to {off.max():.4g} off a line that is {length:.4g} long, so these "
                "picks are 3-D. The layered method needs one line: invert one at a time, or use "
                "the grid method."
            )
        sources, receivers = np.stack([along.reshape(2, -1), ends[..., 2]], axis=-1)
        notes = *picks.notes, self._note(float(off.max()))
        return picks.changed(sources=sources, receivers=receivers, notes=notes)

    def correction(self, picks: Picks) -> Float[np.ndarray, " pick"]:
        """Return the seconds that turn the times in the section into those between the sensors."""
        return np.zeros(len(picks))

    def _note(self, offline: float) -> str:
        return f"Projected onto a straight profile; the largest offline distance is {offline:.3g}."


@dataclass(frozen=True)
class CrookedProfile(Profile):
    """A line with bends, along which x is measured. It sets off from `origin` in `direction`.

    A wave cuts across a bend, so two sensors are closer than they are in the section. The time
    that this saves is read from the line's mean curve of time against distance. That is exact in
    level layers, and leaves every sensor where it is along the line.

    Attributes:
        corners: The points of the line on the map, in order.
        curve: Distances, and the mean time at each.
    """

    corners: Pairs
    curve: Pairs

    @classmethod
    def through(cls, picks: Picks) -> "CrookedProfile":
        """Follow the sensors of 3-D picks, with x = 0 at the first of them."""
        corners, used = crooked.course(picks), picks[picks.status == Status.OK]
        if np.any(used.phase != "first"):
            raise InputError(
                "The line is crooked, and only first arrivals can be corrected for that. Invert "
                'its straight parts one at a time, or set geometry = "line" to project it.'
            )
        distance = 1.5 * lengths(corners).sum() * np.linspace(0, 1, 200) ** 2
        curve = np.c_[distance, time_curve(used.distance, used.time, distance)]
        heading = (corners[1] - corners[0]) / lengths(corners)[0]
        origin, direction = as_pairs(np.array([corners[0], heading]))
        return cls(origin, direction, as_pairs(corners), as_pairs(curve))

    def on_map(self, x: Float[np.ndarray, " point"]) -> Points:
        corners, along = self._extended()
        return np.column_stack([np.interp(x, along, axis) for axis in corners.T])

    def locate(self, points: Points) -> tuple[Float[np.ndarray, " point"], ...]:
        corners, along = self._extended()
        x, off = project(points, corners)
        return x + along[0], off

    def correction(self, picks: Picks) -> Float[np.ndarray, " pick"]:
        curve = np.array(self.curve).T
        true, along = (np.interp(one.distance, *curve) for one in (picks, in_section(picks, self)))
        return true - along

    def _extended(self) -> tuple[Points, Float[np.ndarray, " point"]]:
        """Return the corners, with a long straight piece at each end, and the x of each."""
        corners = np.array(self.corners)
        steps = lengths(corners)
        outwards = (corners[[0, -1]] - corners[[1, -2]]) * steps.sum() / steps[[0, -1], None]
        first, last = corners[[0, -1]] + outwards
        corners = np.vstack([first, corners, last])
        return corners, np.r_[0, np.cumsum(lengths(corners))] - steps.sum()

    def _note(self, offline: float) -> str:
        return (
            f"The section follows the line for {lengths(np.array(self.corners)).sum():.4g}, and "
            f"the largest offline distance is {offline:.3g}. Each time is modelled at the true "
            "distance between its sensors."
        )


def as_pairs(points: Points) -> Pairs:
    """Convert points to tuples, which a static field of a model can hold."""
    return tuple((x, y) for x, y in points.tolist())


def in_section(picks: Picks, profile: Profile | None) -> Picks:
    """Return `picks` as `(x, z)`. Without a profile, the section is a plane of constant y."""
    if picks.sources.shape[1] == 2:
        return picks
    return (profile or Profile((0.0, float(picks.sources[0, 1])), (1.0, 0.0))).project(picks)


def along_a_line(picks: Picks) -> bool:
    """Say whether `picks` are 2-D, or follow one line on the map."""
    if picks.sources.shape[1] == 2:
        return True
    return crooked.is_near_straight_line(picks) or crooked.is_crooked(picks)
