"""What the figures of one result share: the sampled ground, the cuts, and the colours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter, grey_closing

from jaxtomo.core.picks import distinct
from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_map, spanning
from jaxtomo.drawing.sampled import sampled_weight
from jaxtomo.drawing.units import Units
from jaxtomo.grid.forward.survey import in_space
from jaxtomo.grid.model import Grid
from jaxtomo.grid.surface import interpolate
from jaxtomo.inverse.result import BaseResult

_FADED = 0.2  # the strength of colour that unsampled ground keeps
_MOST_MARKS = 2500


class Cut(NamedTuple):
    """A vertical plane, as points of the map and their coordinate along it."""

    name: str
    x: Float[np.ndarray, " column"]
    y: Float[np.ndarray, " column"]
    along: Float[np.ndarray, " column"]
    label: str

    def project(self, points: Float[np.ndarray, "point 3"]) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinate of each point along the cut, and its distance from the cut."""
        chord = np.array([self.x[-1] - self.x[0], self.y[-1] - self.y[0]])
        east, north = chord / np.ptp(self.along)
        x, y = points[:, 0] - self.x[0], points[:, 1] - self.y[0]
        return self.along[0] + x * east + y * north, np.abs(y * east - x * north)


@dataclass(frozen=True, eq=False)
class Scene:
    """A result, ready to be drawn.

    Attributes:
        sampled: A weight on the nodes that is 1 in sampled ground and falls smoothly to 0 outside.
        z: The top and the base of what is shown.
    """

    result: BaseResult
    units: Units
    sampled: Float[np.ndarray, "z y x"]
    colours: ScalarMappable
    cuts: list[Cut]
    z: tuple[float, float]
    sensors: list[Float[np.ndarray, "sensor 3"]]

    @classmethod
    def of(cls, result: BaseResult) -> "Scene":
        model, grid = result.model, result.model.grid
        velocity, sampled = np.asarray(model.velocity), reached(result.coverage[0])
        if "sampled" in (appraised := result._appraised):
            sampled = sampled_weight(appraised, **dict(zip("xyz", grid.nodes, strict=True)))
        units, seen = (
            Units.of_velocity(velocity, result.picks.length_unit),
            sampled >= sampled.max() / 2,
        )
        depth = grid.nodes[2]
        # Sample the levels evenly in depth, since thin ones hold many nodes but fill few pixels.
        levels = np.interp(np.linspace(grid.z[0], grid.z[-1], 60), grid.z, range(len(grid.z)))
        shown = np.round(levels).astype(int)
        norm = spanning(velocity[shown][seen[shown]] * units.scale, (2, 99))
        top, base = depth.min(), depth[seen].max()
        if model.reflector is not None:
            base = max(base, np.max(model.reflector.depth))
        base = min(base + 0.1 * (base - top) + 0.02 * np.ptp(depth), depth.max())
        ends = result.picks.sources, result.picks.receivers
        sensors = [distinct(in_space(grid, end))[0] for end in ends]
        colours, cuts = ScalarMappable(norm, colour_map("roma")), _cuts(grid, result.coverage[0])
        return cls(result, units, sampled, colours, cuts, (top, base), sensors)

    @property
    def elevation(self) -> bool:
        """Whether vertical axes show -z."""
        return self.z[0] < 0

    def draw_sensors(self, axes: Axes, points: list[np.ndarray], size: float = 1.0) -> list[Line2D]:
        """Draw the sources and the receivers at `points`, which are in the axes' coordinates."""
        styles = ("Sources", "*", 7.5, "#ffd84d"), ("Receivers", "v", 3.0, frame.INK)
        marks = []
        for at, (label, marker, width, colour) in zip(points, styles, strict=True):
            width *= size * np.clip((60 / (len(at) + 1)) ** 0.3, 0.4, 1)
            style = {"ms": width, "mfc": colour, "mec": frame.INK, "mew": 0.3, "label": label}
            at = at[:: 1 + len(at) // _MOST_MARKS]
            marks += axes.plot(*at.T, marker, zorder=5 + 1 / (len(at) + 1), clip_on=False, **style)
        return marks


def reached(coverage: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Return 1 where `coverage` is significant or has only a narrow gap, falling to 0 elsewhere."""
    if not np.any(coverage > 0):
        return np.zeros(coverage.shape)
    hit = (coverage > 0.02 * np.median(coverage[coverage > 0])).astype(float)
    return np.minimum(1.6 * gaussian_filter(grey_closing(hit, 3), 0.5, mode="nearest"), 1)


def draw_faded(
    axes: Axes, x: np.ndarray, y: np.ndarray, colours: np.ndarray, sampled: np.ndarray
) -> None:
    """Draw RGBA `colours`, which lie in [0, 1], paler where they are not `sampled`."""
    strength = _FADED + (1 - _FADED) * sampled[..., None]
    pixels = np.dstack([1 - strength * (1 - colours[..., :3]), colours[..., 3]])
    frame.draw_pixels(axes, x, y, (255 * pixels).astype(np.uint8))


def _cuts(grid: Grid, coverage: Float[np.ndarray, "z y x"]) -> list[Cut]:
    """Choose the sections to draw.

    A 2-D model has one. A 3-D model has two through the centre of the coverage, in the directions
    that meet the most rays.
    """
    if len(grid.y) == 1:
        x = np.linspace(grid.x[0], grid.x[-1], 600)
        return [Cut("", x, np.full(len(x), grid.y[0]), x, "Distance")]
    plan = np.tensordot(np.gradient(grid.z), np.sqrt(coverage), 1) + 1e-30
    centre = np.array([plan.sum(axis=0) @ grid.x, plan.sum(axis=1) @ grid.y]) / plan.sum()
    box = np.array([grid.x[[0, -1]], grid.y[[0, -1]]]) - centre[:, None]

    def cut(degrees: int, name: str = "") -> Cut:
        heading = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        limits = np.sort(box / np.where(np.abs(heading) < 1e-9, 1e-9, heading)[:, None], axis=1)
        along = np.linspace(limits[:, 0].max(), limits[:, 1].min(), 600)
        x, y = centre[:, None] + heading[:, None] * along
        own = {0: (x, "x"), 90: (y, "y")}.get(degrees, (along - along[0], "Distance"))
        return Cut(name, x, y, *own)

    angles = np.arange(-87, 91, 3)
    tried = map(cut, angles.tolist())
    rays = np.array([interpolate(plan, (grid.y, grid.x), (c.y, c.x)).mean() for c in tried])
    rays *= np.where(angles % 90 == 0, 1.3, 1)  # An oblique cut must be clearly better to win.
    first = int(angles[rays.argmax()])
    second = int(angles[np.argmax(rays * (np.abs((angles - first) % 180 - 90) <= 45))])
    return [cut(angle, name) for angle, name in zip(sorted([first, second]), "AB", strict=True)]
