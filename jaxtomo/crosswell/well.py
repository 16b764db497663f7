"""The path of a well, from coordinates or from a deviation survey."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers


@refusing_tracers
class Well:
    """The path of a well, as stations that are joined by straight lines.

    Args:
        points: `(x, y, z)` of each station, from the top down. z is depth, positive down.
        md: The measured depth of each station, in the same unit. By default it is the length
            along the well, counted on from the first z.

    Raises:
        InputError: If there are fewer than two stations, or the measured depths do not increase.

    Examples:
        >>> well = jt.crosswell.Well([(0, 0, 0), (30, 0, 40)])
        >>> well.at(25).tolist()
        [15.0, 0.0, 20.0]
    """

    def __init__(self, points: ArrayLike, md: ArrayLike | None = None) -> None:
        self.points = np.array(points, float)
        if self.points.ndim != 2 or self.points.shape[1] != 3 or len(self.points) < 2:
            raise InputError("A well needs two or more stations of (x, y, z).")
        lengths = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        self.md = np.cumsum([self.points[0, 2], *lengths]) if md is None else np.array(md, float)
        if self.md.shape != (len(self.points),) or not np.all(np.diff(self.md) > 0):
            raise InputError("A well needs a measured depth for each station, each one greater.")
        self._directions: Float[np.ndarray, "station 3"] | None = None

    @classmethod
    def from_deviation(
        cls, head: ArrayLike, md: ArrayLike, inclination: ArrayLike, azimuth: ArrayLike
    ) -> "Well":
        """Build a well from a deviation survey, by the method of minimum curvature.

        Args:
            head: `(x, y, z)` of the first station. z is depth, positive down.
            md: The measured depth of each station, in the unit of `head`.
            inclination: Degrees from the vertical at each station.
            azimuth: Degrees clockwise from +y, which is north, towards +x, at each station.

        Returns:
            A well whose stations are joined by circular arcs.

        Raises:
            InputError: If the well reverses its direction between two stations.

        Examples:
            >>> well = jt.crosswell.Well.from_deviation((0, 0, 0), [0, 100], 30, 90)
            >>> well.at(100).round(1).tolist()
            [50.0, 0.0, 86.6]
        """
        md, tilt, turn = np.broadcast_arrays(md, np.radians(inclination), np.radians(azimuth))
        directions = np.c_[np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)]
        if np.any(np.sum(directions[:-1] * directions[1:], axis=1) < -0.99):
            raise InputError("A well cannot turn right round between two stations.")
        steps = np.diff(md)[:, None] * _arc(directions[:-1], directions[1:], np.ones(len(md) - 1))
        well = cls(np.cumsum(np.vstack([np.asarray(head, float), steps]), axis=0), md)
        well._directions = directions
        return well

    def at(self, md: ArrayLike) -> Float[np.ndarray, "... 3"]:
        """Find the positions at measured depths.

        Beyond its stations the well goes straight on.

        Args:
            md: Measured depths, as a number or an array.

        Returns:
            `(x, y, z)` along a new last axis. z is depth, positive down.
        """
        md = np.asarray(md, float)
        leg = np.clip(np.searchsorted(self.md, md) - 1, 0, len(self.md) - 2)
        length = np.diff(self.md)[leg]
        share = (md - self.md[leg]) / length
        if self._directions is None:
            return self.points[leg] + share[..., None] * np.diff(self.points, axis=0)[leg]
        start, end, within = self._directions[leg], self._directions[leg + 1], np.clip(share, 0, 1)
        beyond = (share - within)[..., None] * np.where(share[..., None] < 0, start, end)
        return self.points[leg] + length[..., None] * (_arc(start, end, within) + beyond)


def _arc(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> Float[np.ndarray, "... 3"]:
    """Return the displacement along a `share` of an arc of unit length between two directions."""
    angle = np.maximum(2 * np.arcsin(np.linalg.norm(end - start, axis=-1) / 2), 1e-9)
    common = 2 * np.sin(angle * share / 2) / (angle * np.sin(angle))
    early, late = common * np.sin(angle * (1 - share / 2)), common * np.sin(angle * share / 2)
    return early[..., None] * start + late[..., None] * end


class Log(NamedTuple):
    """Velocities down a well, which may be known by its name or by its place on the map."""

    name: str
    depth: Float[np.ndarray, " sample"]
    velocity: Float[np.ndarray, " sample"]
    place: Float[np.ndarray, "sample 2"] | None = None
