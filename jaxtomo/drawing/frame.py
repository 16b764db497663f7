"""The axes, labels, legends and colours that all figures share."""

import os
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from jaxtyping import Float, UInt8
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxtomo.core.picks import Picks
from jaxtomo.drawing.window import Window
from jaxtomo.io.files import atomic_path

FONT = 9
INK = "#222222"
_PHASE_COLOURS = (
    "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #332288 #999933 #882255 #44aa99 #aa4499 "
    "#117733 #661100 #888888"
)
"""The colours of Okabe and Ito, and then of Tol, which colour-blind readers can tell apart."""
_MOST_IN_LEGEND = 24


def save_figure(path: str | os.PathLike[str], figure: Figure) -> None:
    """Write a figure to a file atomically, so that a failure leaves no partial file.

    Args:
        path: The file to write. Its suffix, such as `.png`, `.pdf` or `.svg`, selects the format.
        figure: The figure to write.
    """
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def new_figure(width: float, height: float, dpi: float = 200) -> Figure:
    """Create an empty white figure, whose size is given in inches."""
    return Figure(figsize=(width, height), dpi=dpi, facecolor="white")


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a position in inches, which is exact and much quicker than a layout engine."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.tick_params(labelsize=FONT - 1, length=3, width=0.6)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.spines[:].set_linewidth(0.6)
    # Without a fixed `y`, matplotlib lays out all the ticks a second time to place the title.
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
    """Draw colours at evenly spaced points, interpolated between them."""
    (left, right), (low, high) = (a[[0, -1]] + (a[1] - a[0]) * np.r_[-0.5, 0.5] for a in (x, y))
    extent = left, right, low, high
    axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", interpolation="bilinear")
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


def section_axes(view: Window, below: float = 0.0, dpi: float = 200) -> tuple[Figure, Axes]:
    """Create labelled axes for a window, with space for a colour bar and a legend.

    `below` is the height of the legend, in inches.
    """
    width, height = view.inches
    page = max(width + 1.85, 5.0)
    figure = new_figure(page, height + 0.9 + below, dpi)
    axes = add_axes(figure, (page - width) / 2 - 0.12, 0.55 + below, width, height)
    label_section(axes, view)
    return figure, axes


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
        text.set_parse_math(False)  # A user's phase names may contain dollar signs.


def legend_shape(labels: list[str], width: float) -> tuple[int, float]:
    """Return the number of columns, and the height in inches, of a legend `width` inches wide."""
    widths = sorted((0.4 + 0.07 * len(text) for text in labels[:_MOST_IN_LEGEND]), reverse=True)
    columns = max(1, int(np.sum(np.cumsum(widths) <= width)))
    return columns, 0.19 * -(-len(widths) // columns)


def phase_handles(colours: dict[str, str]) -> list[Line2D]:
    """Return a legend entry for each phase, or none if there is only one phase."""
    dots = [Line2D([], [], color=c, marker="o", ms=4, ls="", label=p) for p, c in colours.items()]
    return dots if len(dots) > 1 else []


def palette() -> Iterator[str]:
    return cycle(_PHASE_COLOURS.split())


def phase_colours(picks: Picks) -> dict[str, str]:
    return dict(zip(np.unique(picks.phase).tolist(), palette(), strict=False))
