"""Boreholes, on the section and beside the model's own logs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from jaxtomo.core.boreholes import Boreholes, logs_of
from jaxtomo.drawing import frame
from jaxtomo.drawing.frame import INK
from jaxtomo.layered.view import View

_WIDTH, _HEIGHT, _GAP, _BLUE = 1.9, 3.6, 0.3, "#0072b2"
_MOST_ACROSS = 5


def draw_boreholes(axes: Axes, view: View, data: Boreholes, colours: ScalarMappable) -> None:
    """Draw each hole as a line, its log in the section's colours, and its interfaces as marks."""
    surface, half = view.model.surface, 0.007 * np.ptp(view.x)
    for x in np.unique(data.x):
        depths = surface(x) + np.array([0, data.depth[data.x == x].max()])
        axes.plot([x, x], view.up * depths, color=INK, linewidth=0.8, zorder=3.1)
    for log in logs_of(data):
        x, margin = log.x[0], np.median(np.diff(log.depth)) / 2 if len(log) > 1 else half
        middles = (log.depth[1:] + log.depth[:-1]) / 2
        edges = np.r_[max(log.depth[0] - margin, 0), middles, log.depth[-1] + margin]
        edges, fills = (
            view.up * (surface(x) + edges),
            colours.to_rgba(view.units.scale * log.velocity),
        )
        axes.pcolormesh([x - half, x + half], edges, np.array(fills)[:, None], zorder=3.2)
        outline = x + half * np.array([-1, 1, 1, -1, -1]), edges[[0, 0, -1, -1, 0]]
        axes.plot(*outline, color=INK, linewidth=0.6, zorder=3.3)
    met = data.interface > 0
    depths = view.up * (surface(data.x) + data.depth)[met]
    axes.plot(data.x[met], depths, "D", ms=3.5, mfc="white", mec=INK, mew=0.6, zorder=3.4)


def boreholes_figure(view: View, data: Boreholes) -> Figure:
    """Draw what each hole measured, with its errors, over the model's vertical velocity there."""
    holes, model, units = np.unique(data.x), view.model, view.units
    across, down = min(len(holes), _MOST_ACROSS), -(-len(holes) // _MOST_ACROSS)
    figure = frame.new_figure(
        max(0.8 + across * (_WIDTH + _GAP), 4.2), down * (_HEIGHT + 0.9) + 0.3
    )
    depth, handles = np.linspace(0, 1.15 * data.depth.max(), 500), {}
    for number, x in enumerate(holes):
        row, column = divmod(number, _MOST_ACROSS)
        corner = 0.75 + column * (_WIDTH + _GAP), 0.55 + (down - 1 - row) * (_HEIGHT + 0.9)
        axes, own = frame.add_axes(figure, *corner, _WIDTH, _HEIGHT), data[data.x == x]
        points = np.c_[np.full(len(depth), x), model.surface(x) + depth]
        velocity = units.scale * model.velocity_at(*points.T)
        if model.anisotropy is not None:
            velocity /= np.asarray(model.anisotropy)[model.layer_at(points) - 1]
        (handles["Model"],) = axes.plot(velocity, depth, color=_BLUE, label="Model")
        for log in logs_of(own):
            logged, error = units.scale * log.velocity, units.scale * log.error
            axes.hlines(log.depth, logged - error, logged + error, INK, linewidth=0.5)
            (handles["Log"],) = axes.plot(logged, log.depth, ".", ms=3, color=INK, label="Log")
        for at in own.depth[own.interface > 0]:
            style = {"color": "#d55e00", "linewidth": 0.8, "dashes": (4, 2)}
            handles["Met"] = axes.axhline(at, label="Interface met", **style)
        axes.set(xlim=(0, None), ylim=(depth[-1], 0), axisbelow=True)
        axes.locator_params("x", nbins=4)
        axes.grid(color="0.9", linewidth=0.5)
        axes.tick_params(labelleft=not column)
        vertical = f"Depth below the surface ({units.length})" * (not column)
        frame.label(axes, f"Velocity ({units.velocity})", vertical)
        frame.title(axes, f"x = {x:.6g} {units.length}")
    frame.legend(figure, list(handles.values()), loc="upper center", ncols=3)
    return figure
