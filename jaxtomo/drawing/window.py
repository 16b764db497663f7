"""The part of a model that a section shows, and its scale on paper."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxtomo.drawing.units import Units
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import sampled_points

_LARGEST = np.array([7.2, 5.0])  # inches
_FLATTEST, _STRETCHED = 0.2, 0.33  # height over width: the least at true scale, and the aim if not


@dataclass(frozen=True, eq=False)
class Window:
    """The part of a section that a figure shows.

    Attributes:
        x, z: From edge to edge.
        inches: The width and the height on paper.
        exaggeration: Of the vertical scale; 1 is true scale.
        elevation: Whether the vertical axis shows -z, as on land lines.
    """

    units: Units
    x: Float[np.ndarray, " column"]
    z: Float[np.ndarray, " row"]
    inches: tuple[float, float]
    exaggeration: float
    elevation: bool

    @property
    def up(self) -> float:
        """The factor that takes z to the vertical axis."""
        return -1.0 if self.elevation else 1.0

    @property
    def vertical(self) -> str:
        return "Elevation" if self.elevation else "Depth"


def default_window(grid: Table) -> Window:
    """Show the whole width of the grid, down to a little below the rays."""
    x, z, velocity = grid["x"].data, grid["z"].data, grid["velocity"].data
    deepest = z[np.nonzero(sampled_points(grid))[0].max()]
    z = np.array([z[0], min(max(deepest + 0.15 * (deepest - z[0]), z[1]), z[-1])])
    inches, exaggeration = on_paper(np.ptp(x), np.ptp(z))
    return Window(Units.of_velocity(velocity), x, z, inches, exaggeration, bool(z.mean() < 0))


def on_paper(width: float, height: float) -> tuple[tuple[float, float], float]:
    """The inches for a section of this size, and its vertical exaggeration."""
    exaggeration = 1.0
    if height < _FLATTEST * width:
        exaggeration = float(f"{_STRETCHED * width / height:.1g}")
    shape = np.array([width, height * exaggeration])
    across, up = shape * (_LARGEST / shape).min()
    return (float(across), float(up)), exaggeration
