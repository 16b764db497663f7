"""A picture of one shot's fan, with and without the rays that run along ridges of the velocity."""

import jax
import numpy as np
from cmcrameri import cm
from matplotlib.figure import Figure

from jaxtomo.layered.forward.anchors.fans import GRAZING
from jaxtomo.layered.forward.solve import medium_of, model_state
from jaxtomo.layered.shooting.fan import most_halvings
from jaxtomo.layered.shooting.frame import build_frame
from jaxtomo.layered.shooting.intersection import Line
from jaxtomo.layered.shooting.route import Route, as_legs
from jaxtomo.layered.shooting.trace import ARRIVED, Shot, trace


def fan(model, source, reach, grazing):
    """The end, time and path of each ray, halved until they emerge within 1 km or cannot be."""
    frame, origin = build_frame(model), np.array([model.x_range[0], model.z_range[0]])
    medium, unit, _ = medium_of(frame, model.size, model_state(model, frame))
    legs = as_legs(model, Route((1,), (False,), (False,), ()), 1)
    start = (np.array([source, 0]) - origin) / model.size
    shot = Shot(*start, legs, np.int32(1), np.int32(0), Line(0.0, 0.0, 0.0), grazing)
    traced = jax.jit(lambda angle: trace(medium, shot, angle, 512, draw=True))

    def emerge(angle):
        end = traced(angle)
        path, arrives = np.asarray(end.path) * size + origin, int(end.outcome) == ARRIVED
        return path[-1, 0] if arrives else np.inf, float(end.time) * size / unit, path

    size, unit, rays = model.size, float(unit), {}
    angles = np.linspace(0.5, 1.55, 128)
    for _ in range(most_halvings() - 4):
        rays |= {angle: emerge(angle) for angle in angles if angle not in rays}
        ends = np.minimum([rays[angle][0] for angle in angles], reach)
        halves = (angles[1:] + angles[:-1])[np.abs(np.diff(ends)) > 1] / 2
        angles = np.union1d(angles, halves)
    return [np.array(column) for column in zip(*rays.values(), strict=True)]


def draw_gaps(model, source, receivers, first, reach):
    """Draw the rays whose times are within 5 ms of the `first` arrivals, and the times of all."""
    figure = Figure((9, 6), layout="constrained")
    curve, *sections = figure.subplots(3, 1, sharex=True)
    x, z = np.linspace(source, reach, 600), np.linspace(0, 20, 150)
    kinds = ("Rays that never follow an edge", None, "k"), ("With rays along edges", GRAZING, "C3")
    for axes, (title, grazing, colour) in zip(sections, kinds, strict=True):
        end, time, paths = fan(model, source, reach, grazing)
        late = 1e3 * (time - np.interp(end, receivers, first))
        curve.plot(end, late, ".", color=colour, ms=2.5, label=title, zorder=2 + (grazing is None))
        velocity = model.velocity_at(x, z[:, None])
        drawn = axes.pcolormesh(x, z, velocity, cmap=cm.batlow, vmin=4.5, vmax=6.8)
        early = (late < 5) & (end < reach)
        for path in paths[early][np.unique(end[early] // 1.5, return_index=True)[1]]:
            axes.plot(*path.T, "k", linewidth=0.4)
        axes.set(ylim=(20, 0), ylabel="Depth (km)")
        axes.set_title(title, loc="left")
    curve.set(xlim=(source, reach), ylim=(-10, 80), ylabel="Delay (ms)")
    curve.set_title("Time after the first arrival", loc="left")
    curve.legend(loc="upper left", markerscale=3)
    sections[-1].set_xlabel("Distance (km)")
    figure.colorbar(drawn, ax=sections, label="Velocity (km/s)")
    return figure
