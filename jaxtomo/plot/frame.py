"""Axes, interfaces, sensors and colours, as all figures draw them."""

import os
from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, UInt8
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from jaxtomo.io.files import atomic_path
from jaxtomo.picks import Picks
from jaxtomo.plot.view import View, water_layers
from jaxtomo.plot.window import Window

if TYPE_CHECKING:
    from jaxtomo.layered.model import LayeredModel

FONT = 9
INK = "#222222"
_WATER = "#e2eff7"
_PHASE_COLOURS = (  # after Okabe and Ito, then Tol: distinct to colour-blind readers
    "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #332288 #999933 #882255 #44aa99 #aa4499 "
    "#117733 #661100 #888888"
)
_MOST_IN_LEGEND = 24


def save_figure(path: str | os.PathLike[str], figure: Figure) -> None:
    """Write `figure` atomically, in the format that the suffix names."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def blank(width: float, height: float, dpi: float = 200) -> Figure:
    return Figure(figsize=(width, height), dpi=dpi, facecolor="white")


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes placed in inches, which is exact, and much quicker than a layout engine."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.tick_params(labelsize=FONT - 1, length=3, width=0.6)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.spines[:].set_linewidth(0.6)
    # Left to place its title, matplotlib lays all the ticks out a second time.
    axes.set_title("", y=1)
    return axes


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, size=FONT, pad=4, y=1)


def label(axes: Axes, x: str, y: str = "", size: float = FONT) -> None:
    axes.set_xlabel(x, size=FONT)
    axes.set_ylabel(y, size=size)


def label_section(axes: Axes, window: Window) -> None:
    """Set the limits, name the axes, and state any exaggeration."""
    axes.set(xlim=window.x[[0, -1]], ylim=window.up * window.z[[-1, 0]])
    label(axes, f"Distance ({window.units.length})", f"{window.vertical} ({window.units.length})")
    if window.exaggeration != 1:
        note = f"Vertical exaggeration {window.exaggeration:g}×"
        axes.annotate(
            note, (1, 1), (0, 6), "axes fraction", "offset points", ha="right", size=FONT - 1
        )


def draw_pixels(
    axes: Axes,
    x: Float[np.ndarray, " column"],
    y: Float[np.ndarray, " row"],
    pixels: UInt8[np.ndarray, "row column 4"],
) -> None:
    """Colours at evenly spaced points, and blended between them."""
    (left, right), (low, high) = (a[[0, -1]] + (a[1] - a[0]) * np.r_[-0.5, 0.5] for a in (x, y))
    extent = left, right, low, high
    axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", interpolation="bilinear")
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


def section_axes(view: Window, below: float = 0.0, dpi: float = 200) -> tuple[Figure, Axes]:
    """Labelled axes over the window, with room for a colour bar, and `below` inches of legend."""
    width, height = view.inches
    page = max(width + 1.85, 5.0)
    figure = blank(page, height + 0.9 + below, dpi)
    axes = add_axes(figure, (page - width) / 2 - 0.12, 0.55 + below, width, height)
    label_section(axes, view)
    return figure, axes


def draw_curves(axes: Axes, view: View, model: "LayeredModel") -> None:
    """The water, the surface, the interfaces and, dashed, the floating reflectors."""
    x = np.union1d(view.x, model.surface.x)
    depths = view.up * model.interface_depths(x)
    if water := water_layers(model):
        axes.fill_between(x, depths[0], depths[water], color=_WATER, linewidth=0, zorder=1.5)
    axes.plot(x, depths[:-1].T, color=INK, linewidth=0.7, zorder=3)
    for curve in model.reflectors:
        x = np.linspace(curve.x[0], curve.x[-1], 400)
        depth = np.where(curve.active[curve.segment(x)], view.up * curve(x), np.nan)
        axes.plot(x, depth, color=INK, gapcolor="white", linewidth=0.9, dashes=(4, 2), zorder=3)


def draw_sensors(axes: Axes, view: View) -> None:
    """Receivers and sources, thinned until their marks do not overlap, and their legend."""
    scale = 72 * np.array(view.inches) / [np.ptp(view.x), np.ptp(view.z)]
    sources, receivers = (np.unique(p, axis=0) for p in (view.picks.sources, view.picks.receivers))
    # A few instruments, as on the seafloor, must stand out against dark ground.
    size, colour = (6.0, "white") if len(receivers) <= 20 else (3.2, INK)
    marks = (
        ("Receivers", receivers, "v", size, colour, size / 2 * view.elevation),
        ("Sources", sources, "*", 7.5, "#ffd84d", 0),
    )
    handles: list[Artist] = []
    for name, points, marker, size, colour, lift in marks:
        shown = _thin(points, scale / size)
        text = name if len(shown) == len(points) else f"{name} ({len(shown)} of {len(points):,})"
        # On land a receiver's tip, not its centre, stands on the ground.
        place = offset_copy(axes.transData, axes.get_figure(root=True), y=lift, units="points")
        style = {"ms": size, "mfc": colour, "mec": INK, "mew": 0.4, "clip_on": False}
        zorder = 5 + 1 / len(shown)  # the rarer kind on top
        x, z = shown.T
        handles += axes.plot(
            x, view.up * z, marker, label=text, zorder=zorder, transform=place, **style
        )
    legend(axes, handles[::-1], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def legend(owner: Axes | Figure, handles: list[Any], **placement: Any) -> None:
    drawn = owner.legend(
        handles=handles[:_MOST_IN_LEGEND],
        frameon=False,
        fontsize=FONT - 1,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1.4,
        borderaxespad=0.2,
        **placement,
    )
    for text in drawn.get_texts():
        text.set_parse_math(False)  # phase names are the user's


def legend_shape(labels: list[str], width: float) -> tuple[int, float]:
    """The columns and the inches of height that a legend `width` inches wide needs."""
    widths = sorted((0.4 + 0.07 * len(text) for text in labels[:_MOST_IN_LEGEND]), reverse=True)
    columns = max(1, int(np.sum(np.cumsum(widths) <= width)))
    return columns, 0.19 * -(-len(widths) // columns)


def palette() -> Iterator[str]:
    return cycle(_PHASE_COLOURS.split())


def phase_colours(picks: Picks) -> dict[str, str]:
    return dict(zip(np.unique(picks.phase).tolist(), palette(), strict=False))


def _thin(
    points: Float[np.ndarray, "point 2"], scale: Float[np.ndarray, " 2"]
) -> Float[np.ndarray, "kept 2"]:
    """All of `points` if most are 1 apart once scaled; or else some that are 2 apart."""
    scaled = (points - points[0]) * scale
    if len(points) < 30 or np.median(np.linalg.norm(np.diff(scaled, axis=0), axis=1)) >= 0.9:
        return points
    kept, left = [], np.arange(len(points))
    while len(left):
        kept.append(left[0])
        left = left[np.linalg.norm(scaled[left] - scaled[left[0]], axis=1) >= 2]
    return points[kept]
