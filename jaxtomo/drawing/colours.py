"""Colour maps, their ranges and their bars."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from jaxtomo.drawing.frame import FONT, add_axes

_LOG_CONTRAST = 10.0
"""A colour scale is logarithmic if the ratio of its ends exceeds this."""


@cache
def colour_map(name: str) -> ListedColormap:
    """Load one of Crameri's maps, such as "roma" or, reversed, "roma_r".

    The table is read directly, because importing cmcrameri would load pyplot and register every
    map.
    """
    package = find_spec("cmcrameri")
    assert package is not None and package.origin is not None
    table = np.loadtxt(Path(package.origin).parent / "cmaps" / f"{name.removesuffix('_r')}.txt")
    return ListedColormap(table[::-1] if name.endswith("_r") else table, name)


def spanning(
    values: Float[np.ndarray, "..."], shares: tuple[float, float] = (1, 99.5)
) -> Normalize:
    """Scale between two percentiles of the positive `values`, logarithmically if far apart."""
    values = values[values > 0]
    low, high = np.percentile(values, shares) if values.size else (1.0, 1.0)
    if high < 1.02 * low:  # Rounding in uniform ground must not look like structure.
        low, high = (low + high) / 2 * np.array([0.99, 1.01])
    return LogNorm(low, high) if high > _LOG_CONTRAST * low else Normalize(low, high)


def round_values(norm: Normalize, most: int = 8) -> list[float]:
    """Choose round values within the range of `norm`, for ticks and contours."""
    low, high = norm.inverse(np.array([0.0, 1.0]))
    if not isinstance(norm, LogNorm):
        ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in ticks if low <= tick <= high]
    decades, ticks = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), []
    for steps in ([1, 2, 3, 5], [1, 2, 5], [1, 3], [1]):
        ticks = [float(tick) for tick in np.outer(decades, steps).ravel() if low <= tick <= high]
        if len(ticks) <= most:
            break
    return ticks


def colour_bar(beside: Axes, colours: ScalarMappable, label: str) -> Axes:
    """Add a colour bar to the right of some axes, as high as they are.

    The bar is a plain picture with ticks, which costs a third as much as matplotlib's own.
    """
    figure = beside.get_figure(root=True)
    assert figure is not None
    (_, bottom), (right, top) = beside.get_position().get_points() * figure.get_size_inches()
    height = top - bottom
    bar = add_axes(figure, right + 0.14, (top + bottom - height) / 2, 0.13, height)
    norm = colours.norm
    assert isinstance(norm, Normalize)
    edges = norm.inverse(np.linspace(0, 1, 129))
    if isinstance(norm, LogNorm):
        bar.set_yscale("log")
        bar.minorticks_off()
    bar.pcolormesh([0, 1], edges, colours.cmap(np.linspace(0, 1, 128))[:, None], rasterized=True)
    ticks = round_values(norm, int(np.clip(height / 0.24, 4, 8)))
    labels = [f"{tick:g}".replace("-", "−") for tick in ticks]
    bar.xaxis.set_visible(False)
    bar.yaxis.tick_right()
    bar.yaxis.set_label_position("right")
    bar.yaxis.set_major_locator(FixedLocator(ticks))
    bar.yaxis.set_major_formatter(FixedFormatter(labels))
    bar.set_ylim(edges[0], edges[-1])
    bar.set_ylabel(label, size=FONT)
    return bar
