"""Depth slices, and the map of the reflector."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_bar, colour_map, round_values
from jaxtomo.drawing.frame import FONT, INK
from jaxtomo.grid.figures.scene import Scene, draw_faded, reached
from jaxtomo.grid.model import Grid
from jaxtomo.grid.surface import interpolate

_LEFT, _RIGHT, _ABOVE, _BELOW = 0.85, 0.95, 0.35, 0.55  # inches around a map
_SLICES = 6
_LEAST_RANGE = 0.12
"""The least colour range, relative to the velocity, so that noise does not look like structure."""


def slices_figure(scene: Scene) -> Figure:
    """Draw the velocity on some levels, from the top of the rays to near their base.

    Each slice has its own colour scale, or the increase with depth would hide everything else.
    """
    model, units = scene.result.model, scene.units
    grid, area = model.grid, scene.sampled.sum(axis=(1, 2))
    seen = np.flatnonzero(area >= 0.25 * area.max())
    levels = np.unique(np.linspace(seen[0], seen[-1], _SLICES + 2)[1:-1].round().astype(int))
    figure, panels, (x, y) = _maps(grid, len(levels), 2.9)
    for axes, level in zip(panels, levels, strict=True):
        slowness, sampled = (
            interpolate(values[level], (grid.y, grid.x), (y[:, None], x))
            for values in (1 / np.asarray(model.velocity), scene.sampled)
        )
        velocity = units.scale / slowness
        low, high = np.percentile(velocity[sampled >= 0.9 * sampled.max()], [0.5, 99.5])
        half = max(high - low, _LEAST_RANGE * low) / 2
        norm = Normalize((low + high) / 2 - half, (low + high) / 2 + half)
        colours = ScalarMappable(norm, colour_map("roma"))
        draw_faded(axes, x, y, colours.to_rgba(velocity), sampled)
        _finish(axes, scene, sensors=level == levels[0])
        plain = grid.z[0] >= 0 and not np.any(grid.surface.depth)
        depth = f"{grid.z[level] - (not plain) * grid.z[0]:.3g} {units.length}"
        frame.title(axes, f"Depth {depth}" if plain else f"{depth} below the surface")
        colour_bar(axes, colours, f"Velocity ({units.velocity})")
    return figure


def reflector_figure(scene: Scene) -> Figure:
    """Draw the reflector's depth with contours, faded where nothing reflects."""
    reflector, coverage = scene.result.model.reflector, scene.result.coverage
    figure, (axes,), (x, y) = _maps(scene.result.model.grid, 1, 4.6)
    sampled = reached(coverage[1]) if len(coverage) > 1 else np.ones(reflector.depth.shape)
    sampled = interpolate(sampled, (reflector.y, reflector.x), (y[:, None], x))
    values = reflector(x, y[:, None]) * (-1 if scene.elevation else 1)
    low, high = np.percentile(values[sampled >= 0.5 * sampled.max()], [0, 100])
    margin = max(0.005 * np.ptp(scene.z) - (high - low) / 2, 0)  # for a flat reflector
    norm = Normalize(low - margin, high + margin)
    colours = ScalarMappable(norm, colour_map("batlow" if scene.elevation else "batlow_r"))
    draw_faded(axes, x, y, colours.to_rgba(values), sampled)
    masked = np.ma.masked_where(sampled < 0.5, values)
    if masked.count() and not margin:
        axes.contour(x, y, masked, round_values(norm), colors="k", linewidths=0.4, linestyles="-")
    _finish(axes, scene, sensors=True)
    frame.title(axes, "Reflector")
    quantity = "Elevation" if scene.elevation else "Depth"
    colour_bar(axes, colours, f"{quantity} ({scene.units.length})")
    return figure


def _maps(grid: Grid, count: int, side: float) -> tuple[Figure, list[Axes], list[np.ndarray]]:
    """Lay out maps at true scale, of about `side`² square inches each, and their pixels."""
    size = np.array([np.ptp(grid.x), np.ptp(grid.y)])
    size = np.maximum(size * min(side / np.sqrt(size.prod()), 2.4 * side / size.max()), 0.6)
    pitch = size + np.array([_LEFT + _RIGHT, _ABOVE + _BELOW])
    across = int(np.clip(9.8 // pitch[0], 1, count))
    down = -(-count // across)
    figure = frame.new_figure(across * pitch[0], down * pitch[1], 150)
    corners = [pitch * [n % across, down - 1 - n // across] + [_LEFT, _BELOW] for n in range(count)]
    pixels = [
        np.linspace(axis[0], axis[-1], int(70 * inches))
        for axis, inches in zip((grid.x, grid.y), size, strict=True)
    ]
    return figure, [frame.add_axes(figure, *corner, *size) for corner in corners], pixels


def _finish(axes: Axes, scene: Scene, *, sensors: bool) -> None:
    grid, unit = scene.result.model.grid, scene.units.length
    if sensors:
        scene.draw_sensors(axes, [points[:, :2] for points in scene.sensors], 0.75)
        for cut in scene.cuts:
            axes.plot(cut.x[[0, -1]], cut.y[[0, -1]], color=INK, linewidth=0.5, dashes=(5, 3))
            for at, text in ((20, cut.name), (-21, f"{cut.name}′")):
                box = {"color": "white", "pad": 0.5, "alpha": 0.8}
                axes.text(cut.x[at], cut.y[at], text, size=FONT, ha="center", va="center", bbox=box)
    axes.set(xlim=grid.x[[0, -1]], ylim=grid.y[[0, -1]])
    axes.locator_params(nbins=5 if np.abs(grid.x).max() < 1e4 else 3)
    frame.label(axes, f"x ({unit})", f"y ({unit})")
