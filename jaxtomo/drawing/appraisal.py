"""The figures of coverage, uncertainty and the other appraisals, for any method."""

from functools import partial

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import round_values, spanning
from jaxtomo.drawing.fields import Panel, field_figure, surfaces
from jaxtomo.drawing.frame import FONT, INK
from jaxtomo.drawing.window import Window
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import constrained_points, sampled_points


def velocity_figure(grid: Table, window: Window) -> Figure:
    """Draw the velocity where it is sampled, for a method that has no section of its own."""
    values = np.where(constrained_points(grid), grid["velocity"].data * window.units.scale, np.nan)
    label = f"Velocity ({window.units.velocity})"
    return field_figure(grid, window, [Panel("Velocity", values, label, "roma", spanning(values))])


def coverage_figure(grid: Table, window: Window) -> Figure:
    """Draw the length of ray per unit of area or volume."""
    coverage, sampled = grid["coverage"].data, sampled_points(grid)
    title, power = ("Length of ray per area", "²") if coverage.ndim == 2 else ("Coverage", "³")
    unit = window.units.length
    values = np.where(sampled & (coverage > 0), coverage, np.nan)
    label, norm = f"Coverage ({unit}/{unit}{power})", spanning(values, (3, 99))
    return field_figure(grid, window, [Panel(title, values, label, "navia_r", norm)])


def uncertainty_figure(grid: Table, window: Window, prefix: str = "") -> Figure:
    """Draw the standard deviations of velocity and depth. An ensemble's names have a `prefix`."""

    def percent(name: str) -> np.ndarray:
        values = 100 * grid[name].data / grid["velocity"].data
        return np.where(values > 1e-6, values, np.nan)  # Fixed velocities were not estimated.

    share = percent(f"{prefix}velocity_std")
    if prefix:
        title = f"Spread of {grid['ensemble_kept'].data.sum()} models"
    else:
        title = "Posterior standard deviation" if share.ndim == 2 else "Uncertainty"
    # The scale is the posterior's, so that an ensemble can be laid beside it.
    scale = percent("velocity_std") if "velocity_std" in grid else share
    # Far from the rays, a penalty may leave velocity all but unbounded.
    most = 1.5 * spanning(scale[sampled_points(grid)]).inverse(1.0)
    norm = spanning(np.minimum(scale, most), (0.2, 100))
    panel = Panel(title, share, "Std. of velocity (%)", "lajolla_r", norm)
    return field_figure(grid, window, [panel], depths=surfaces(grid, "_std", prefix))


def resolution_figure(grid: Table, window: Window) -> Figure:
    """Draw the diagonal of the resolution matrix."""
    values = grid["posterior_velocity_resolution"].data
    norm = Normalize(0, max(np.nanpercentile(values[sampled_points(grid)], 99), 1e-6))
    title = "Diagonal of the resolution matrix" if values.ndim == 2 else "Resolution"
    return field_figure(grid, window, [Panel(title, values, "Resolution", "navia_r", norm)])


def checkerboard_figure(grid: Table, window: Window) -> Figure:
    """Draw the checkerboard that was put in above the one that was recovered."""
    given, found = (100 * grid[f"checkerboard_{name}"].data for name in ("given", "found"))
    limit = np.nanmax(np.abs(given)) or 1
    panels = [
        Panel(title, values, "Change of velocity (%)", "vik_r", Normalize(-limit, limit))
        for title, values in (("Put in", given), ("Found", found))
    ]
    # The slices pass through the middle of a checker among the rays, and not between two.
    index = np.argwhere(sampled_points(grid) & (np.abs(given) > 0.7 * limit))
    through = None
    if len(index):
        through = tuple(index[np.abs(index - np.median(index, axis=0)).sum(axis=1).argmin()])
    return field_figure(grid, window, panels, through=through)


def point_spread_figure(grid: Table, window: Window) -> Figure:
    """Draw what was recovered of a spike, with a ring where the spike was."""
    given, found = (grid[f"point_spread_{name}"].data for name in ("given", "found"))
    limit = np.nanmax(np.abs(found)) or 1
    through = tuple(map(int, np.unravel_index(np.nanargmax(given), given.shape)))
    panel = Panel("Point spread", found, "Share of the spike", "vik_r", Normalize(-limit, limit))
    figure = field_figure(grid, window, [panel], through=through)
    x = grid["x"].data[through[-1]]
    y = grid["y"].data[through[1]] if given.ndim == 3 else window.up * grid["z"].data[through[0]]
    figure.axes[0].plot(x, y, "o", ms=9, mfc="none", mec=INK, mew=0.6)
    return figure


def l_curve_figure(grid: Table, _: Window) -> Figure:
    """Draw roughness against χ², with the result and the corner marked."""
    weight, chi2, roughness = (grid[f"l_curve_{n}"].data for n in ("weight", "chi2", "roughness"))
    figure = frame.new_figure(6.0, 3.9, 150)
    axes = frame.add_axes(figure, 0.85, 0.55, 4.9, 3.0)
    axes.loglog(chi2, roughness, "o-", color="#0072b2", ms=3.5, linewidth=1)
    shares = np.log(np.maximum(np.c_[chi2, roughness], 1e-300))
    shares, last = shares / np.maximum(np.ptp(shares, axis=0), 1e-9), np.inf
    for factor, share, x, y in zip(weight, shares, chi2, roughness, strict=True):
        if np.linalg.norm(share - last) > 0.05:  # Closer labels would overlap.
            text, last = f"{float(f'{factor:.2g}'):g}", share
            axes.annotate(text, (x, y), (7, 3), textcoords="offset points", size=FONT - 1)
    marks = ("The result", 1, "s", INK), ("Corner", grid["l_curve_corner"].data, "o", "#d55e00")
    handles = []
    for label, factor, marker, colour in marks:
        if np.any(at := np.isclose(weight, factor)):
            style = {"ms": 9, "mfc": "none", "mec": colour, "label": label}
            handles += axes.plot(chi2[at], roughness[at], marker, **style)
    for axis, values in ((axes.xaxis, chi2), (axes.yaxis, roughness)):
        ticks = round_values(spanning(values, (0, 100)))
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.margins(0.1)
    frame.label(axes, "χ²", "Roughness")
    frame.title(axes, "L-curve, with the factor on the prior's weight")
    frame.legend(axes, handles, loc="upper right")
    return figure


ON_REQUEST = {
    "resolution": ("posterior_velocity_resolution", resolution_figure),
    "checkerboard": ("checkerboard_given", checkerboard_figure),
    "point_spread": ("point_spread_given", point_spread_figure),
    "ensemble": ("ensemble_chi2", partial(uncertainty_figure, prefix="ensemble_")),
    "l_curve": ("l_curve_chi2", l_curve_figure),
}
"""For each optional figure, the variable of appraisal.nc that it needs, and its function."""
