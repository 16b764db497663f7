"""Picks as they were read, before any model: gathers, geometry and apparent velocities."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.core.errors import InputError
from jaxtomo.core.picks import Picks, distinct
from jaxtomo.core.status import Status
from jaxtomo.drawing import frame
from jaxtomo.drawing.colours import colour_bar, colour_map, spanning
from jaxtomo.drawing.frame import INK
from jaxtomo.drawing.units import Units, time_unit
from jaxtomo.quality import suspect_shots

_PAGE, _LEFT = 9.05, 0.85  # inches
_GATHERS, _SUSPECTS = 16, 6
_MOST_MARKS = 3000
"""The most markers that are drawn for one gather, or for one kind of sensor."""
_MOST_CELLS = 400
"""The most cells along each side of the matrix of apparent velocities."""
_SUSPECT = "#e8112d"
_SHOT_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#332288", "#56b4e9", "#999933")


@dataclass(frozen=True)
class _Survey:
    """The usable picks, their distinct sensors in order of x, and each pick's index into those."""

    picks: Picks
    sources: Float[np.ndarray, "source axis"]
    source: Int[np.ndarray, " pick"]
    receivers: Float[np.ndarray, "receiver axis"]
    receiver: Int[np.ndarray, " pick"]
    suspects: list[int]
    velocity: Float[np.ndarray, " pick"]
    units: Units

    @classmethod
    def of(cls, picks: Picks) -> "_Survey":
        sources, source = distinct(picks.sources)
        number = {tuple(point): index for index, point in enumerate(sources.tolist())}
        suspects = [number[suspect.position] for suspect in suspect_shots(picks)]
        velocity = picks.distance / np.maximum(picks.time, 1e-30)
        units = Units.of_velocity(velocity, picks.length_unit)
        return cls(picks, sources, source, *distinct(picks.receivers), suspects, velocity, units)


def gather_figure(picks: Picks) -> Figure:
    """Draw some gathers, the layout of the sensors, and the apparent velocity of every pair."""
    if not np.any(usable := picks.status == Status.OK):
        raise InputError("There is nothing to plot: no pick has a positive time at a distance.")
    survey = _Survey.of(picks[usable])
    colours = frame.phase_colours(survey.picks)
    handles = [
        Line2D([], [], marker="*", ms=7, mfc="#ffd84d", mec=INK, mew=0.4, ls="", label="Sources"),
        Line2D([], [], marker="v", ms=3, color=INK, ls="", label="Receivers"),
    ]
    if survey.suspects:
        handles.append(Line2D([], [], marker="*", ms=7, color=_SUSPECT, label="Suspect shots"))
    handles += frame.phase_handles(colours)
    columns, height = frame.legend_shape([str(h.get_label()) for h in handles], _PAGE)
    figure = frame.new_figure(_PAGE, 7.45 + height)
    frame.legend(figure, handles, loc="upper center", ncols=columns)
    _draw_gathers(frame.add_axes(figure, _LEFT, 4.1, _PAGE - _LEFT - 0.25, 3.0), survey, colours)
    _draw_layout(frame.add_axes(figure, _LEFT, 0.5, 3.4, 2.8), survey)
    _draw_matrix(frame.add_axes(figure, 4.95, 0.5, 3.1, 2.8), survey)
    return figure


