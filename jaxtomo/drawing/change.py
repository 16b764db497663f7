"""The change of velocity between two results of any method, and its uncertainty."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxtomo.drawing.fields import Panel, field_figure
from jaxtomo.drawing.window import Window, default_window
from jaxtomo.io.models.variables import Table


def change_figure(change: Table, unit: str, window: Window | None = None) -> Figure:
    """Draw the variables of difference.nc where both surveys sample the ground."""
    sampled = change["sampled"].data > 0
    shown = sampled if sampled.any() else np.isfinite(change["velocity"].data)
    values, deviation = (
        np.where(shown, 100 * change[f"relative_difference{end}"].data, np.nan)
        for end in ("", "_std")
    )
    limit = max(float(np.nanpercentile(np.abs(values), 99.5)), 0.1)
    title = "Later less earlier; grey is not sampled by both"
    title = title if values.ndim == 2 else "Change"
    panels = [Panel(title, values, "Change of velocity (%)", "vik_r", Normalize(-limit, limit))]
    if np.any(deviation > 0):
        norm = Normalize(0, float(np.nanpercentile(deviation, 99)))
        panels.append(Panel("Uncertainty", deviation, "Std. of the change (%)", "lajolla_r", norm))
    # The window and the slices follow the coverage.
    grid = change | {"coverage": change["sampled"]._replace(data=1.0 * shown)}
    return field_figure(grid, window or default_window(grid, unit), panels)
