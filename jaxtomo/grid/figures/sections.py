"""Vertical sections of the velocity, and the rays."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_bar, round_values
from jaxtomo.drawing.frame import INK
from jaxtomo.drawing.window import Window, on_paper
from jaxtomo.grid.figures.scene import Cut, Scene, draw_faded
from jaxtomo.grid.forward.survey import in_space
from jaxtomo.grid.model import Grid, GridModel
from jaxtomo.grid.surface import interpolate

_LEFT, _RIGHT, _ABOVE, _BELOW = 0.85, 1.05, 0.4, 0.55  # inches around a panel
_HIGHEST = 3.2  # the greatest height of each of two panels, in inches
_MOST_RAYS = 700  # More could not be told apart.


def section_figure(scene: Scene, model: GridModel | None = None) -> Figure:
    """Draw the velocities in each cut, faded where no ray goes.

    If `model` is given, it is drawn instead, unfaded, in the same cuts and the same colours.
    """
    figure, panels = _panels(scene)
    shown, own = model or scene.result.model, scene.result.model.grid
    grid, z = shown.grid, np.linspace(*scene.z, 400)
    up = -1 if scene.elevation else 1
    for axes, cut in zip(panels, scene.cuts, strict=True):
        velocity = scene.units.scale / _in_cut(grid, 1 / np.asarray(shown.velocity), cut, z)
        sampled = np.ones(velocity.shape) if model else _in_cut(own, scene.sampled, cut, z)
        draw_faded(axes, cut.along, up * z, scene.colours.to_rgba(velocity), sampled)
        top, base = up * (grid.surface(cut.x, cut.y) + grid.z[[0, -1], None])
        corners = np.r_[np.c_[cut.along, top], np.c_[cut.along, base][::-1]]
        axes.images[0].set_clip_path(outline := Polygon(corners, transform=axes.transData))
        masked = np.ma.masked_where(sampled < 0.95, velocity)[::2, ::2]
        if masked.count():
            levels = round_values(scene.colours.norm)  # pyright: ignore[reportArgumentType]
            lines = axes.contour(cut.along[::2], up * z[::2], masked, levels, colors="k")
            lines.set(alpha=0.35, linewidth=0.3, clip_path=outline)
        _finish(axes, scene, cut, shown, 1.5 * own.spacing)
        colour_bar(axes, scene.colours, f"Velocity ({scene.units.velocity})")
    return figure


def rays_figure(scene: Scene) -> Figure:
    """Draw some of the rays, coloured by phase, and all sensors, projected onto each cut."""
    figure, panels = _panels(scene)
    result, flip = scene.result, [1, -1 if scene.elevation else 1]
    rows = np.random.default_rng(0).permutation(np.array(list(result.rays), int))[:_MOST_RAYS]
    rays = [in_space(result.model.grid, result.rays[row]) for row in rows]
    colours = frame.phase_colours(result.picks)
    for axes, cut in zip(panels, scene.cuts, strict=True):
        lines = LineCollection(
            [np.c_[cut.project(ray)[0], ray[:, 2]] * flip for ray in rays],
            colors=[colours[phase] for phase in result.picks.phase[rows]],
            linewidths=0.35,
            alpha=float(np.clip(10 / np.sqrt(len(rows) + 1), 0.3, 1)),
        )
        axes.add_collection(lines, autolim=False)
        _finish(axes, scene, cut, result.model, np.inf)
    if len(colours) > 1:
        handles = [Line2D([], [], color=colour, label=name) for name, colour in colours.items()]
        frame.legend(panels[0], handles, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _in_cut(grid: Grid, values: np.ndarray, cut: Cut, z: np.ndarray) -> np.ndarray:
    """Sample `values` in a cut. They continue above the ground, so that it can clip sharply."""
    points = z[:, None] - grid.surface(cut.x, cut.y), cut.y, cut.x
    return interpolate(values, (grid.z, grid.y, grid.x), points)


def window_on(scene: Scene, cut: Cut) -> Window:
    """Return the window of one cut. All cuts share one scale."""
    widest, (top, base) = max(np.ptp(other.along) for other in scene.cuts), scene.z
    z = np.array([top - 0.05 * (base - top), base])
    (width, height), exaggeration = on_paper(widest, np.ptp(z))
    shrink = min(1, _HIGHEST / height) if len(scene.cuts) > 1 else 1
    inches = shrink * width * np.ptp(cut.along) / widest, shrink * height
    return Window(scene.units, cut.along, z, inches, exaggeration, scene.elevation)


def _panels(scene: Scene) -> tuple[Figure, list[Axes]]:
    """Lay out a panel for each cut, one above the other, or side by side if they are narrow."""
    sizes = np.array([window_on(scene, cut).inches for cut in scene.cuts])
    pitch = sizes.max(axis=0) + np.array([_LEFT + _RIGHT, _ABOVE + _BELOW])
    beside, count = pitch[0] < 5.2, len(sizes)
    figure = frame.new_figure(*(pitch * ([count, 1] if beside else [1, count])))
    panels = []
    for n, size in enumerate(sizes):
        left, bottom = (n * pitch[0], 0) if beside else (0, (count - 1 - n) * pitch[1])
        panels.append(frame.add_axes(figure, left + _LEFT, bottom + _BELOW, *size))
    return figure, panels


def _finish(axes: Axes, scene: Scene, cut: Cut, model: GridModel, reach: float) -> None:
    """Draw the ground, the reflector, the sensors within `reach` of the cut, and the labels."""
    window, grid = window_on(scene, cut), model.grid
    axes.plot(cut.along, window.up * (grid.surface(cut.x, cut.y) + grid.z[0]), color=INK, lw=0.7)
    if model.reflector is not None:
        axes.plot(cut.along, window.up * model.reflector(cut.x, cut.y), color=INK, lw=1.2)
    marks = []
    for points in scene.sensors:
        along, off = cut.project(points)
        near = (off <= reach) & (along >= cut.along[0]) & (along <= cut.along[-1])
        marks.append(np.c_[along, window.up * points[:, 2]][near])
    scene.draw_sensors(axes, marks)
    frame.label_section(axes, window)
    axes.set_xlabel(f"{cut.label} ({scene.units.length})", size=frame.FONT)
    ticks_an_inch = 1.3 if abs(cut.along[0]) < 1e4 else 0.8
    axes.locator_params(axis="x", nbins=max(2, int(window.inches[0] * ticks_an_inch)))
    if cut.name:
        decimals = 2 - int(np.floor(np.log10(np.ptp(cut.along))))
        x, y = (f"{round(axis[0], decimals) + 0:.10g}" for axis in (cut.x, cut.y))
        place = {"x": f", y = {y}", "y": f", x = {x}"}.get(cut.label, "")
        frame.title(axes, f"Section {cut.name}–{cut.name}′{place}")