def _draw_gathers(axes: Axes, survey: _Survey, colours: dict[str, str]) -> None:
    """Draw shot gathers, or receiver gathers if receivers are far fewer, as on the seafloor."""
    picks = survey.picks
    of_shots = len(survey.sources) <= 3 * len(survey.receivers)
    gather = survey.source if of_shots else survey.receiver
    others = picks.receivers if of_shots else picks.sources
    count, suspects = gather.max() + 1, survey.suspects[:_SUSPECTS] if of_shots else []
    most = _GATHERS if len(colours) == 1 else _GATHERS // 3
    spread = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
    shown = [index for index in spread if index not in suspects] + suspects
    position, label = _abscissa(picks, others, gather == np.bincount(gather).argmax())
    size, unit = time_unit(picks.time.max())
    for number, index in enumerate(shown):
        rows = np.flatnonzero(gather == index)
        rows = rows[np.argsort(position[rows], kind="stable")][:: 1 + len(rows) // _MOST_MARKS]
        for phase in np.unique(picks.phase[rows]):
            own = rows[picks.phase[rows] == phase]
            colour = _SHOT_COLOURS[number % len(_SHOT_COLOURS)]
            colour = colours[phase] if len(colours) > 1 else colour
            x, time = position[own], picks.time[own] / size
            # A line across a gap in the picks would show times that nobody picked.
            steps = np.diff(x)
            gaps = np.flatnonzero(steps > 4 * np.median(steps)) + 1 if len(steps) else []
            axes.plot(
                *(np.insert(values, gaps, np.nan) for values in (x, time)),
                "o" if label == "Distance" else "o-",
                color=_SUSPECT if index in suspects else colour,
                ms=2.2 if len(rows) < 200 else 1.2,
                mew=0,
                lw=0.6,
            )
    axes.set_ylim(bottom=0)
    frame.label(axes, f"{label} ({survey.units.length})", f"Time ({unit})")
    kind = "shot" if of_shots else "receiver"
    frame.title(axes, f"{len(shown)} of {count:,} {kind} gathers")


def _abscissa(
    picks: Picks, others: Float[np.ndarray, "pick axis"], fullest: Bool[np.ndarray, " pick"]
) -> tuple[Float[np.ndarray, " pick"], str]:
    """Choose the horizontal axis: the one along which a gather runs, or distance over an area."""
    extent = np.ptp(others[fullest], axis=0)
    if extent.argmax() == len(extent) - 1:
        return others[:, -1], "Depth"
    places = np.r_[picks.sources, picks.receivers][:, :-1]
    spread = np.linalg.eigvalsh(np.atleast_2d(np.cov(places.T)))
    if len(spread) == 2 and spread[0] > 0.01 * spread[1]:
        return picks.distance, "Distance"
    axis = int(extent[:-1].argmax())
    return others[:, axis], "xy"[axis]


def _draw_layout(axes: Axes, survey: _Survey) -> None:
    """Draw the sensors, in section for a profile and on a map for a 3-D survey."""
    sensors = np.r_[survey.sources, survey.receivers]
    is_map = sensors.shape[1] == 3
    width, height = np.ptp(survey.receivers[:, [0, -1]], axis=0)
    on_land = survey.units.length == "m" and height < 0.5 * width
    as_elevation = not is_map and (on_land or sensors[:, 1].mean() < 0)
    scale = np.array([1, -1 if as_elevation else 1])
    star = {"marker": "*", "ms": 7, "mec": INK, "mew": 0.4 if len(survey.sources) < 300 else 0}
    marks = [
        (survey.sources, star | {"mfc": "#ffd84d"}),
        (survey.receivers, {"marker": "v", "ms": 2.5, "mew": 0, "color": INK}),
    ]
    marks.sort(key=lambda mark: -len(mark[0]))  # The rarer kind is drawn on top.
    marks.append((survey.sources[survey.suspects], star | {"mfc": _SUSPECT, "ms": 9}))
    for points, style in marks:
        axes.plot(*(points[:: 1 + len(points) // _MOST_MARKS, :2] * scale).T, ls="", **style)
    if (ground := survey.picks.topography) is not None and not is_map:
        axes.set_xlim(axes.get_xlim())
        x = np.unique(np.clip(ground[:, 0], *axes.get_xlim()))
        axes.plot(x, scale[1] * np.interp(x, *ground.T), color="0.6", lw=0.6, zorder=1)
    if is_map:
        axes.set_aspect("equal", "datalim")
    elif not as_elevation:
        axes.invert_yaxis()
    vertical = "y" if is_map else "Elevation" if as_elevation else "Depth"
    axes.locator_params(nbins=4)
    frame.label(axes, f"x ({survey.units.length})", f"{vertical} ({survey.units.length})")
    frame.title(axes, f"{len(survey.sources):,} sources, {len(survey.receivers):,} receivers")


def _draw_matrix(axes: Axes, survey: _Survey) -> None:
    """Draw apparent velocity by shot and receiver, so that a faulty sensor shows as a stripe."""
    counts = np.array([len(survey.sources), len(survey.receivers)])
    shape = np.minimum(counts, _MOST_CELLS)
    cells = np.c_[survey.source, survey.receiver] * shape // counts
    image = np.full(shape, np.nan)
    np.fmax.at(image, (cells[:, 0], cells[:, 1]), survey.velocity * survey.units.scale)
    drawn = axes.imshow(
        image,
        cmap=colour_map("batlow"),
        norm=spanning(image, (2, 99)),
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(0.5, counts[1] + 0.5, 0.5, counts[0] + 0.5),
    )
    axes.locator_params(nbins=5, integer=True, min_n_ticks=1)
    frame.label(axes, "Receiver, in order of x", "Source, in order of x")
    frame.title(axes, "Distance over earliest time")
    colour_bar(axes, drawn, f"Apparent velocity ({survey.units.velocity})")
