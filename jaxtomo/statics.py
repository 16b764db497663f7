"""Delays that belong to a source or a receiver, and not to the ground between them."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxtomo.constant import Constant


class Statics(eqx.Module):
    """Seconds added to every time from, or at, each of some `positions`; zero elsewhere."""

    delay: Float[Array | np.ndarray, " sensor"]
    _positions: Constant = eqx.field(static=True)

    def __init__(self, positions: ArrayLike, delay: ArrayLike) -> None:
        self._positions = Constant(positions)
        self.delay = np.asarray(delay, dtype=float)

    @property
    def positions(self) -> Float[np.ndarray, "sensor axis"]:
        return self._positions.value

    def index(
        self, points: Float[np.ndarray, "point axis"], tolerance: float
    ) -> Int[np.ndarray, " point"]:
        """The entry of `delay` for each point; one past the last for a point that has none."""
        return np.asarray(KDTree(self.positions).query(points, distance_upper_bound=tolerance)[1])

    def at(
        self, points: Float[np.ndarray, "point axis"], tolerance: float
    ) -> Float[np.ndarray, " point"]:
        """The delay at each point."""
        return np.append(self.delay, 0)[self.index(points, tolerance)]
