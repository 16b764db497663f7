"""The part of a model that a section shows, and its scale on paper."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxtomo.drawing.units import Units
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import sampled_points

_LARGEST = np.array([7.2, 5.0])
"""The greatest width and height of a section, in inches."""
_FLATTEST, _STRETCHED = 0.2, 0.33
"""A section whose height over width is below the first is exaggerated to about the second."""


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a section that a figure shows.

    Attributes:
        units: The units in which lengths and velocities are labelled.
        x: Positions from the left edge to the right.
        z: Depths from the top edge to the bottom.
        inches: The width and the height of the section on paper.
        exaggeration: The vertical exaggeration, which is 1 at true scale.
        elevation: Whether the vertical axis shows elevation, -z, as it does for land lines.
    """

    units: Units
    x: Float[np.ndarray, " column"]
    z: Float[np.ndarray, " row"]
    inches: tuple[float, float]
    exaggeration: float
    elevation: bool

    @property
    def up(self) -> float:
        """The factor that converts z to the vertical axis: -1 for elevation, and 1 for depth."""
        return -1.0 if self.elevation else 1.0

    @property
    def vertical(self) -> str:
        """The name of the vertical axis, `"Elevation"` or `"Depth"`."""
        return "Elevation" if self.elevation else "Depth"


def default_window(grid: Table, unit: str = "") -> Window:
    """Show the whole width of the grid, down to a little below the rays."""
    x, z, velocity = grid["x"].data, grid["z"].data, grid["velocity"].data
    deepest = z[np.nonzero(sampled_points(grid))[0].max()]
    z = np.array([z[0], min(max(deepest + 0.15 * (deepest - z[0]), z[1]), z[-1])])
    inches, exaggeration = on_paper(np.ptp(x), np.ptp(z))
    return Window(Units.of_velocity(velocity, unit), x, z, inches, exaggeration, bool(z.mean() < 0))


def on_paper(width: float, height: float) -> tuple[tuple[float, float], float]:
    """Choose the size in inches and the vertical exaggeration for a section of this extent."""
    exaggeration = 1.0
    if height < _FLATTEST * width:
        exaggeration = float(f"{_STRETCHED * width / height:.1g}")
    shape = np.array([width, height * exaggeration])
    across, up = shape * (_LARGEST / shape).min()
    return (float(across), float(up)), exaggeration
