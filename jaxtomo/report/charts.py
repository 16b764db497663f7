"""Simple charts as inline SVG, which costs a hundredth as much as a matplotlib figure."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.colors import LogNorm, Normalize

from jaxtomo.drawing.colours import round_values
from jaxtomo.report.markup import Html, tag

_WIDTH, _HEIGHT = 900, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 880, 12, 186


class Series(NamedTuple):
    """Points, with the text that shows when the pointer rests on each."""

    x: Float[np.ndarray, " point"]
    y: Float[np.ndarray, " point"]
    tooltips: Sequence[str]
    colour: str = "#0072b2"
    joined: bool = False


def chart(series: Sequence[Series], across: str, name: str) -> Html:
    """Plot χ² against the quantity that `across` names, with a dashed line where χ² is 1."""
    x, y = (np.concatenate([one[axis] for one in series]) for axis in (0, 1))
    margin = 0.02 * np.ptp(x) or 1
    low, high = max(min(y.min(), 1), 1e-6), max(y.max(), 1)
    vertical = LogNorm(low / 1.3, high * 1.3) if high > 10 else Normalize(0, 1.1 * high)
    horizontal = Normalize(x.min() - margin, x.max() + margin)
    to_x, to_y = _scale(horizontal, _LEFT, _RIGHT), _scale(vertical, _BOTTOM, _TOP)

    parts = []
    for tick in round_values(vertical, 6):
        parts.append(tag("path", d=f"M{_LEFT} {to_y(tick)}H{_RIGHT}", stroke="#e4e4e4"))
        parts.append(tag("text", f"{tick:g}", x=_LEFT - 8, y=to_y(tick) + 4, text_anchor="end"))
    whole = np.all(x == x.round())
    parts += [
        tag("text", f"{tick + 0:.10g}", x=to_x(tick), y=_BOTTOM + 18)
        for tick in round_values(horizontal, 10)
        if tick.is_integer() or not whole
    ]
    parts += [
        tag("path", d=f"M{_LEFT} {to_y(1)}H{_RIGHT}", stroke="#666", stroke_dasharray="5 4"),
        tag("path", d=f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}", stroke="#222", fill="none"),
        tag("text", across, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 6),
        tag("text", "χ²", x=16, y=(_TOP + _BOTTOM) / 2),
    ]
    for one in series:
        points = list(zip(to_x(one.x), to_y(np.maximum(one.y, low)), strict=True))
        if one.joined:
            line = " ".join(f"{a},{b}" for a, b in points)
            parts.append(tag("polyline", points=line, fill="none", stroke=one.colour))
        radius = 3.5 if len(x) < 150 else 2
        dots = (
            tag("circle", tag("title", tooltip), cx=a, cy=b, r=radius)
            for (a, b), tooltip in zip(points, one.tooltips, strict=True)
        )
        parts.append(tag("g", *dots, fill=one.colour))
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return tag("svg", *parts, viewBox=box, role="img", aria_label=name, text_anchor="middle")


def _scale(norm: Normalize, start: float, end: float) -> Callable:
    return lambda values: np.round(start + (end - start) * np.asarray(norm(values)), 1)
