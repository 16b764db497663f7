"""The rectangle on the map over which a model's polynomials are defined."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers
from jaxtomo.crosswell.polynomial import chebyshev
from jaxtomo.runtime.constant import namespace

_MARGIN = 1.1
"""The ratio of a box's size to that of the points around which it is drawn."""
_NARROWEST = 0.5
"""The least ratio of width to length.

Rays leave the plane of two wells if the beds dip across it.
"""


@refusing_tracers
@dataclass(frozen=True)
class Box:
    """A rectangle on the map, in which the coordinates u and v run from -1 to 1.

    Lengths are in the unit of the picks. The v axis points 90° anticlockwise from the u axis.

    Attributes:
        centre: x and y of the centre, where u = v = 0.
        half: Half the length, along u, and half the width, along v.
        direction: x and y of the unit vector along u.

    Examples:
        >>> box = jt.crosswell.Box(centre=(50, 0), half=(50, 25))
        >>> box.scaled(100, 12.5)
        (1.0, 0.5)
    """

    centre: tuple[float, float]
    half: tuple[float, float]
    direction: tuple[float, float] = (1.0, 0.0)

    def __post_init__(self) -> None:
        values = np.array([self.centre, self.half, self.direction], float)
        if not (np.isfinite(values).all() and (values[1] > 0).all()):
            raise InputError("A box needs a finite centre, and a positive length and width.")
        if abs(np.hypot(*values[2]) - 1) > 1e-9:
            raise InputError(f"The direction of a box must be a unit vector, not {self.direction}.")
        for name, pair in zip(("centre", "half", "direction"), values.tolist(), strict=True):
            object.__setattr__(self, name, tuple(pair))

    @classmethod
    def around(cls, points: Float[np.ndarray, "point 3"]) -> "Box":
        """Return a box a little larger than some points, along the line on which they spread most.

        Args:
            points: `(x, y, z)` in each row. z is ignored.

        Returns:
            A box whose shorter side is at least half as long as the other.
        """
        middle = (points[:, :2].min(axis=0) + points[:, :2].max(axis=0)) / 2
        plan = points[:, :2] - middle
        spreads, axes = np.linalg.eigh(np.cov(plan.T))
        # Among wells that surround an area, rounding would choose the direction.
        u = axes[:, 1] if spreads[1] > 1.5 * spreads[0] else np.array([1.0, 0.0])
        u = u * np.sign(u[np.argmax(np.abs(u) * [1.000001, 1])])
        turn = np.array([u, [-u[1], u[0]]])
        low, high = (plan @ turn.T).min(axis=0), (plan @ turn.T).max(axis=0)
        half = np.maximum(high - low, _NARROWEST * (high - low).max()) * _MARGIN / 2
        return cls(tuple(middle + (low + high) / 2 @ turn), tuple(half), tuple(u))

    def scaled(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Convert map coordinates to u and v.

        Args:
            x: x on the map, as a number or an array.
            y: y on the map, which broadcasts with `x`.

        Returns:
            u and v, which lie from -1 to 1 inside the box.
        """
        x, y, (east, north) = x - self.centre[0], y - self.centre[1], self.direction
        return (x * east + y * north) / self.half[0], (y * east - x * north) / self.half[1]

    def on_map(self, u: Any, v: Any) -> tuple[Any, Any]:
        """Convert u and v to map coordinates.

        This is the inverse of `scaled`.

        Args:
            u: The coordinate along the box, from -1 to 1 inside it.
            v: The coordinate across the box, which broadcasts with `u`.

        Returns:
            x and y on the map.
        """
        u, v, (east, north) = u * self.half[0], v * self.half[1], self.direction
        return self.centre[0] + u * east - v * north, self.centre[1] + u * north + v * east

    def terms(self, x: Any, y: Any) -> Float[np.ndarray, "*point 10"]:
        """Evaluate the ten Chebyshev terms at points on the map.

        Args:
            x: x on the map, as a number or an array.
            y: y on the map, which broadcasts with `x`.

        Returns:
            The terms along a new last axis, in the order that `CrosswellModel` describes.
        """
        xp = namespace(x, y)
        return chebyshev(*self.scaled(xp.asarray(x, float), xp.asarray(y, float)))

    def holds(self, x: Any, y: Any) -> Bool[np.ndarray, "*point"]:
        """Tell which points on the map lie in the box.

        Args:
            x: x on the map, as a number or an array.
            y: y on the map, which broadcasts with `x`.

        Returns:
            True for each point inside the box or on its edge.
        """
        u, v = self.scaled(x, y)
        return (abs(u) <= 1 + 1e-9) & (abs(v) <= 1 + 1e-9)


def in_space(points: Any) -> Any:
    """Return points `(x, z)` as `(x, 0, z)`, and 3-D points unchanged. JAX may trace them."""
    return points if points.shape[-1] == 3 else points[..., np.array([0, 0, 1])] * np.r_[1, 0, 1]
