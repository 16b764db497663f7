"""The Picard plot of the normalised system."""

from itertools import islice

import numpy as np
from matplotlib.figure import Figure

from jaxtomo.drawing import frame
from jaxtomo.grid.inversion.spectrum import Picard
from jaxtomo.grid.settings import GridSettings


def picard_figure(picard: Picard, settings: GridSettings) -> Figure:
    """Draw the singular values, the data along each, and their ratio, which noise makes rise."""
    figure = frame.new_figure(6.6, 4.3, 150)
    axes = frame.add_axes(figure, 0.85, 0.55, 5.5, 3.1)
    values, along = picard.singular_value, picard.coefficient
    number, (blue, red, green) = np.arange(len(values)) + 1, islice(frame.palette(), 3)
    dots = {"marker": ".", "ms": 2.5, "mew": 0, "ls": ""}
    handles = [
        *axes.plot(number, values, color=blue, lw=1.2, zorder=3, label="Singular value σ"),
        *axes.plot(number, along, color=red, label="Data, |uᵀd|", **dots),
        *axes.plot(number, along / values, color=green, label="Solution, |uᵀd| / σ", **dots),
        axes.axhline(1, color=frame.INK, lw=0.5, label="Noise"),
    ]
    damping = settings.depth_damping if settings.solve_for == "reflector" else settings.damping
    if damping is not None:
        line = axes.axhline(damping, color=frame.INK, lw=0.8, dashes=(4, 3), label="Damping")
        handles.append(line)
    axes.set_yscale("log")
    axes.minorticks_off()
    axes.set_xlim(0, len(values) + 1)
    axes.set_xlabel(f"Singular vector, from {picard.picks:,} picks", size=frame.FONT)
    axes.set_ylabel("In errors, and in deviations of the model", size=frame.FONT)
    frame.legend(axes, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, markerscale=3)
    return figure
