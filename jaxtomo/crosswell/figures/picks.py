"""Residuals, and the picks that were set aside, by the depths of their two ends."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxtomo.core.status import Status
from jaxtomo.crosswell.figures.scene import Scene
from jaxtomo.drawing.colours import colour_bar, colour_map
from jaxtomo.drawing.frame import FONT, add_axes, legend, new_figure
from jaxtomo.drawing.units import time_unit
from jaxtomo.inverse.result import BaseResult

_EXCLUDED = {
    Status.ALONG_LAYERS: ("0.3", "Along the layers"),
    Status.HEAD_WAVE: ("#009e73", "Head wave"),
}


def picks_figure(result: BaseResult, scene: Scene) -> Figure:
    """Draw a panel of residuals for each profile.

    A band along an axis points to a problem with one sensor, and a diagonal band to a trend with
    the ray's angle.
    """
    layout, pairs = scene.layout, list(scene.panels)
    size, unit = time_unit(10 * result.rms)
    limit = max(float(np.nanpercentile(np.abs(result.residual), 99)) / size, 1e-9)
    colours = ScalarMappable(Normalize(-limit, limit), colour_map("vik"))
    across = 2 if len(pairs) == 4 else min(len(pairs), 3)
    down, side = -(-len(pairs) // across), {1: 4.4, 2: 3.2, 3: 2.3}[across]
    figure = new_figure(across * (side + 0.75) + 1.0, down * (side + 0.6) + 0.35)
    depths = np.array([result.picks.sources[:, -1], result.picks.receivers[:, -1]])
    depths = np.where(layout.ends[0] < layout.ends[1], depths, depths[::-1])
    for number, pair in enumerate(pairs):
        row, column = divmod(number, across)
        left, bottom = 0.75 + column * (side + 0.75), 0.55 + (down - 1 - row) * (side + 0.6)
        axes = add_axes(figure, left, bottom, side, side)
        own = np.all(pair == np.sort(layout.ends, axis=0).T, axis=1)
        count = np.clip(max(len(np.unique(end)) for end in depths[:, own]), 20, 200)
        style = {"s": (72 * side / count) ** 2, "marker": "s", "linewidths": 0, "rasterized": True}
        for status, (colour, _) in _EXCLUDED.items():
            axes.scatter(*depths[::-1, own & (result.status == status)], color=colour, **style)
        own &= result.status == Status.OK
        axes.scatter(*depths[::-1, own], c=colours.to_rgba(result.residual[own] / size), **style)
        axes.set(facecolor="0.8", xmargin=0.02, ymargin=0.02)
        axes.invert_yaxis()
        for well, label in zip(pair, (axes.set_ylabel, axes.set_xlabel), strict=True):
            name = f"Depth in {layout.names[well][:14]} ({scene.units.length})"
            label(name, size=FONT, parse_math=False)
        if number == across - 1:
            colour_bar(axes, colours, f"Picked − predicted ({unit})")
    handles = [Patch(color=c, label=n) for s, (c, n) in _EXCLUDED.items() if s in result.status]
    legend(figure, [Patch(color="0.8", label="No pick"), *handles], loc="upper center", ncols=3)
    return figure
