"""Maps at constant depths."""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

from jaxtomo.crosswell.figures.scene import Quantity, Scene
from jaxtomo.drawing.colours import colour_bar
from jaxtomo.drawing.frame import FONT, INK, add_axes, new_figure

_SIDE, _GAP = 2.4, 0.2  # inches
_PIXELS = 160
_FADED = 0.2  # the strength of colours away from the wells
_NAME_STYLE = {"ha": "center", "size": FONT - 2, "parse_math": False}


def slices_figure(scene: Scene, quantity: Quantity) -> Figure:
    """Draw six slices through the depths of the profiles, faded away from the wells."""
    layout, units = scene.layout, scene.units
    z = np.array([points[2] for points in scene.panels.values()])
    top, base = z[:, 0].mean(), z[:, -1].mean()
    decimals = 1 - int(np.floor(np.log10(max(base - top, 1e-30))))
    depths = np.round(top + (base - top) * (np.arange(6) + 0.5) / 6, decimals).tolist()
    places = np.concatenate(layout.sensors)[:, :2]
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    half = 0.62 * np.ptp(places, axis=0).max()
    steps = np.linspace(-half, half, _PIXELS)
    east, north = np.meshgrid(steps, steps)
    # Map coordinates have too many digits for such small panels.
    shift = np.where(np.abs(middle) > 100 * half, np.round(middle, -int(np.log10(half)) - 1), 0)
    extent = np.add.outer(middle - shift, [-half, half]).ravel().tolist()
    ring = 0.1 * half * np.exp(2j * np.pi * np.arange(12) / 12)[:, None].view(float)
    offsets = [f" − {by:.10g}" if by else "" for by in shift]

    across, down = 3, 2
    figure = new_figure(0.75 + across * (_SIDE + _GAP) + 0.85, down * (_SIDE + 0.35) + 0.55)
    for number, depth in enumerate(depths):
        row, column = divmod(number, across)
        left, bottom = 0.75 + column * (_SIDE + _GAP), 0.55 + (down - 1 - row) * (_SIDE + 0.35)
        axes = add_axes(figure, left, bottom, _SIDE, _SIDE)
        wells = np.array([layout.path(well, np.array(depth)) for well in range(len(layout.names))])
        hull = Delaunay(((wells - middle)[:, None] + ring).reshape(-1, 2))
        strength = np.where(hull.find_simplex(np.stack([east, north], axis=-1)) >= 0, 1, _FADED)
        if quantity.sampled:
            weight = quantity.sampled(x=middle[0] + east, y=middle[1] + north, z=depth)
            strength = np.minimum(strength, _FADED + (1 - _FADED) * weight)
        values = quantity.at(middle[0] + east, middle[1] + north, depth)
        colours = quantity.colours.to_rgba(np.nan_to_num(values))[..., :3]
        pixels = 1 - (strength * np.isfinite(values))[..., None] * (1 - colours)
        axes.imshow(pixels, extent=tuple(extent), origin="lower", interpolation="bilinear")
        for pair in layout.profiles:
            axes.plot(*(wells[list(pair)] - shift).T, color=INK, lw=0.4, dashes=(4, 3))
        axes.plot(*(wells - shift).T, "o", mfc="white", mec=INK, ms=4, mew=0.8)
        for name, place in zip(layout.names[:12], wells - shift, strict=False):
            axes.annotate(name[:14], place, (0, 4), textcoords="offset points", **_NAME_STYLE)
        axes.set_title(f"Depth {depth:g} {units.length}", size=FONT, pad=3)
        axes.tick_params(labelleft=column == 0, labelbottom=row == down - 1)
        axes.set_xlabel(f"x{offsets[0]} ({units.length})" if row == down - 1 else "", size=FONT)
        axes.set_ylabel(f"y{offsets[1]} ({units.length})" if column == 0 else "", size=FONT)
        if number == across - 1:
            colour_bar(axes, quantity.colours, quantity.label)
    return figure
