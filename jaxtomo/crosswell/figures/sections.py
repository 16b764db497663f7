"""Sections between wells, with a log track at each well."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.crosswell.box import in_space
from jaxtomo.crosswell.figures.scene import Quantity, Scene
from jaxtomo.drawing.colours import colour_bar
from jaxtomo.drawing.frame import FONT, INK, add_axes, legend, new_figure

_HEIGHT, _TRACK, _GAP, _APART = 4.6, 0.7, 0.06, 0.3  # inches
_WIDEST = {1: 5.6, 2: 2.8, 3: 1.7}  # inches for a section, by the number of sections in a row
_LOG_COLOUR = "#d55e00"
_RAYS_DRAWN = 250
_VEIL = 0.8  # the opacity of the white over ground that is not sampled


def sections_figure(
    scene: Scene,
    quantity: Quantity,
    rays: Mapping[int, Float[np.ndarray, "vertex axis"]] | None = None,
) -> Figure:
    """Draw each profile from the side, with any `rays`, which are keyed by their picks' rows."""
    views = {pair: _from_the_side(points) for pair, points in scene.panels.items()}
    across = 2 if len(views) == 4 else min(len(views), 3)
    down = -(-len(views) // across)
    depths = np.array([points[2] for points in scene.panels.values()])
    top, base = depths.min() - 0.01 * np.ptp(depths), depths.max() + 0.01 * np.ptp(depths)
    span = 1.06 * max(np.ptp(distance) for _, _, distance in views.values())
    width = float(np.clip(_HEIGHT * span / (base - top), 1.5, _WIDEST[across]))
    column_width, row_height = width + 2 * (_TRACK + _GAP) + _APART, _HEIGHT + 0.85
    figure = new_figure(0.75 + across * column_width + 0.75, down * row_height + 0.3)
    tracks, colours = [], quantity.colours
    for number, (pair, (origin, direction, distance)) in enumerate(views.items()):
        row, column = divmod(number, across)
        left, bottom = 0.75 + column * column_width, 0.55 + (down - 1 - row) * row_height
        axes = add_axes(figure, left + _TRACK + _GAP, bottom, width, _HEIGHT)
        points = scene.panels[pair]
        values = quantity.at(*points)
        image = axes.pcolormesh(distance, points[2], values, shading="gouraud", cmap=colours.cmap)
        image.set(norm=colours.norm, rasterized=True, alpha=0.45 if rays else None)
        if quantity.sampled and not rays:
            weight = quantity.sampled(x=points[0], y=points[1], z=points[2])
            if weight.min() < 1:
                axes.contourf(distance, points[2], weight, [-1, 0.5], colors="w", alpha=_VEIL)
        axes.plot(distance[:, [0, -1]], points[2][:, [0, -1]], color=INK, lw=1)
        if rays:
            ends = np.sort(scene.layout.ends, axis=0).T
            own = [in_space(ray) for pick, ray in rays.items() if tuple(ends[pick]) == pair]
            own = [own[i] for i in np.random.default_rng(0).permutation(len(own))[:_RAYS_DRAWN]]
            lines = [np.c_[(ray[:, :2] - origin) @ direction, ray[:, 2]] for ray in own]
            axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.25))
        middle = (distance.min() + distance.max()) / 2
        axes.set(xlim=(middle - span / 2, middle + span / 2), ylim=(base, top), yticks=[])
        axes.set_xlabel(f"Distance ({scene.units.length})", size=FONT)
        for well, side, offset in zip(pair, (0, -1), (0, _TRACK + width + 2 * _GAP), strict=True):
            track = add_axes(figure, left + offset, bottom, _TRACK, _HEIGHT)
            _draw_track(track, scene, quantity, well, values[:, side], points[2][:, side])
            track.set_ylim(base, top)
            track.tick_params(labelleft=column == 0 and side == 0, left=side == 0)
            if column == 0 and side == 0:
                track.set_ylabel(f"Depth ({scene.units.length})", size=FONT)
            tracks.append(track)
    limits = np.array([track.get_xlim() for track in tracks])
    for track in tracks:
        track.set_xlim(limits.min(), limits.max())
    colour_bar(tracks[2 * across - 1], colours, quantity.label)

    handles = [Line2D([], [], color=INK, lw=0.8, label="Model at the well")]
    handles += [Line2D([], [], color=_LOG_COLOUR, lw=0.8, label="Log")] * bool(quantity.logs)
    legend(figure, handles, loc="upper left", ncols=2, bbox_to_anchor=(0.02, 0.995))
    if abs((stretch := width * (base - top) / (span * _HEIGHT)) - 1) > 0.02:
        figure.text(0.98, 0.985, f"Width × {stretch:.2g}", ha="right", va="top", size=FONT - 1)
    return figure


def _from_the_side(
    points: Float[np.ndarray, "3 down across"],
) -> tuple[Float[np.ndarray, " 2"], Float[np.ndarray, " 2"], Float[np.ndarray, "down across"]]:
    """Return the mean position of one well, the direction to the other, and distances along it."""
    origin, far = points[:2, :, 0].mean(axis=1), points[:2, :, -1].mean(axis=1)
    direction = (far - origin) / max(np.linalg.norm(far - origin), 1e-30)
    return origin, direction, (np.moveaxis(points[:2], 0, -1) - origin) @ direction


def _draw_track(
    axes: Axes, scene: Scene, quantity: Quantity, well: int, values: np.ndarray, z: np.ndarray
) -> None:
    if (log := quantity.logs.get(well)) is not None:
        shown = (log.depth >= z.min()) & (log.depth <= z.max())
        axes.plot(log.velocity[shown], log.depth[shown], color=_LOG_COLOUR, lw=0.5)
    axes.plot(values, z, color=INK, lw=0.7)
    axes.set_title(scene.layout.names[well][:14], size=FONT, pad=3, parse_math=False)
    axes.locator_params(nbins=3, axis="x")
    axes.tick_params(axis="x", labelsize=FONT - 3, labelrotation=90, pad=1)
    axes.grid(axis="x", color="0.88", lw=0.4)
