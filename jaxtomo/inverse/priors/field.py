"""What is believed of one group of unknowns before the picks are seen (eqs 14-18)."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.distance import cdist

_MATERN = 4.75
"""This factor makes Matérn's correlation 0.05 at one range, like the exponential's."""


@dataclass(frozen=True, eq=False)
class Field:
    """A random field over some unknowns: a layer's velocities, an interface, or a set of statics.

    Attributes:
        name: Its name in reports.
        index: Its unknowns.
        points: Their coordinates. With no axes, they are independent of each other.
        deviation: The standard deviation of each.
        ranges: The distance along each axis at which correlation has all but gone.
        shape: `"exponential"`, `"matern"`, `"gaussian"` or `"spherical"`; or `"tikhonov"`,
            for which second derivatives take the place of a covariance.
        nugget: The share of the variance that is added on the diagonal.
        chosen: For the deviation and each range, whether the picks are to choose it.
        triangles: The mesh over `points`, for Tikhonov smoothing in two dimensions.
        least, longest: The least deviation, and the longest range, that the picks may choose.
        basis: If given, the field is one of coefficients at `points`, and this matrix takes them
            to the unknowns. Its covariance adds to that of the field which holds those unknowns.
        fitted: The coefficients that are already part of the prior mean, because they were fitted
            to the picks. The likelihood counts them as a departure from the mean.
    """

    name: str
    index: Int[np.ndarray, " member"]
    points: Float[np.ndarray, "member axis"]
    deviation: float
    ranges: tuple[float, ...] = ()
    shape: str = "exponential"
    nugget: float = 0.0
    chosen: tuple[bool, ...] = (False,)
    triangles: Int[np.ndarray, "triangle 3"] | None = None
    least: float = 0.0
    longest: float = np.inf
    basis: Float[np.ndarray, "member coefficient"] | None = None
    fitted: Float[np.ndarray, " coefficient"] | None = None

    @property
    def scaled(self) -> Float[np.ndarray, "member axis"]:
        """The points in units of the ranges (eq. 14)."""
        return (self.points - self.points.min(axis=0)) / self.ranges

    def root(self) -> Float[np.ndarray, "point point"]:
        """Return a matrix L for which L Lᵀ is the covariance at `points`, if they are few."""
        if not self.ranges:
            return self.deviation * np.eye(len(self.points))
        values, vectors = np.linalg.eigh(correlation(self.shape, cdist(self.scaled, self.scaled)))
        return self.deviation * vectors * np.sqrt(np.maximum(values, 0))


def correlation(shape: str, distance: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Evaluate eqs 15-18, or Matérn's function of order 3/2. Tikhonov uses the exponential."""
    if shape == "gaussian":
        return np.exp(-3 * distance**2)
    if shape == "matern":
        return (1 + _MATERN * distance) * np.exp(-_MATERN * distance)
    if shape == "spherical":
        distance = np.minimum(distance, 1)
        return 1 - 1.5 * distance + 0.5 * distance**3
    return np.exp(-3 * distance)


def decay(shape: str, distance: np.ndarray, value: np.ndarray) -> Float[np.ndarray, "..."]:
    """Return minus the slope of `correlation`, whose `value` is known, divided by the distance."""
    if shape == "gaussian":
        return 6 * value
    if shape == "matern":
        return _MATERN**2 * value / (1 + _MATERN * distance)
    slope = 1.5 * (1 - np.minimum(distance, 1) ** 2) if shape == "spherical" else 3 * value
    return slope / np.maximum(distance, 1e-12)
