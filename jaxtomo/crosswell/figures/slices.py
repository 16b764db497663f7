"""Maps at constant depths."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

from jaxtomo.crosswell.figures.scene import Paint, Scene
from jaxtomo.drawing.colours import colour_bar
from jaxtomo.drawing.frame import FONT, INK, add_axes, blank

_SIDE, _GAP = 2.4, 0.2  # inches
_PIXELS = 160
_FADED = 0.2


def slices_figure(scene: Scene, paint: Paint, depths: Sequence[float] | None = None) -> Figure:
    """Six slices through the depths of the profiles by default, faded away from the wells."""
    layout, units = scene.layout, scene.units
    if depths is None:
        z = np.array([points[2] for points in scene.panels.values()])
        top, base = z[:, 0].mean(), z[:, -1].mean()
        decimals = 2 - int(np.floor(np.log10(max(base - top, 1e-30))))
        depths = np.round(top + (base - top) * (np.arange(6) + 0.5) / 6, decimals - 1).tolist()
    assert depths is not None
    places = np.concatenate(layout.sensors)[:, :2]
    middle, half = (
        (places.min(axis=0) + places.max(axis=0)) / 2,
        0.62 * np.ptp(places, axis=0).max(),
    )
    steps = np.linspace(-half, half, _PIXELS)
    east, north = np.meshgrid(steps, steps)
    # Map coordinates have too many digits for such small panels.
    shift = np.where(np.abs(middle) > 100 * half, np.round(middle, -int(np.log10(half)) - 1), 0)
    extent = np.add.outer(middle - shift, [-half, half]).ravel().tolist()
    ring = 0.1 * half * np.exp(2j * np.pi * np.arange(12) / 12)[:, None].view(float)

    across = min(len(depths), 3)
    down = -(-len(depths) // across)
    figure = blank(0.75 + across * (_SIDE + _GAP) + 0.85, down * (_SIDE + 0.35) + 0.55)
    for number, depth in enumerate(depths):
        row, column = divmod(number, across)
        left, bottom = 0.75 + column * (_SIDE + _GAP), 0.55 + (down - 1 - row) * (_SIDE + 0.35)
        axes = add_axes(figure, left, bottom, _SIDE, _SIDE)
        wells = np.array([layout.path(well, np.array(depth)) for well in range(len(layout.names))])
        hull = Delaunay(((wells - middle)[:, None] + ring).reshape(-1, 2))
        strength = np.where(hull.find_simplex(np.stack([east, north], axis=-1)) >= 0, 1, _FADED)
        values = paint.at(middle[0] + east, middle[1] + north, depth)
        colours = paint.colours.to_rgba(np.nan_to_num(values))[..., :3]
        pixels = 1 - (strength * np.isfinite(values))[..., None] * (1 - colours)
        axes.imshow(pixels, extent=tuple(extent), origin="lower", interpolation="bilinear")
        for pair in layout.profiles:
            axes.plot(*(wells[list(pair)] - shift).T, color=INK, lw=0.4, dashes=(4, 3))
        axes.plot(*(wells - shift).T, "o", mfc="white", mec=INK, ms=4, mew=0.8)
        for name, place in zip(layout.names[:12], wells - shift, strict=False):
            axes.annotate(
                name[:14],
                place,
                (0, 4),
                textcoords="offset points",
                ha="center",
                size=FONT - 2,
                parse_math=False,
            )
        axes.set_title(f"Depth {depth:g} {units.length}", size=FONT, pad=3)
        axes.tick_params(labelleft=column == 0, labelbottom=row == down - 1)
        x, y = (
            f"{a}{f' − {by:.10g}' * bool(by)} ({units.length})"
            for a, by in zip("xy", shift, strict=True)
        )
        axes.set_xlabel(x if row == down - 1 else "", size=FONT)
        axes.set_ylabel(y if column == 0 else "", size=FONT)
        if number == across - 1:
            colour_bar(axes, paint.colours, paint.label)
    return figure
