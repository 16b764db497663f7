"""Picked against predicted times."""

from typing import Protocol

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.status import Status
from jaxtomo.drawing import frame
from jaxtomo.drawing.frame import FONT, INK
from jaxtomo.drawing.units import Units, time_unit
from jaxtomo.inverse.result import BaseResult

_PAGE, _LEFT, _GAP = 9.05, 0.75, 0.55  # inches
_PANEL, _ROW = 1.6, 2.3
"""The height of a panel in inches, without and with its labels."""
_GATHERS = 6
_LONG_OFFSET = 8.0
"""Times are drawn reduced if the offsets reach this, in km."""
_FASTEST_REDUCTION = 8.0
"""The highest reduction velocity, in km/s."""
_MOST_RESIDUALS = 20_000


class Section(Protocol):
    """Anything that has picks as they lie on a section, and its units, such as a `View`."""

    @property
    def picks(self) -> Picks: ...

    @property
    def units(self) -> Units: ...


def fit_figure(result: BaseResult, view: Section | None = None) -> Figure:
    """Draw picked and predicted times for up to six gathers, and the residuals against offset.

    The gathers are spread along the line. They are those of the receivers if there are fewer
    receivers than sources. Times are reduced if the offsets reach 8 km. A residual is the picked
    time minus the predicted one.

    Args:
        result: The result of an inversion of traveltimes.
        view: For a layered result, its `View`, which places the picks on the section and gives the
            units. Without it, the picks keep their own coordinates.

    Returns:
        The figure.
    """
    picks = result.picks if view is None else view.picks
    colours = frame.phase_colours(picks)
    used = np.flatnonzero(np.isin(result.status, [Status.OK, Status.UNREACHED]))
    units = (
        view.units
        if view
        else Units.of_velocity(picks.distance[used] / picks.time[used], picks.length_unit)
    )
    kind, others, gathers = _gathers(picks, used)
    reduction = _reduction(picks, units, used)
    delay = picks.distance / (reduction or np.inf)
    size, unit = time_unit(picks.time[used].max())
    picked, predicted = (picks.time - delay) / size, (result.predicted - delay) / size
    label = f"Time − offset / {reduction:g} {units.velocity}" if reduction else "Time"

    handles = [
        Line2D([], [], color="0.5", marker="o", ms=3, ls="", label="Picked, with error"),
        Line2D([], [], color=INK, lw=0.8, label="Predicted"),
    ]
    if np.any(result.status == Status.UNREACHED):
        handles.append(Line2D([], [], color="0.5", marker="x", ms=4, ls="", label="Unreached"))
    handles += frame.phase_handles(colours)
    columns, height = frame.legend_shape([str(h.get_label()) for h in handles], _PAGE)
    across = 2 if len(gathers) == 4 else min(len(gathers), 3)
    down = -(-len(gathers) // across)
    figure = frame.new_figure(_PAGE, (down + 1) * _ROW + height + 0.2, 150)
    frame.legend(figure, handles, loc="upper center", ncols=columns)

    decimals = 3 - int(np.log10(np.ptp(np.r_[picks.sources, picks.receivers], axis=0).max()))
    pitch = (_PAGE - _LEFT - 0.2 + _GAP) / across
    for number, (position, rows) in enumerate(gathers):
        row, column = divmod(number, across)
        left, bottom = _LEFT + column * pitch, 0.5 + (down - row) * _ROW
        axes = frame.add_axes(figure, left, bottom, pitch - _GAP, _PANEL)
        name, along = _abscissa(others, picks.distance, rows)
        for phase in np.unique(picks.phase[rows]):
            own = rows[picks.phase[rows] == phase]
            own = own[np.argsort(along[own], kind="stable")]
            joined = name == "Distance" or (name == "Depth" and not _several_wells(others[own]))
            times = picked[own], picks.error[own] / size, predicted[own]
            _draw_phase(axes, along[own], *times, colours[phase], joined=joined)
        place = ", ".join(f"{round(value, decimals) + 0:.10g}" for value in position[:-1])
        place += f", depth {position[-1]:.4g}" if name == "Depth" else ""
        frame.title(axes, f"{kind} at {place} {units.length}")
        axes.locator_params(nbins=4 if np.abs(along[rows]).max() < 1e4 else 2, axis="x")
        axes.locator_params(nbins=5, axis="y")
        vertical = f"{label} ({unit})" if column == 0 else ""
        frame.label(axes, f"{name} ({units.length})", vertical, FONT - bool(reduction))
    if result.picks_modelled:
        _draw_residuals(figure, result, picks, units, colours)
    return figure


def _gathers(
    picks: Picks, used: Int[np.ndarray, " used"]
) -> tuple[str, Float[np.ndarray, "pick axis"], list[tuple[np.ndarray, np.ndarray]]]:
    """Choose some gathers to draw.

    Returns:
        Their kind, the other end of every pick, and each gather's position and rows of `picks`.
    """
    ends = picks.sources, picks.receivers
    found = [distinct(end[used]) for end in ends]
    common = int(len(found[1][0]) < len(found[0][0]))
    positions, index = found[common]
    counts = np.bincount(index)
    full = np.flatnonzero(counts >= np.median(counts) / 2)
    chosen = full[np.linspace(0, len(full) - 1, min(_GATHERS, len(full))).round().astype(int)]
    gathers = [(positions[gather], used[index == gather]) for gather in chosen]
    return ("Source", "Receiver")[common], ends[1 - common], gathers


def _abscissa(
    others: Float[np.ndarray, "pick axis"],
    distance: Float[np.ndarray, " pick"],
    rows: Int[np.ndarray, " row"],
) -> tuple[str, Float[np.ndarray, " pick"]]:
    """Choose a gather's horizontal axis: depth in a borehole, x on a line, or else offset."""
    if np.ptp(others[rows], axis=0).argmax() == others.shape[1] - 1:
        return "Depth", others[:, -1]
    return ("Distance", others[:, 0]) if others.shape[1] == 2 else ("Offset", distance)


def _several_wells(points: Float[np.ndarray, "pick axis"]) -> bool:
    """Say whether points that are sorted by depth jump about on the map."""
    steps = np.abs(np.diff(points, axis=0)).sum(axis=0)
    return bool(steps[:-1].max() > steps[-1])


def _reduction(picks: Picks, units: Units, used: Int[np.ndarray, " used"]) -> float | None:
    """Choose a round velocity that levels the early far arrivals, or None at short offsets."""
    distance, time, km = picks.distance[used], picks.time[used], units.kilometre
    if distance.max() < _LONG_OFFSET * km:
        return None
    # The slope leaves out the delay in water and sediment, which distance over time includes.
    bins = np.array_split(np.argsort(distance)[len(used) * 2 // 3 :], min(8, -(-len(used) // 3)))
    x = np.array([np.median(distance[rows]) for rows in bins])
    early = np.array([np.percentile(time[rows], 20) for rows in bins])
    slope = np.polyfit(x, early, 1)[0] if np.ptp(x) > 0.1 * x.max() else early[-1] / x[-1]
    return float(np.clip(np.round(1 / max(slope * km, 1 / _FASTEST_REDUCTION)), 1, None) * km)


def _draw_phase(
    axes: Axes,
    position: Float[np.ndarray, " pick"],
    picked: Float[np.ndarray, " pick"],
    error: Float[np.ndarray, " pick"],
    predicted: Float[np.ndarray, " pick"],
    colour: str,
    *,
    joined: bool,
) -> None:
    reached = np.isfinite(predicted)
    # The error bars are one broken line, which is far quicker to draw than a collection.
    bars = picked[:, None] + error[:, None] * [-1, 1, np.nan]
    axes.plot(position.repeat(3), bars.ravel(), color=colour, lw=0.6, alpha=0.5)
    axes.plot(position[reached], picked[reached], "o", color=colour, ms=2.6, mew=0)
    if not reached.all():
        axes.plot(position[~reached], picked[~reached], "x", color=colour, ms=3.5, mew=0.7)
    # A line across a gap in the picks would show times that were never computed.
    steps = np.diff(position)
    gaps = np.flatnonzero(steps > 4 * np.median(steps[steps > 0])) + 1 if steps.any() else []
    line = (np.insert(a, gaps, np.nan) for a in (position, np.where(reached, predicted, np.nan)))
    axes.plot(*line, ".-" if joined else ".", color=INK, lw=0.6, ms=1.2, mew=0)


def _draw_residuals(
    figure: Figure, result: BaseResult, picks: Picks, units: Units, colours: dict[str, str]
) -> None:
    rows = np.flatnonzero(result.status == Status.OK)
    residual, error = result.residual[rows], picks.error[rows]
    size, unit = time_unit(max(result.rms, float(np.median(error))) * 10)
    limit = max(1.3 * np.percentile(np.abs(residual), 99.5), 2 * np.median(error)) / size
    residual = np.clip(residual / size, -limit, limit)  # Outliers stay in sight, on the edge.
    some = np.random.default_rng(0).permutation(len(rows))[:_MOST_RESIDUALS]

    axes = frame.add_axes(figure, _LEFT, 0.5, 6.5, _PANEL)
    style = {"ms": np.clip(6000 / len(some), 1, 7) ** 0.5, "mew": 0, "alpha": 0.6}
    distance, phases = picks.distance[rows[some]], picks.phase[rows[some]]
    for phase, colour in colours.items():
        own = phases == phase
        axes.plot(distance[own], residual[some][own], "o", color=colour, **style)
    modelled = f"{len(rows):,} of {len(picks):,} picks modelled"
    fit = f"χ² = {result.chi2:.2f}, rms {result.rms / size:.3g} {unit}"
    frame.title(axes, f"{modelled}: {fit}")

    side = frame.add_axes(figure, _LEFT + 6.62, 0.5, _PAGE - _LEFT - 6.82, _PANEL)
    counts, edges = np.histogram(residual, 41, (-limit, limit))
    side.stairs(counts, edges, orientation="horizontal", fill=True, color="0.6")
    side.set_yticks([])
    for panel in (axes, side):
        panel.axhline(0, color=INK, lw=0.5)
        panel.set_ylim(-1.03 * limit, 1.03 * limit)
    frame.label(axes, f"Offset ({units.length})", f"Picked − predicted ({unit})")
    frame.label(side, "Picks")
