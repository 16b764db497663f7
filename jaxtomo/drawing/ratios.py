"""The sections of S velocity, Vp/Vs, Poisson's ratio and anisotropy."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxtomo.drawing.colours import spanning
from jaxtomo.drawing.fields import Panel, field_figure
from jaxtomo.drawing.window import Window
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import constrained_points


def ratio_figures(grid: Table, window: Window) -> dict[str, Figure]:
    """Draw those that `grid` has, where it is sampled, by the names of their files."""
    shown, panels = constrained_points(grid), {}

    def panel(title: str, name: str, label: str, colours: str, factor: object = 1) -> list[Panel]:
        if name not in grid:
            return []
        values = np.where(shown, grid[name].data * factor, np.nan)
        return [Panel(title, values, label, colours, spanning(values))]

    def spread(name: str, of: str) -> list[Panel]:
        percent = 100 / grid[name].data
        return panel("Uncertainty", f"{name}_std", f"Std. of {of} (%)", "lajolla_r", percent)

    if "vp_vs" in grid:
        label = f"S velocity ({window.units.velocity})"
        panels["velocity_s"] = [
            *panel("S velocity", "velocity_s", label, "roma", window.units.scale),
            *spread("velocity_s", "S velocity"),
        ]
        (poisson,) = panel("Poisson's ratio", "poisson_ratio", "Poisson's ratio", "batlow")
        panels["vp_vs"] = [
            *panel("Vp/Vs", "vp_vs", "Vp/Vs", "batlow"),
            poisson._replace(norm=Normalize(0.1, 0.5)),
            *spread("vp_vs", "Vp/Vs"),
        ]
    if "anisotropy" in grid:
        (ratio,) = panel("Anisotropy", "anisotropy", "Horizontal / vertical", "vik")
        limit = max(float(np.nanmax(np.abs(ratio.values - 1), initial=0)), 0.2)
        ratio = ratio._replace(norm=Normalize(1 - limit, 1 + limit))
        panels["anisotropy"] = [ratio, *spread("anisotropy", "the ratio")]
    return {name: field_figure(grid, window, some) for name, some in panels.items()}
