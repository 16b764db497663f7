"""Any quantity on the grid of velocity.nc: as a section in 2-D, and as three slices in 3-D."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_bar, colour_map, spanning
from jaxtomo.drawing.frame import INK
from jaxtomo.drawing.window import Window
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import sampled_points

_DPI = 150
_LEFT, _RIGHT, _TOP, _BELOW = 0.8, 1.05, 0.32, 0.5  # inches around a panel
_HIGHEST = 3.6  # inches
_SLICE, _GAP, _CURVES = 2.0, 0.75, 1.4  # inches
_EMPTY = "#eeeeee"
_CUT: dict[str, Any] = {"color": INK, "linewidth": 0.4, "dashes": (4, 4)}
_MOST_MAPS = 6
_MOST_SURFACES = 30
"""More surfaces than this, as between thin beds, would hide the picture, so none is drawn."""


class Panel(NamedTuple):
    """Values on the grid, and how to draw them. NaN is grey, and `colours` names a Crameri map."""

    title: str
    values: Float[np.ndarray, "..."]
    label: str
    colours: str
    norm: Normalize


def field_figure(
    grid: Table,
    window: Window,
    panels: Sequence[Panel],
    *,
    depths: dict[str, Float[np.ndarray, "..."]] | None = None,
    through: tuple[int, ...] | None = None,
) -> Figure:
    """Draw `panels` one above another.

    Args:
        grid: The variables of velocity.nc.
        window: The part of the grid to show.
        panels: The quantities to draw.
        depths: The standard deviation of the depth of some surfaces, by their names.
        through: The index of the point of a 3-D grid that the slices share. By default it is amid
            the rays.
    """
    depths = {name: values for name, values in (depths or {}).items() if np.any(values > 0)}
    if "y" in grid["velocity"].dims:
        through = through or tuple(int(np.median(i)) for i in np.nonzero(sampled_points(grid)))
        return _slices(grid, window, panels, depths, through)
    width, height = np.array(window.inches) * min(1, _HIGHEST / window.inches[1])
    pitch, curves = _TOP + height + _BELOW, bool(depths) * (_TOP + _CURVES + _BELOW)
    page = max(_LEFT + width + _RIGHT, 5.0)
    left = (page - width + _LEFT - _RIGHT) / 2
    figure = frame.new_figure(page, len(panels) * pitch + curves, _DPI)
    for number, panel in enumerate(panels[::-1]):
        axes = frame.add_axes(figure, left, curves + number * pitch + _BELOW, width, height)
        colour_bar(axes, _section(axes, grid, window, panel), panel.label)
        frame.label_section(axes, window)
        frame.title(axes, panel.title)
    if depths:
        _curves(frame.add_axes(figure, left, _BELOW, width, _CURVES), grid, window, depths)
    return figure


def surfaces(grid: Table, suffix: str = "", prefix: str = "") -> dict[str, np.ndarray]:
    """Return the depth of each interface and reflector, by the name that a figure gives it.

    With a `prefix` or a `suffix`, return the variables that are so named after the depths instead.
    """
    found = {}
    for name in grid:
        if name.endswith("_depth") and f"{prefix}{name}{suffix}" in grid:
            dims, data, _ = grid[f"{prefix}{name}{suffix}"]
            kind = name.removesuffix("_depth").capitalize()
            if dims[0] in grid["velocity"].dims:
                found[kind] = data
            else:
                numbers = grid[dims[0]].data if dims[0] in grid else range(1, len(data) + 1)
                found |= {f"{kind} {n}": one for n, one in zip(numbers, data, strict=True)}
    return found if len(found) <= _MOST_SURFACES else {}


def _section(axes: Axes, grid: Table, window: Window, panel: Panel) -> ScalarMappable:
    x, z, inside = grid["x"].data, grid["z"].data, np.isfinite(grid["velocity"].data)
    # The values are extended above and below the ground, so that its edge can be clipped sharply.
    first, last = inside.argmax(axis=0), len(z) - 1 - inside[::-1].argmax(axis=0)
    rows = np.clip(np.arange(len(z))[:, None], first, last)
    colours = _image(axes, x, window.up * z, np.take_along_axis(panel.values, rows, 0), panel)
    curves = surfaces(grid)
    top = curves.get("Surface", z[first])
    outline = np.r_[np.c_[x, top], np.c_[x, z[last]][::-1]] * [1, window.up]
    axes.images[0].set_clip_path(Polygon(outline, transform=axes.transData))
    for depth in curves.values():
        axes.plot(x, window.up * depth, color=INK, linewidth=0.6)
    return colours


def _image(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, panel: Panel
) -> ScalarMappable:
    colours = ScalarMappable(panel.norm, colour_map(panel.colours).with_extremes(bad=_EMPTY))
    frame.draw_pixels(axes, x, y, colours.to_rgba(values, bytes=True))
    return colours


def _curves(axes: Axes, grid: Table, window: Window, depths: dict[str, np.ndarray]) -> None:
    length, factor = window.units.fine_length(max(map(np.nanmax, depths.values())))
    x = grid["x"].data
    shown = (x >= window.x[0]) & (x <= window.x[-1])
    lines = [
        axes.plot(x[shown], factor * values[shown], color=colour, linewidth=1, label=name)[0]
        for (name, values), colour in zip(depths.items(), frame.palette(), strict=False)
    ]
    axes.set(xlim=(window.x[0], window.x[-1]), ylim=(0, None))
    vertical = f"Standard deviation\nof depth ({length})"
    frame.label(axes, f"Distance ({window.units.length})", vertical)
    frame.legend(axes, lines, loc="lower left", bbox_to_anchor=(0, 1), ncols=7)


def _slices(
    grid: Table,
    window: Window,
    panels: Sequence[Panel],
    depths: dict[str, np.ndarray],
    through: tuple[int, ...],
) -> Figure:
    """Draw a row of three slices for each panel, and below those a map of each of `depths`."""
    x, y, z = (grid[axis].data for axis in "xyz")
    (k, j, i), unit = through, window.units.length
    maps = list(depths.items())[:_MOST_MAPS]
    map_rows, pitch = -(-len(maps) // 2), _TOP + _SLICE + _BELOW
    page = _LEFT + 3 * _SLICE + 2 * _GAP + _RIGHT
    figure = frame.new_figure(page, (len(panels) + map_rows) * pitch, _DPI)

    def place(row: int, left: float) -> Axes:
        bottom = (len(panels) + map_rows - 1 - row) * pitch + _BELOW
        axes = frame.add_axes(figure, _LEFT + left, bottom, _SLICE, _SLICE)
        axes.locator_params(nbins=4 if max(abs(x[0]), abs(y[0])) < 1e4 else 2)
        return axes

    vertical, inside = f"{window.vertical} ({unit})", np.isfinite(grid["velocity"].data)
    for row, panel in enumerate(panels):
        values = np.where(inside, panel.values, np.nan)
        plan, *cuts = (place(row, column * (_SLICE + _GAP)) for column in range(3))
        colours = _image(plan, x, y, values[k], panel)
        plan.plot([x[0], x[-1], np.nan, x[i], x[i]], [y[j], y[j], np.nan, y[0], y[-1]], **_CUT)
        frame.label(plan, f"x ({unit})", f"y ({unit})")
        frame.title(plan, f"{panel.title}, at {window.vertical.lower()} {window.up * z[k] + 0:.4g}")
        sides = (
            ("x", x, np.s_[..., j, :], f"y = {_rounded(y, j)}"),
            ("y", y, np.s_[..., i], f"x = {_rounded(x, i)}"),
        )
        for axes, (name, along, cut, where) in zip(cuts, sides, strict=True):
            _image(axes, along, window.up * z, values[cut], panel)
            for depth in surfaces(grid).values():
                axes.plot(along, window.up * depth[cut], color=INK, linewidth=0.6)
            axes.axhline(window.up * z[k], **_CUT)
            axes.set(xlim=along[[0, -1]], ylim=(window.up * window.z[-1], window.up * window.z[0]))
            frame.label(axes, f"{name} ({unit})", vertical)
            frame.title(axes, where)
        colour_bar(cuts[1], colours, panel.label)
    for number, (name, values) in enumerate(maps):
        axes = place(len(panels) + number // 2, number % 2 * 2 * (_SLICE + _GAP))
        length, factor = window.units.fine_length(np.nanmax(values))
        panel = Panel(name, values, "", "lajolla_r", spanning(factor * values))
        colour_bar(axes, _image(axes, x, y, factor * values, panel), f"Std. of depth ({length})")
        frame.label(axes, f"x ({unit})", f"y ({unit})")
        frame.title(axes, name)
    return figure


def _rounded(axis: Float[np.ndarray, " point"], index: int) -> str:
    """Format one coordinate of `axis`, to two significant digits of the axis's spacing."""
    return f"{round(axis[index], 1 - int(np.floor(np.log10(axis[1] - axis[0])))) + 0:.10g}"
