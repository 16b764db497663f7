"""The log of interval velocities down one borehole."""

import numpy as np
from matplotlib.figure import Figure

from jaxtomo.core.status import Status
from jaxtomo.drawing import frame
from jaxtomo.drawing.units import time_unit
from jaxtomo.inverse.result import BaseResult
from jaxtomo.layered.view import View

_WIDTH, _HEIGHT, _BLUE = 3.0, 5.0, "#0072b2"


def log_figure(result: BaseResult, view: View) -> Figure:
    """Draw velocity against depth, dashed where it is not sampled, and the times beside it."""
    grid, units, picks = result._appraised, view.units, view.picks
    top = result.model.z_range[0]
    depth = np.linspace(0, np.ptp(result.model.z_range), 600)
    velocity = units.scale * result.model.velocity_at(np.mean(result.model.x_range), top + depth)
    figure = frame.new_figure(2 * _WIDTH + 1.3, _HEIGHT + 1.0)
    log, times = (
        frame.add_axes(figure, 0.75 + n * (_WIDTH + 0.3), 0.55, _WIDTH, _HEIGHT) for n in (0, 1)
    )

    seen, handles = np.ones(len(depth), bool), []
    if "velocity_std" in grid:
        z = grid["z"].data - top
        band, share = (np.interp(depth, z, grid[n].data[:, 0]) for n in ("velocity_std", "sampled"))
        seen, band = share > 0.5, 2 * units.scale * band
        style = {"color": _BLUE, "alpha": 0.2, "lw": 0, "label": "± 2 deviations"}
        handles.append(log.fill_betweenx(depth, velocity - band, velocity + band, **style))
    log.plot(velocity, depth, color=_BLUE, linewidth=0.8, dashes=(3, 3))
    handles += log.plot(np.where(seen, velocity, np.nan), depth, color=_BLUE, label="Velocity")
    log.set_xlim(0, 1.25 * velocity.max())
    frame.label(
        log, f"Interval velocity ({units.velocity})", f"Depth below the top sensor ({units.length})"
    )
    frame.legend(log, handles[::-1], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    used = np.flatnonzero(result.status == Status.OK)
    level = np.maximum(picks.sources[used, 1], picks.receivers[used, 1]) - top
    size, unit = time_unit(picks.time[used].max())
    handles = times.plot(
        picks.time[used] / size, level, "o", ms=4, mfc="none", mew=0.6, color=_BLUE, label="Picked"
    )
    handles += times.plot(
        result.predicted[used] / size, level, ".", ms=2.5, color=frame.INK, label="Predicted"
    )
    times.set_xlim(left=0)
    times.tick_params(labelleft=False)
    frame.label(times, f"Time ({unit})")
    frame.legend(times, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    for axes in (log, times):
        axes.set(ylim=(depth[-1], 0), axisbelow=True)
        axes.grid(color="0.9", linewidth=0.5)
    return figure
