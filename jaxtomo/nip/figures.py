"""The figures of a NIP-wave result, and of its picks."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.core.status import Status
from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_bar, colour_map, round_values, spanning
from jaxtomo.drawing.frame import INK
from jaxtomo.drawing.sampled import sampled, sampled_weight
from jaxtomo.drawing.units import Units, time_unit
from jaxtomo.drawing.window import Window, on_paper
from jaxtomo.inverse.result import BaseResult
from jaxtomo.nip.attributes import Attributes
from jaxtomo.nip.model import velocity_on_grid

_PIXELS_AN_INCH = 100
_FADED = 0.2  # the strength of colour that unsampled ground keeps
_BAR = 0.11  # the length of a dip bar, in inches
_MOST_RAYS, _MOST_BARS = 600, 4000  # More could not be told apart.
_PAGE = 9.05  # the width of a figure, in inches


def figures(result: BaseResult) -> dict[str, Figure]:
    """Draw the figures of a result, by their file names."""
    drawers = {"section": section_figure, "rays": rays_figure, "fit": fit_figure}
    return {name: draw(result) for name, draw in drawers.items()}


def window(result: BaseResult) -> Window:
    """Span the knots' width, from the datum to a little below the deepest reflection point."""
    model = result.model
    (left, right), (_, base) = model.extent
    depths = result.columns["reflector_z"]
    base = min(base, 1.08 * np.nanmax(depths)) if np.isfinite(depths).any() else base
    inches, exaggeration = on_paper(right - left, base)
    across, down = (max(int(side * _PIXELS_AN_INCH), 8) for side in inches)
    x, z = np.linspace(left, right, across), np.linspace(0, base, down)
    units = Units.of_velocity(np.asarray(model.velocity), result.picks.length_unit)
    return Window(units, x, z, inches, exaggeration, False)


def section_figure(result: BaseResult, model: Any = None) -> Figure:
    """Draw the velocities, faded where not sampled, and a dip bar at each reflection point.

    If `model` is given, it is drawn instead, unfaded, in the same window and the same colours.
    """
    view, points = window(result), _points(result)
    if "sampled" in (grid := result._appraised):
        seen = sampled_weight(grid, x=view.x, z=view.z[:, None])
    elif len(result.model.x) == 1:  # In 1-D, one ray samples the whole width.
        seen = np.zeros(len(view.x)) + (view.z[:, None] <= points[:, 1].max(initial=0))
    else:
        seen = sampled(list(result.rays.values()), view.x, view.z)
    velocity = velocity_on_grid(result.model, view.x, view.z) * view.units.scale
    norm = spanning(velocity[seen > 0.99] if np.any(seen > 0.99) else velocity)
    if model is not None:
        velocity, seen = velocity_on_grid(model, view.x, view.z) * view.units.scale, 1 + 0 * seen
        points = np.asarray(model.points)
    colours = ScalarMappable(norm, colour_map("roma"))

    figure, axes = frame.section_axes(view)
    pixels = 255 - colours.to_rgba(velocity, bytes=True)
    pixels = 255 - (pixels * (_FADED + (1 - _FADED) * seen[..., None])).astype(np.uint8)
    frame.draw_pixels(axes, view.x, view.z, pixels)
    shown = np.ma.masked_where(seen < 0.99, velocity)
    axes.contour(view.x, view.z, shown, round_values(norm), colors="k", linewidths=0.3, alpha=0.3)
    _draw_dips(axes, view, points, [])
    colour_bar(axes, colours, f"Velocity ({view.units.velocity})")
    return figure


true_figure = section_figure


def rays_figure(result: BaseResult) -> Figure:
    """Draw the normal rays, each with its dip bar."""
    view, paths = window(result), list(result.rays.values())
    figure, axes = frame.section_axes(view)
    colour = next(frame.palette())
    some = [paths[row] for row in _random_rows(len(paths), _MOST_RAYS)]
    alpha = float(np.clip(12 / np.sqrt(len(some) + 1), 0.3, 1))
    axes.add_collection(LineCollection(some, colors=colour, linewidths=0.4, alpha=alpha))
    _draw_dips(axes, view, _points(result), [Line2D([], [], color=colour, label="Normal rays")])
    return figure


def picks_figure(picks: Attributes) -> Figure:
    """Draw the picks as on the stacked section, each with its slope and stacking velocity."""
    figure = frame.new_figure(_PAGE, 5.3, 150)
    _draw_stack(frame.add_axes(figure, 0.8, 0.55, 7.2, 4.4), picks, picks.status)
    return figure


