"""What was measured in boreholes along a line: velocity logs, and depths to interfaces."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxtomo.core.errors import InputError
from jaxtomo.core.public import refusing_tracers

_ERROR = 0.05
"""The default error, as a share of a velocity or of a depth."""


@refusing_tracers
@dataclass(frozen=True, eq=False, init=False)
class Boreholes:
    """Measurements in vertical holes, with a row for each. A single value stands for all rows.

    Each argument becomes an attribute of the same name. Lengths are in the unit of the picks.

    Args:
        x: The position of the row's hole along the section.
        depth: The depth of the row below the surface.
        velocity: The vertical P velocity that is logged there, or NaN in a row for an interface.
        interface: The number of the interface that is met there, which is that of the layer above
            it. It is 0 in a row for a velocity.
        error: One standard deviation of the velocity, or of the depth to the interface. Where it is
            left out or NaN, it is 5 % of that value.

    Raises:
        InputError: If the shapes differ, a value is out of range, or a row has both a velocity and
            an interface, or neither.

    Examples:
        >>> log = jt.Boreholes(30, [1, 2, 3], velocity=[500, 520, 2000])
        >>> log.error.tolist()
        [25.0, 26.0, 100.0]
        >>> rock = jt.Boreholes([30, 80], [2.5, 4.1], interface=1, error=0.2)
    """

    x: Float[np.ndarray, " row"]
    depth: Float[np.ndarray, " row"]
    velocity: Float[np.ndarray, " row"]
    interface: Int[np.ndarray, " row"]
    error: Float[np.ndarray, " row"]

    def __init__(
        self,
        x: ArrayLike,
        depth: ArrayLike,
        velocity: ArrayLike = np.nan,
        interface: ArrayLike = 0,
        error: ArrayLike = np.nan,
    ) -> None:
        given = (np.array(one, float, ndmin=1) for one in (x, depth, velocity, interface, error))
        try:
            at, below, logged, number, stated = np.stack(np.broadcast_arrays(*given))
        except ValueError:
            raise InputError("The columns of the boreholes differ in length.") from None
        if at.ndim != 1 or not len(at):
            raise InputError("The boreholes need flat columns, with at least one row.")
        for bad, problem in (
            (~np.isfinite(at + below), "needs a finite x and depth"),
            (below < 0, "has a negative depth. Depths are below the surface, positive down"),
            ((logged <= 0) | np.isinf(logged), "has a velocity that is not positive and finite"),
            (~(number >= 0) | (number % 1 != 0), "needs a whole number for its interface"),
            (np.isnan(logged) == (number == 0), "needs either a velocity or an interface"),
            ((number > 0) & (below == 0), "has an interface at the surface"),
            ((stated <= 0) | np.isinf(stated), "has an error that is not positive and finite"),
        ):
            if bad.any():
                raise InputError(f"Row {bad.argmax() + 1} of the boreholes {problem}.")
        stated = np.where(np.isnan(stated), _ERROR * np.where(number, below, logged), stated)
        vars(self).update(
            x=at, depth=below, velocity=logged, interface=number.astype(int), error=stated
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Boreholes":
        """Return the rows that a slice, a mask or indices select."""
        return Boreholes(**{name: column[rows] for name, column in vars(self).items()})


def logs_of(boreholes: Boreholes | None) -> list[Boreholes]:
    """Return the velocities of each hole from the top down, with the holes in order of x."""
    if boreholes is None:
        return []
    order = np.lexsort((boreholes.depth, boreholes.x))
    order = order[boreholes.interface[order] == 0]
    return [boreholes[order[boreholes.x[order] == x]] for x in np.unique(boreholes.x[order])]


class BoreholeFit(NamedTuple):
    """How a model explains the boreholes.

    Attributes:
        data: The rows as they were fitted. A dense log is averaged, and errors are larger beside a
            jump.
        predicted: The model's velocity for each row, or its depth to the row's interface.
    """

    data: Boreholes
    predicted: Float[np.ndarray, " row"]

    @property
    def misfit(self) -> Float[np.ndarray, " row"]:
        """Measured less predicted, in errors. Velocities are compared by their logarithms."""
        data = self.data
        logged = np.log(data.velocity / self.predicted) * data.velocity
        return np.where(data.interface, data.depth - self.predicted, logged) / data.error
