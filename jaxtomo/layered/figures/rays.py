"""Rays over the interfaces."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.drawing import frame
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.figures.overlays import draw_curves, draw_sensors
from jaxtomo.layered.view import View

_MOST_RAYS = 1200
"""More rays than this could not be told apart."""


def rays_figure(result: BaseResult, view: View) -> Figure:
    """Draw the rays of a layered result over its interfaces, coloured by phase.

    At most 1,200 rays are drawn, or 600 if there are several phases. They are chosen at random, but
    are the same each time.

    Args:
        result: The result of a layered inversion.
        view: The window to draw, usually `View.of(result)`.

    Returns:
        The figure.
    """
    rows = np.random.default_rng(0).permutation(np.array(list(result.rays), int))
    colours = frame.phase_colours(view.picks)
    rows = rows[: _MOST_RAYS if len(colours) == 1 else _MOST_RAYS // 2]
    # The deepest rays are drawn first, so that they hide no shallow phase.
    rows = rows[np.argsort([-result.rays[row][:, 1].max() for row in rows])]
    phases = view.picks.phase[rows]
    names = np.unique(phases).tolist() if len(colours) > 1 else []
    columns, height = frame.legend_shape(names, view.inches[0] + 1)
    figure, axes = frame.section_axes(view, height, 150)
    rays = LineCollection(
        [result.rays[row] * [1, view.up] for row in rows],
        colors=[colours[phase] for phase in phases],
        linewidths=0.35,
        alpha=float(np.clip(14 / np.sqrt(len(rows) + 1), 0.3, 1)),
        zorder=2,
    )
    axes.add_collection(rays, autolim=False)
    draw_curves(axes, view, view.model)
    draw_sensors(axes, view)
    if names:
        handles = [Line2D([], [], color=colours[name], label=name) for name in names]
        frame.legend(figure, handles, loc="lower center", ncols=columns)
    return figure
