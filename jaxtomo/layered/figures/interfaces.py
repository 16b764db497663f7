"""The depth of each interface below the surface, with its band of doubt."""

import numpy as np
from matplotlib.figure import Figure

from jaxtomo.drawing import frame
from jaxtomo.io.models.variables import Table
from jaxtomo.layered.view import View

_HEIGHT = 2.6  # inches


def interfaces_figure(view: View, grid: Table) -> Figure:
    """Draw each interface within two deviations, dashed where the ground at it is not sampled."""
    x, z, count = grid["x"].data, grid["z"].data, len(view.model.layers) - 1
    shown = np.flatnonzero((x >= view.x[0]) & (x <= view.x[-1]))
    levels = grid["interface_depth"].data[:count, shown]
    depths = levels - grid["surface_depth"].data[shown]
    bands = 2 * grid["interface_depth_std"].data[:count, shown]
    seen = grid["sampled"].data[np.minimum(np.searchsorted(z, levels), len(z) - 1), shown] > 0

    width, x, handles = max(view.inches[0], 4.0), x[shown], []
    figure = frame.new_figure(width + 1.85, _HEIGHT + 0.9)
    axes = frame.add_axes(figure, 0.8, 0.55, width, _HEIGHT)
    for index, colour in zip(range(count), frame.palette(), strict=False):
        depth, band = depths[index], bands[index]
        axes.fill_between(
            x, np.maximum(depth - band, 0), depth + band, color=colour, alpha=0.2, lw=0
        )
        axes.plot(x, depth, color=colour, linewidth=0.8, dashes=(3, 3))
        name = f"Base of layer {index + 1}, ± 2 deviations"
        handles += axes.plot(x, np.where(seen[index], depth, np.nan), color=colour, label=name)
    deepest = (depths + bands)[seen if seen.any() else ~seen].max()
    axes.set(xlim=view.x[[0, -1]], ylim=(1.15 * max(deepest, depths.max()), 0))
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)
    unit = view.units.length
    frame.label(axes, f"Distance ({unit})", f"Depth below the surface ({unit})")
    frame.legend(axes, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure
