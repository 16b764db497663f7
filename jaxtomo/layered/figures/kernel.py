"""A sensitivity kernel on its section."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxtomo.drawing.colours import colour_bar, colour_map
from jaxtomo.drawing.frame import draw_pixels, section_axes
from jaxtomo.layered.figures.overlays import draw_curves, draw_sensors
from jaxtomo.layered.forward.sensitivity import Kernel
from jaxtomo.layered.view import View

_BULGE = 0.06
"""The largest depth kernel is drawn this fraction of the view's height from its interface."""


def kernel_figure(kernel: Kernel) -> Figure:
    """Draw the velocity kernel in colour, and each depth kernel as a bulge of its interface.

    Red marks what would delay the picks if it were faster or deeper, and blue marks the opposite.

    Args:
        kernel: A kernel from `jaxtomo.sensitivity`.

    Returns:
        A figure whose colours show the derivative of time with respect to log velocity, per unit
        area. The label of the colour bar gives the value for which 1 stands.
    """
    model, layers = kernel.model, zip(kernel.model.layers, kernel.velocity, strict=True)
    touched = np.concatenate([layer.mesh.nodes[values != 0] for layer, values in layers])
    view = View.around(model, kernel.picks, [touched])
    # The kernel is drawn for relative changes of velocity, so that slow ground hides nothing.
    values = kernel.at(view.x, view.z[:, None]) * model.velocity_at(view.x, view.z[:, None])
    size = np.abs(values[np.abs(values) > 0])
    most = np.percentile(size, 99) if len(size) else 1.0
    colours = ScalarMappable(Normalize(-1, 1), colour_map("vik"))
    figure, axes = section_axes(view)
    draw_pixels(axes, view.x, view.up * view.z, colours.to_rgba(values / most, bytes=True))
    draw_curves(axes, view, model)

    largest = max((np.abs(depth).max() for depth in kernel.depth), default=0.0)
    for curve, depth in zip(model.movable, kernel.depth, strict=True) if largest else ():
        bulge = np.interp(view.x, curve.x, depth, 0, 0) / largest * _BULGE * np.ptp(view.z)
        for sign in (-1, 1):
            edges = view.up * curve(view.x), view.up * (curve(view.x) + bulge)
            colour = colours.to_rgba(np.array(0.7 * sign))
            axes.fill_between(
                view.x, *edges, where=sign * bulge > 0, fc=colour, ec="k", lw=0.3, zorder=4
            )
    draw_sensors(axes, view)
    axes.set(xlim=view.x[[0, -1]], ylim=view.up * view.z[[-1, 0]])
    colour_bar(axes, colours, f"∂t / ∂ln v ({most:.2g} s per {view.units.length}²)")
    return figure