def fit_figure(result: BaseResult) -> Figure:
    """Draw the picks as on the stacked section, and below them each attribute's residuals."""
    picks: Any = result.picks
    assert result.misfit is not None
    figure = frame.new_figure(_PAGE, 6.6, 150)
    _draw_stack(frame.add_axes(figure, 0.8, 3.25, 7.2, 3.0), picks, result.status)
    rows = np.flatnonzero(result.status == Status.OK)
    size, unit = time_unit(picks.time[rows].max(initial=0))
    drawn = rows[_random_rows(len(rows), _MOST_BARS)]
    for column, name in enumerate(("t0", "M", "Angle", "x")):
        axes = frame.add_axes(figure, 0.8 + 2.05 * column, 0.55, 1.7, 1.85)
        misfit = result.misfit[:, column]
        rms = float(np.sqrt(np.mean(misfit[rows] ** 2))) if len(rows) else 0.0
        limit = max(3.0, 1.2 * np.percentile(np.abs(misfit[rows]), 99)) if len(rows) else 3.0
        # Outliers are drawn at the edge, so that they stay visible.
        shown = np.clip(misfit[drawn], -limit, limit)
        axes.plot(shown, picks.time[drawn] / size, "o", ms=2, mew=0, alpha=0.6)
        axes.axvline(0, color=INK, lw=0.5)
        axes.set_xlim(-1.04 * limit, 1.04 * limit)
        axes.invert_yaxis()
        axes.tick_params(labelleft=column == 0)
        frame.label(axes, "Residual / error", "" if column else f"t0 ({unit})")
        frame.title(axes, f"{name}: rms {rms:.2g}")
    return figure


def _draw_stack(axes: Axes, picks: Attributes, status: np.ndarray) -> None:
    units, used = Units.of_velocity(picks.v0, picks.length_unit), status == Status.OK
    timed = np.isfinite(picks.time) & (picks.time > 0)
    size, unit = time_unit(picks.time[timed].max(initial=0))
    rows = np.flatnonzero(used)[_random_rows(int(used.sum()), _MOST_BARS)]
    velocity = picks.stacking_velocity[rows] * units.scale
    colours = ScalarMappable(spanning(velocity) if len(rows) else Normalize(), colour_map("roma"))
    aside = ~used & timed
    crosses = axes.plot(
        picks.x[aside], picks.time[aside] / size, "x", color=INK, ms=4, mew=0.8, label="Set aside"
    )
    margin = 0.02 * np.ptp(picks.x) or 0.5 * float(np.median(picks.v0)) * size
    axes.set_xlim(picks.x.min() - margin, picks.x.max() + margin)
    axes.set_ylim(1.06 * picks.time[timed].max(initial=size / 100) / size, 0)
    slope = 2 * np.sin(np.radians(picks.angle[rows])) / picks.v0[rows] / size
    bars = _bars(axes, np.c_[picks.x, picks.time / size][rows], np.c_[1 + 0 * slope, slope])
    axes.set_facecolor("0.55")
    axes.add_collection(LineCollection(bars, colors=colours.to_rgba(velocity), linewidths=1.6))
    frame.label(axes, f"Distance ({units.length})", f"t0 ({unit})")
    if aside.any():
        frame.legend(axes, list(crosses), loc="lower left", bbox_to_anchor=(0, 1))
    if len(rows):
        colour_bar(axes, colours, f"Stacking velocity ({units.velocity})")


def _points(result: BaseResult) -> Float[np.ndarray, "point 3"]:
    return np.asarray(result.model.points)[result.status == Status.OK]


def _draw_dips(axes: Axes, view: Window, points: np.ndarray, others: list[Line2D]) -> None:
    axes.set(xlim=view.x[[0, -1]], ylim=view.z[[-1, 0]])
    points = points[_random_rows(len(points), _MOST_BARS)]
    dip = np.radians(points[:, 2])
    bars = _bars(axes, points[:, :2], np.c_[np.cos(dip), np.sin(dip)])
    width = 0.9 if len(points) < 1500 else 0.4
    axes.add_collection(LineCollection(bars, colors=INK, linewidths=width), autolim=False)
    handles = [*others, Line2D([], [], color=INK, lw=0.9, label="Dip bars")]
    frame.legend(axes, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _bars(
    axes: Axes, middles: Float[np.ndarray, "bar 2"], directions: Float[np.ndarray, "bar 2"]
) -> list[Float[np.ndarray, "2 2"]]:
    """Return the ends of bars that are all equally long on paper, at the axes' present limits."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    inches = axes.get_position().size * figure.get_size_inches()
    scale = inches / np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    half = directions * _BAR / 2 / np.linalg.norm(directions * scale, axis=1, keepdims=True)
    return list(np.stack([middles - half, middles + half], axis=1))


def _random_rows(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
