"""Drawing plain ticks directly, which saves over 5 % of the run of a short line.

Matplotlib makes five artists for each tick, and they are half the cost of a figure.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

_PAD, _LABEL_PAD, _DIGIT = 3.5, 4.0, 0.73  # points, points, and the height of a digit over its size
_SIDES = ("left", "right", "bottom", "top")
_KNOWN = {"labelsize", "length", "width", "gridOn", *_SIDES, *(f"label{side}" for side in _SIDES)}


@contextmanager
def quick_ticks(figure: Figure) -> Iterator[None]:
    """Make `figure` draw the ticks directly, on those axes that `frame.add_axes` has styled."""
    plain = [
        (axis, style)
        for axes in figure.axes
        if axes.name == "rectilinear"
        for axis in (axes.xaxis, axes.yaxis)
        if (style := _style(axis))
    ]
    for axis, style in plain:
        vars(axis)["draw"] = partial(_draw, axis, style)
    try:
        yield
    finally:
        for axis, _ in plain:
            del vars(axis)["draw"]


def _style(axis: Axis) -> dict[str, Any] | None:
    """Return the style of the ticks, if they are on one side with their labels and are plain."""
    style, side = axis.get_tick_params(), axis.get_label_position()
    shown = {key for key, value in style.items() if value is True}
    formatter = axis.get_major_formatter()
    text = "".join(formatter.format_ticks(list(axis.get_majorticklocs())))
    plain = {"labelsize", "length", "width"} <= style.keys() <= _KNOWN and side != "top"
    plain = plain and axis.label.get_transform() is not axis.axes.transAxes  # placed by hand
    plain = plain and shown == {side, f"label{side}"} and not len(axis.get_minorticklocs())
    return style if plain and not (formatter.get_offset() or set(text) & {"$", "\n"}) else None


def _draw(axis: Axis, style: dict[str, Any], renderer: RendererBase) -> None:
    if not axis.get_visible():
        return
    side, box, point = axis.get_label_position(), axis.axes.bbox, axis.axes.figure.dpi / 72
    along = int(side != "bottom")
    edge, outward = {"bottom": (box.y0, -1), "left": (box.x0, -1), "right": (box.x1, 1)}[side]
    values = np.asarray(axis.get_majorticklocs(), float)
    texts = axis.get_major_formatter().format_ticks(list(values))
    places = axis.axes.transData.transform(np.c_[values, values])[:, along]
    low, high = box.get_points()[:, along]
    ticks = [
        (at, text) for at, text in zip(places, texts, strict=True) if low - 0.1 < at < high + 0.1
    ]

    context, font = renderer.new_gc(), FontProperties(size=style["labelsize"])
    context.set_linewidth(style["width"])
    tip, digit = (
        edge + outward * style["length"] * point,
        _DIGIT * font.get_size_in_points() * point,
    )
    start, depth, page = tip + outward * _PAD * point, 0.0, renderer.get_canvas_width_height()[1]
    for at, text in ticks:
        mark = np.array([[at, edge], [at, tip]])[:, :: 1 - 2 * along]
        renderer.draw_path(context, Path(mark), IdentityTransform())
        if not text:
            continue
        width = renderer.get_text_width_height_descent(text, font, False)[0]
        x, y = (at - width / 2, start - digit) if side == "bottom" else (start, at - digit / 2)
        renderer.draw_text(context, x - width * (side == "left"), page - y, text, font, 0)
        depth = max(depth, width if along else 1.3 * digit)
    context.restore()

    label, beyond = axis.label, start + outward * (depth + _LABEL_PAD * point)
    label.set_position((beyond, 0.5) if along else (0.5, beyond))
    label.draw(renderer)
